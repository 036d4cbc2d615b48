"""Batched quaternion differential evolution for PyTorch."""

from . import baselines, convex, problems, quaternion
from .algorithms import BQDE, DE, QDE, QFA, QHS, AdaptiveQDE, TorchAlgorithm
from .algorithms.plugin import Step
from .engine.constraints import Equality
from .engine.minimize import minimize
from .engine.optimizer import Optimizer
from .engine.result import Result, Status
from .engine.space import UnitQuaternion
from .problems.plain import pointwise
from .problems.user_kernels import fused
from .studies.study import Study, load_study
from .studies.sweep import sweep

__version__ = "0.1.0"
__all__ = [
    "BQDE",
    "DE",
    "QDE",
    "QFA",
    "QHS",
    "AdaptiveQDE",
    "Equality",
    "Optimizer",
    "Result",
    "Status",
    "Step",
    "Study",
    "TorchAlgorithm",
    "UnitQuaternion",
    "baselines",
    "convex",
    "fused",
    "load_study",
    "minimize",
    "pointwise",
    "problems",
    "quaternion",
    "sweep",
]
