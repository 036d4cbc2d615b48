"""What a fit found."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from .. import checks
from .axes import Labels, unlabelled

if TYPE_CHECKING:
    import xarray

_PER_CURVE = ("residual", "dof", "nfev", "status")
_PER_PARAMETER = ("params", "stderr", "at_bound", "undetermined")


class FitStatus(IntEnum):
    """How a curve's fit ended. After the last three its parameters are NaN.

    - `CONVERGED`
    - `MAX_NFEV`: its evaluations ran out first, and it has the best fit so far.
    - `TOO_FEW_POINTS`: fewer are left than it has free parameters.
    - `INVALID`: it has an infinite value, a negative count, a sigma of 0 or less, or bad bounds or `p0`.
    - `NOT_FINITE`: the model was not finite at any parameters that were tried; or it expects
      negative counts at the best.
    """

    CONVERGED = 0
    MAX_NFEV = 1
    TOO_FEW_POINTS = 2
    INVALID = 3
    NOT_FINITE = 4


@dataclass(frozen=True, eq=False)
class Fit:
    """Tensors on the data's device, whose first axes are the curves'. It unpacks as SciPy's `popt, pcov`.

    Attributes:
        params: (..., P).
        stderr: (..., P). It is inf where `undetermined`, NaN where `at_bound`, and 0 for a fixed parameter.
        covariance: (..., P, P), marked likewise.
        at_bound: (..., P).
        undetermined: (..., P): the data cannot tell it from other parameters, or its error exceeds its range.
        residual: The sum of squared residuals over sigma; or the robust loss, or Poisson's deviance.
        dof: The points that were used, less the free parameters.
        nfev: Evaluations of the model with its slopes.
        status: A `FitStatus` for each curve.
        names: Of the parameters.
        compiled: Whether the model ran inside the kernel.
        message: How the model ran, and why.
        seed: It replays the fit.
    """

    params: Tensor
    stderr: Tensor
    covariance: Tensor = field(repr=False)
    at_bound: Tensor = field(repr=False)
    undetermined: Tensor = field(repr=False)
    residual: Tensor = field(repr=False)
    dof: Tensor = field(repr=False)
    nfev: Tensor = field(repr=False)
    status: Tensor
    names: tuple[str, ...]
    compiled: bool
    message: str
    seed: int
    _known_noise: bool = field(repr=False)
    _labels: Labels | None = field(default=None, repr=False)  # a pickle of an earlier release lacks them

    @property
    def success(self) -> Tensor:
        """Where the status is `CONVERGED`."""
        return self.status == int(FitStatus.CONVERGED)

    def __iter__(self) -> Iterator[Tensor]:
        return iter((self.params, self.covariance))

    def numpy(self) -> "Fit":
        """The same with NumPy arrays in place of the tensors: `popt, pcov = fit.numpy()`."""
        arrays: dict[str, Any] = {
            name: torch.as_tensor(getattr(self, name)).cpu().numpy()
            for name in (*_PER_CURVE, *_PER_PARAMETER, "covariance")
        }
        return dataclasses.replace(self, **arrays)

    def to_xarray(self) -> "xarray.Dataset":
        """All results, with the labels of `ydata` if that was a `DataArray` or a `DataFrame`.

        As in xarray's own fits, parameters lie along `param`, and the covariance along `cov_i` and `cov_j`.
        """
        import xarray

        fit = self.numpy()
        dims, coords = self._labels or unlabelled(self.status.ndim)
        found = {name: (dims, getattr(fit, name)) for name in (*_PER_CURVE, "success")}
        found |= {name: ((*dims, "param"), getattr(fit, name)) for name in _PER_PARAMETER}
        found["covariance"] = (*dims, "cov_i", "cov_j"), fit.covariance
        return xarray.Dataset(
            found, coords | {name: list(self.names) for name in ("param", "cov_i", "cov_j")}
        )

    def interval(self, level: float = 0.95) -> tuple[Tensor, Tensor]:
        """Confidence intervals, by Student's t where the noise was estimated from the residuals.

        Args:
            level: Between 0 and 1.

        Returns:
            Their lower and upper ends, each (..., P).

        Raises:
            ValueError: The level is not valid.
        """
        from scipy.special import stdtrit

        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, not {level}")
        dof, positions = np.unique(checks.reals("dof", self.dof), return_inverse=True)
        quantiles = stdtrit(
            np.full(len(dof), np.inf) if self._known_noise else dof.clip(min=1), (1 + level) / 2
        )
        widths: Any = np.asarray(quantiles[positions]).reshape(self.dof.shape)
        if isinstance(self.stderr, Tensor):
            widths = checks.tensor(widths, self.stderr.dtype, self.stderr.device)
        reach = widths[..., None] * self.stderr
        return self.params - reach, self.params + reach
