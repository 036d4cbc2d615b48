"""The real-valued algorithms that the quaternion papers compare with, for when a name is not enough."""

from .algorithms.de import CDE
from .algorithms.firefly import FA
from .algorithms.harmony import HS, IHS
from .algorithms.swarms import ABC, PSO, Bat, RandomSearch

__all__ = ["ABC", "CDE", "FA", "HS", "IHS", "PSO", "Bat", "RandomSearch"]
