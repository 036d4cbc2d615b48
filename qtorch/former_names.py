"""Modules that a release had under another name. Programs and pickles that name them go on working."""

import importlib
import sys

_TRAINING = ("copies", "fitting", "population", "shortcuts", "stacked", "updates")
_NOW = {
    "qtorch.problems.user_kernels": "qtorch.objectives.fused",
    **{f"qtorch.tuning.{name}": f"qtorch.training.{name}" for name in _TRAINING},
}


def register() -> None:
    for former, now in _NOW.items():
        module = importlib.import_module(now)
        package, _, name = former.rpartition(".")
        sys.modules[former] = module
        setattr(sys.modules[package], name, module)
