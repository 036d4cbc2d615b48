"""`curve_fit`."""

import math
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import torch
from torch import Tensor
from tqdm import tqdm

from qtorch_kernels.curves.state import POISSON

from .. import checks, memory, targets
from ..arguments import Bounds, Device, Dtype, Numbers
from ..engine import backends
from ..engine.watching import progress_bar, with_partial_result
from ..targets import HOST
from . import losses
from .data import Data
from .fitter import Fitter, Route, Search, WrongRouteError
from .model import Model, model_of, quietly
from .result import Fit, FitStatus

_MOST_NFEV = 2**24  # float32 counts no further
_MOST_PATIENCE = 10**4
# What else SciPy's `curve_fit` hands to its solvers to steer them. None of it changes the minimum.
_SOLVER_OPTIONS = (
    "col_deriv", "diag", "diff_step", "epsfcn", "factor", "jac_sparsity", "tr_options", "tr_solver",
    "verbose", "x_scale",
)  # fmt: skip
_LONG_SECONDS = 2.0  # after which a fit in Python says why it is slow


class _Results:
    """Of all curves. They stay on the host, safe from a GPU's fault, and are NaN until a curve is fitted."""

    def __init__(
        self, data: Data, loss: losses.Loss, seed: int, dtype: torch.dtype, device: torch.device
    ) -> None:
        count = data.count
        size = len(data.names)
        curve_bytes = (size + 1) ** 2 * dtype.itemsize + 2 * size + 9
        for home in (device, HOST):
            memory.require(count * curve_bytes, home, f"the results of {count:,} curves")

        def filled(value: float, kind: torch.dtype, *shape: int) -> Tensor:
            return torch.full((count, *shape), value, dtype=kind, device=HOST)

        self._tensors = {
            "params": filled(math.nan, dtype, size),
            "stderr": filled(math.nan, dtype, size),
            "covariance": filled(math.nan, dtype, size, size),
            "at_bound": filled(False, torch.bool, size),
            "undetermined": filled(False, torch.bool, size),
            "residual": filled(math.nan, dtype),
            "dof": filled(0, torch.int32),
            "nfev": filled(0, torch.int32),
            "status": filled(int(FitStatus.MAX_NFEV), torch.int8),
        }
        self._data = data
        self._loss = loss
        self._seed = seed
        self._device = device
        self._compiled = False
        self._message = "there are no curves"

    def fill(self, fitter: Fitter, route: Route, bar: tqdm) -> None:
        self._compiled = route.traced is not None
        self._message = route.message
        fitter.fitted_alone = 0
        all_outliers = 0
        started = time.monotonic()

        def on_progress(end: int, left: int) -> None:
            bar.update(end - left - bar.n)
            if not self._compiled and time.monotonic() - started > _LONG_SECONDS:
                checks.note_once(f"this fit is slow, because {route.message}")

        for rows in fitter.chunks(route):
            end = int(rows[-1]) + 1
            solution = fitter.fit(route, rows, partial(on_progress, end))
            found = solution._asdict() | {"stderr": solution.covariance.diagonal(0, 1, 2).sqrt()}
            for name, tensor in self._tensors.items():
                tensor[rows[0] : end] = found[name]
            all_outliers += int(solution.all_outliers.sum())
            bar.update(end - bar.n)
        if fitter.fitted_alone:
            self._message += (
                f". {fitter.fitted_alone:,} curves, for which that gave other values, ran alone in Python"
            )
        if 2 * all_outliers > int((self._tensors["status"] <= FitStatus.MAX_NFEV).sum()):
            checks.warn(
                f"nearly all residuals lie beyond f_scale={self._loss.f_scale:g}, so the errors "
                "cannot be trusted; set f_scale to about the size of the noise"
            )

    def fit(self) -> Fit:
        home = HOST if isinstance(sys.exception(), targets.DeviceFaultError) else self._device
        batch = self._data.axes.batch
        shaped: dict[str, Any] = {
            name: each.to(home).view((*batch, *each.shape[1:])) for name, each in self._tensors.items()
        }
        return Fit(
            **shaped,
            names=self._data.names,
            compiled=self._compiled,
            message=self._message,
            seed=self._seed,
            _known_noise=self._loss.knows_noise,
            _labels=self._data.axes.labels,
        )


def _loss(name: str, f_scale: Numbers, sigma: Numbers | None, absolute_sigma: bool) -> losses.Loss:
    kind = losses.NAMES[checks.one_of("loss", name, losses.NAMES)]
    scale = checks.reals("f_scale", f_scale)
    if scale.ndim or not 0 < scale < math.inf:
        raise ValueError(f"f_scale must be one finite number above 0, not {f_scale!r}")
    if kind == POISSON and sigma is not None:
        raise ValueError("sigma does not apply to loss='poisson', whose noise follows from the counts")
    loss = losses.Loss(kind, 1.0, checks.flag("absolute_sigma", absolute_sigma))
    return loss._replace(f_scale=float(scale)) if loss.is_robust else loss


def _budget(max_nfev: int | None, maxfev: int | None) -> int:
    """In SciPy, `maxfev=0` stands for its default."""
    if max_nfev is not None and maxfev:
        raise ValueError("give max_nfev or maxfev, which mean the same")
    name, given = ("maxfev", maxfev) if maxfev else ("max_nfev", max_nfev)
    return _MOST_NFEV if given is None else min(checks.whole(name, given, 2), _MOST_NFEV)


def _check_scipys_choices(method: str | None, jac: object, tolerances: dict[str, float | None]) -> None:
    """They choose among ways to the same minimum, of which we have one."""
    if method is not None:
        checks.one_of("method", method, ("lm", "trf", "dogbox"))
    if jac is not None and not callable(jac):
        checks.one_of("jac", jac, ("2-point", "3-point", "cs"))
    for name, tolerance in tolerances.items():
        if tolerance is not None and not checks.reals(name, tolerance) >= 0:
            raise ValueError(f"{name} must be at least 0, not {tolerance}")


def _check_solver_options(options: dict[str, object]) -> None:
    for name, value in options.items():
        if name == "full_output" and value:
            raise ValueError("full_output is not needed: the Fit has nfev, residual, status and message")
        if name != "full_output" and name not in _SOLVER_OPTIONS:
            raise TypeError(f"curve_fit() got an unexpected keyword argument {name!r}")


def _refuse_gaps(fitter: Fitter, model: Model, nan_policy: str | None, check_finite: bool | None) -> None:
    for rows in fitter.chunks(Route(None, None, torch.float64, "")):
        y = model.data.read(model.reading, rows, torch.float64, HOST).y
        if (nan_policy != "omit" and y.isnan().any()) or (check_finite and y.isinf().any()):
            option = "check_finite=True" if check_finite else "nan_policy='raise'"
            raise ValueError(f"the data holds NaN, an infinity or a masked point, which {option} refuses")


def curve_fit(
    f: Callable[..., Any],
    xdata: object,
    ydata: Numbers,
    p0: Numbers | None = None,
    sigma: Numbers | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Bounds | None = None,
    method: str | None = None,
    jac: Callable[..., Any] | str | None = None,
    *,
    axis: int | str | tuple[int | str, ...] | None = None,
    nan_policy: str | None = None,
    loss: str = "linear",
    f_scale: float = 1.0,
    patience: int = 3,
    max_nfev: int | None = None,
    maxfev: int | None = None,
    ftol: float | None = None,
    xtol: float | None = None,
    gtol: float | None = None,
    seed: int | None = None,
    device: Device | None = None,
    dtype: Dtype | None = None,
    progress: bool | None = None,
    **solver_options: object,
) -> Fit:
    """Fit `f(xdata, *params)` to each curve of `ydata`. Points that are NaN or masked are left out.

    Args:
        f: The model for one curve, in NumPy or torch, as SciPy's `curve_fit` takes it.
        xdata: Whatever the model takes; or an array of that for each curve, with the curves' axes first.
        ydata: (..., m), real or complex.
        p0: (P,) or (..., P). The fit descends from there. Without it, there is a global search.
        sigma: Each point's standard deviation, which broadcasts to `ydata`; or their covariance, (m, m).
        absolute_sigma: Take `sigma` as it is, and do not scale the covariance by the residuals.
        check_finite, nan_policy: True, or "raise", refuses data with a missing point. "omit" is the default.
        bounds: (low, high), each a number, (P,) or (..., P). Where they are equal, the parameter is fixed.
        method, jac, ftol, xtol, gtol: SciPy's, which are accepted and change nothing. The method is always
            bounded Levenberg–Marquardt, with slopes of its own, and goes on until rounding ends it.
        axis: That of `ydata` which holds the points: a position, a name, or for an image several. By default
            it is the one that `xdata` labels, or else the last.
        loss: "linear"; "poisson" for counts; or SciPy's robust "soft_l1", "huber", "cauchy" or "arctan".
        f_scale: The residual, over sigma, at which a robust loss sets in.
        patience: How often the search must find its best fit before it stops.
        max_nfev, maxfev: Either is the most evaluations for a curve.
        seed, device, progress: As in `minimize`. The device is by default that of the data.
        dtype: float64 by default, where the device has it.
        solver_options: Those of SciPy's solvers, such as `x_scale` and `epsfcn`. They change nothing either.

    Returns:
        A `Fit`. After Ctrl-C the exception has one in `partial_result`, with NaN for the curves left.

    Raises:
        ValueError: An argument is not valid. A fault of one curve goes into its status.
        MemoryError: The results cannot fit.
    """
    if not callable(f):
        raise ValueError(f"the model must be a function f(x, *params), not {type(f).__name__}")
    _check_scipys_choices(method, jac, {"ftol": ftol, "xtol": xtol, "gtol": gtol})
    _check_solver_options(solver_options)
    if nan_policy is not None:
        checks.one_of("nan_policy", nan_policy, ("omit", "raise"))
    chosen_loss = _loss(loss, f_scale, sigma, absolute_sigma)
    patience = checks.whole("patience", patience, 1, _MOST_PATIENCE)
    search = Search(checks.seed_or_new(seed), _budget(max_nfev, maxfev), patience if p0 is None else 0)
    device = backends.device_for(device, *(each for each in (ydata, xdata) if isinstance(each, Tensor)))
    if dtype is None:
        targets.tell_once(targets.slow_float64(device))
    dtype = backends.dtype_for(dtype, default=backends.widest_dtype(device))
    backends.require_dtype(dtype, device)

    data = Data(f, xdata, ydata, p0, sigma, bounds, axis)
    if data.mixing.is_complex and chosen_loss.kind == POISSON:
        raise ValueError("counts for loss='poisson' must be real numbers")
    results = _Results(data, chosen_loss, search.seed, dtype, device)
    if not data.count:
        return results.fit()
    with quietly():
        model = model_of(f, xdata, data)
    fitter = Fitter(model, chosen_loss, search, device)
    if check_finite or nan_policy == "raise":
        _refuse_gaps(fitter, model, nan_policy, check_finite)

    with with_partial_result(results.fit), progress_bar(data.count, " curves", progress) as bar:
        for route in fitter.routes(dtype):
            with suppress(WrongRouteError):
                results.fill(fitter, route, bar)
                break
    return results.fit()
