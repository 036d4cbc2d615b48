"""Searches with several objectives.

| File | Job |
|---|---|
| state.py | What a run remembers |
| log.py | Keeps the points that may be on its front |
| spread.py | Chooses points by the hypervolume that they add |
| niches.py | The default's guard against losing a stretch of the front |
| crowding.py, staircases.py | NSGA-II's fronts and crowding distances, and those of two objectives |
| common.py | The steps that both algorithms share, and the routine that reads a front |
| hvde.py, nsga2.py | The default, and NSGA-II |
"""
