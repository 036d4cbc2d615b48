"""Differential evolution whose formulas are an author's own.

| File | Job |
|---|---|
| formulas.py | A graph of what the author's methods work out |
| listing.py | Writes that graph out as device functions |
| pieces.py | What those functions call |
| steps.py | The generation around them |
| pools.py | Shrinking, the archive and the elite |
| state.py | What a run remembers |
"""
