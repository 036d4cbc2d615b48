"""The real-valued algorithms that papers compare with, for when a name is not enough."""

from .algorithms.cmaes import CMAES
from .algorithms.de import CDE
from .algorithms.firefly import FA
from .algorithms.fronts import NSGA2
from .algorithms.harmony import HS, IHS
from .algorithms.swarms import ABC, PSO, Bat, RandomSearch
from .algorithms.variants.published import JSO, LSHADE, LSRTDE

__all__ = [
    "ABC",
    "CDE",
    "CMAES",
    "FA",
    "HS",
    "IHS",
    "JSO",
    "LSHADE",
    "LSRTDE",
    "NSGA2",
    "PSO",
    "Bat",
    "RandomSearch",
]
