"""An Optuna sampler: `optuna.create_study(sampler=qtorch.optuna.Sampler())`."""

try:
    from .sampler import Sampler
except ImportError as error:
    raise ImportError("qtorch.optuna needs Optuna; install this package's optuna extra") from error

__all__ = ["Sampler"]
