"""Turns the array arithmetic of one point into lane code, in which its axes are fused loops.

| Module | Job |
|---|---|
| `program` | Steps on numbered elements. A view of an array is only another list of numbers |
| `pruning` | Drops what is not read, and computes the rest in the order in which it is read |
| `repeats` | Finds the loops that Python unrolled, such as time steps |
| `schedule` | Fuses steps into loops, and decides what must be in memory |
| `indexing` | Turns a list of positions into a formula of the loops' counters |
| `listing` | Writes the source |
| `objectives` | Makes an objective of it |
"""

from .listing import Listing, listing_of
from .program import ONE, ZERO, Ids, Kind, Program, Step, TooLargeError
from .pruning import pruned

__all__ = [
    "ONE",
    "ZERO",
    "Ids",
    "Kind",
    "Listing",
    "Program",
    "Step",
    "TooLargeError",
    "listing_of",
    "pruned",
]
