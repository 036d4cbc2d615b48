"""Batched quaternion differential evolution for PyTorch."""

import importlib

from . import baselines, convex, former_names, problems, quaternion
from .algorithms import BQDE, DE, QDE, QFA, QHS, AdaptiveQDE
from .algorithms.plugin import Step, TorchAlgorithm
from .algorithms.variants.base import Variant
from .curves.fit import curve_fit
from .curves.result import Fit, FitStatus
from .engine.constraints import Equality
from .engine.minimize import minimize
from .engine.optimizer import Optimizer
from .engine.result import Result, Status
from .engine.space import Categories, Permutation, UnitQuaternion
from .fronts.optimizer import ParetoOptimizer
from .fronts.result import Front
from .fronts.search import pareto
from .objectives.compilable import compile
from .objectives.fused import fused
from .objectives.pointwise import pointwise
from .studies.study import Study, load_study
from .studies.sweep import sweep
from .training.copies import Copies
from .training.fitting import fit_module
from .training.population import Population
from .tuning.kinds import Choice, Float, Int
from .tuning.tune import tune
from .tuning.tuner import Tuner

former_names.register()

__version__ = "0.2.0"
__all__ = [
    "BQDE",
    "DE",
    "QDE",
    "QFA",
    "QHS",
    "AdaptiveQDE",
    "Categories",
    "Choice",
    "Copies",
    "Equality",
    "Fit",
    "FitStatus",
    "Float",
    "Front",
    "Int",
    "Optimizer",
    "ParetoOptimizer",
    "Permutation",
    "Population",
    "Result",
    "Status",
    "Step",
    "Study",
    "TorchAlgorithm",
    "Tuner",
    "UnitQuaternion",
    "Variant",
    "baselines",
    "compile",
    "convex",
    "curve_fit",
    "fit_module",
    "fused",
    "load_study",
    "minimize",
    "pareto",
    "pointwise",
    "problems",
    "quaternion",
    "sweep",
    "tune",
]


def __getattr__(name: str) -> object:
    if name == "optuna":  # an extra, so it is imported on use
        return importlib.import_module(".optuna", __name__)
    raise AttributeError(f"module 'qtorch' has no attribute {name!r}")
