"""Turns a torch function of points (runs, n, D) into the program of one point.

| Module | Job |
|---|---|
| `recording` | Calls the function, and lists the operations of ATen that depend on the points |
| `storages` | Takes the axes of the runs and the points out of a tensor |
| `alignments` | Says which axis of an operand becomes which axis of a result |
| `rules` | What each operation does, on arrays |
| `lowering` | Goes through the list, and makes the program |
| `gathering` | Reads the program's data from the captured tensors |
| `footprints` | Shows quickly that a function would give the same recording again |

A footprint is taken at every use, and a recording when that has changed. The rest is done once for each list.
"""

from .footprints import Footprint
from .gathering import Gatherer
from .lowering import Lowered, lowered
from .recording import Recording, record

__all__ = ["Footprint", "Gatherer", "Lowered", "Recording", "lowered", "record"]
