"""Adaptive QDE: each run is a series of episodes. docs/default.md has the whole as pseudocode.

| Module | Job |
|---|---|
| `state`, `windows` | What a run remembers, and which points a step evaluates |
| `episodes`, `turns` | When an episode ends, and which kind comes next |
| `steps`, `with_gradient` | The two kernels, which hand each step to the episode's method |
| `strategy`, `multipliers` | The evolution strategy, and its augmented Lagrangian |
| `differential`, `shrinking` | Two kinds of DE |
| `descent`, `programme`, `newton`, `bfgs` | Quasi-Newton steps on forward and on central differences |
| `scans`, `annealing`, `hops` | Moves along the axes, of the integers, and between basins |
| `chart` | The coordinates that local searches move in |
"""

from .steps import AQDE
from .with_gradient import WITH_GRADIENT

__all__ = ["AQDE", "WITH_GRADIENT"]
