"""`curve_fit`."""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from qtorch_kernels.curves.state import POISSON, SQUARES, STATE, WORK, Rules

from .. import checks, memory, targets
from ..engine import backends
from ..engine.minimize import progress_bar, with_partial_result
from ..engine.optimizer import seed_or_new
from . import tracing
from .data import Curves, Data
from .errors import errors_of
from .plain import PlainModel, quietly
from .result import Fit, FitStatus
from .solver import Solver, extents_of, sequence

_LOSSES = ("linear", "soft_l1", "huber", "cauchy", "arctan", "poisson")  # in the kernel's order
_CHUNK_BYTES = {"cpu": 2**25, "cuda": 2**29}
_MOST_NFEV = 2**24  # float32 counts no further
_PROBES = 4


def _whitened(model: Callable[..., Any], y: Any, covariance: Any) -> tuple[Callable[..., Any], Any]:
    """Given a covariance of the points, both sides are mixed so that the noise is white."""
    try:
        mix = np.linalg.inv(np.linalg.cholesky(checks.reals("sigma", covariance))).T
    except np.linalg.LinAlgError:
        raise ValueError("sigma is a covariance of the points, so it must be positive definite") from None

    def mixed(*given: Any) -> Any:
        if not isinstance(values := model(*given), np.ndarray | Tensor):
            raise TypeError("sigma is a covariance, which mixes the points")
        return checks.reals("the model's values", values) @ mix

    mixed.__dict__["__wrapped__"] = model
    return mixed, checks.reals("ydata", y) @ mix


def _plain(model: Callable[..., Any], data: Data, like: Any) -> PlainModel:
    """It is tried on the first curve that is sound, at its start and near it."""
    for first in range(0, data.count, 1024):
        rows = np.arange(first, min(first + 1024, data.count))
        if (curves := data.read(rows, torch.float64, targets.HOST)).sound.any():
            break
    k = int((curves.sound * (1 + curves.y.isfinite().sum(1))).argmax())
    low, high, start = (each[k].numpy() for each in (curves.low, curves.high, curves.start))
    reach = np.where(high - low < math.inf, np.minimum(high - low, abs(start) + 1), abs(start) + (start == 0))
    shares = (
        np.random.default_rng(0).uniform(-0.4, 0.4, (_PROBES, len(start))) * (np.arange(_PROBES) > 0)[:, None]
    )
    sample = data.x.read(rows[k : k + 1], torch.float64, targets.HOST)[0].numpy()
    return PlainModel(
        model, sample, data.x.shared, (start + reach * shares).clip(low, high), like, data.points
    )


def _compiled(model: PlainModel) -> tuple[tracing.Traced | None, str]:
    try:
        return tracing.trace(model), "the model was compiled, with exact slopes"
    except Exception as error:
        how = "for many curves at once" if model.batched else "curve by curve"
        cause = " ".join(str(error).split())[:200]
        return (
            None,
            f"the model ran in Python, {how} and with differences for slopes. It was not compiled: {cause}",
        )


def _results(count: int, size: int, dtype: torch.dtype, device: torch.device) -> dict[str, Tensor]:
    """As they are for a curve that has not been fitted. They stay on the host, safe from a GPU's fault."""
    for each in (device, device := targets.HOST):
        memory.require(
            count * ((size + 1) ** 2 * dtype.itemsize + 2 * size + 9),
            each,
            f"the results of {count:,} curves",
        )
    shapes = {"params": (size,), "stderr": (size,), "covariance": (size, size), "residual": ()}
    found = {
        name: torch.full((count, *shape), math.nan, dtype=dtype, device=device)
        for name, shape in shapes.items()
    }
    found |= {
        name: torch.zeros(count, size, dtype=torch.bool, device=device)
        for name in ("at_bound", "undetermined")
    }
    found |= {name: torch.zeros(count, dtype=torch.int32, device=device) for name in ("dof", "nfev")}
    return found | {"status": torch.full((count,), int(FitStatus.MAX_NFEV), dtype=torch.int8, device=device)}


def _fitted(
    model: PlainModel,
    traced: tracing.Traced | None,
    rules: Rules,
    absolute: bool,
    curves: Curves,
    left: Callable[[int], Any],
) -> dict[str, Tensor]:
    points, free = curves.y.isfinite().sum(1), (curves.low < curves.high).sum(1)
    sound, enough = (
        curves.sound & ~((curves.y < 0).any(1) & (rules.loss == POISSON)),
        points >= free.clamp(min=1),
    )
    solver = Solver(model, traced, rules, curves, sound & enough)
    for count in solver.run():
        left(count)
    fields = solver.fields
    status = torch.where(fields["settled"] != 0, int(FitStatus.CONVERGED), int(FitStatus.MAX_NFEV))
    faults = {
        FitStatus.NOT_FINITE: ~fields["best_cost"].isfinite(),
        FitStatus.TOO_FEW_POINTS: ~enough,
        FitStatus.INVALID: ~sound,
    }
    for fault, where in faults.items():
        status[where] = int(fault)
    errors, failed = (
        errors_of(fields, rules.loss, absolute, points, points - free),
        status > int(FitStatus.MAX_NFEV),
    )
    found = {"params": fields["point"], "residual": fields["best_cost"] / rules.unit**2, **errors._asdict()}
    for each in found.values():
        each[failed] = math.nan if each.is_floating_point() else False
    stderr = errors.covariance.diagonal(0, 1, 2).sqrt()
    return found | {"stderr": stderr, "dof": points - free, "nfev": fields["evaluations"], "status": status}


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    *,
    bounds: Any = None,
    loss: str = "linear",
    f_scale: float = 1.0,
    patience: int = 3,
    max_nfev: int | None = None,
    seed: int | None = None,
    device: Any = None,
    dtype: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Fit `f(xdata, *params)` to each curve of `ydata`. Points that are NaN or masked are left out.

    Args:
        f: The model for one curve, in NumPy or torch, as SciPy's `curve_fit` takes it.
        xdata: (m,) or (k, m); or for each curve, with the curves' axes first.
        ydata: (..., m).
        p0: (P,) or (..., P). The fit descends from there. Without it, there is a global search.
        sigma: Each point's standard deviation, which broadcasts to `ydata`; or their covariance, (m, m).
        absolute_sigma: Take `sigma` as it is, and do not scale the covariance by the residuals.
        bounds: (low, high), each a number, (P,) or (..., P). Where they are equal, the parameter is fixed.
        loss: "linear"; "poisson" for counts; or SciPy's robust "soft_l1", "huber", "cauchy" or "arctan".
        f_scale: The residual, over sigma, at which a robust loss sets in.
        patience: How often the search must find its best fit before it stops.
        max_nfev: The most evaluations for a curve.
        seed, device, progress: As in `minimize`. The device is by default that of the data.
        dtype: float64 by default.

    Returns:
        A `Fit`. After Ctrl-C the exception has one in `partial_result`, with NaN for the curves left.

    Raises:
        ValueError: An argument is not valid. A fault of one curve goes into its status.
        MemoryError: The results cannot fit.
    """
    if not callable(f):
        raise ValueError(f"the model must be a function f(x, *params), not {type(f).__name__}")
    code, absolute = (
        _LOSSES.index(checks.one_of("loss", loss, _LOSSES)),
        checks.flag("absolute_sigma", absolute_sigma),
    )
    if (scale := checks.reals("f_scale", f_scale)).ndim or not 0 < scale < math.inf:
        raise ValueError(f"f_scale must be one finite number above 0, not {f_scale!r}")
    if code == POISSON and sigma is not None:
        raise ValueError("sigma does not apply to loss='poisson', whose noise follows from the counts")
    device = backends.device_for(device, *(each for each in (ydata, xdata) if isinstance(each, Tensor)))
    if dtype is None:
        targets.tell_once(targets.slow_float64(device))
    dtype = backends.dtype_for(dtype, default=backends.widest_dtype(device))
    backends.require_dtype(dtype, device)
    budget = checks.whole("max_nfev", _MOST_NFEV if max_nfev is None else max_nfev, 2)
    patience, seed = checks.whole("patience", patience, 1, 10**4) * (p0 is None), seed_or_new(seed)
    with quietly():
        square = tuple(np.shape(sigma)) if getattr(sigma, "ndim", 0) == 2 else ()
        if square and square != tuple(np.shape(ydata)) and square == tuple(np.shape(ydata))[-1:] * 2:
            (f, ydata), sigma = _whitened(f, ydata, sigma), None
        data = Data(f, xdata, ydata, p0, sigma, bounds)
        results, size = _results(data.count, len(data.names), dtype, device), len(data.names)
        model = _plain(f, data, xdata) if data.count else None
        traced, message = _compiled(model) if model else (None, "there are no curves")

    def result(home: torch.device) -> Fit:
        shaped: dict[str, Any] = {
            name: each.to(home).view((*data.batch, *each.shape[1:])) for name, each in results.items()
        }
        known = code == POISSON or (code == SQUARES and absolute)
        return Fit(
            **shaped, names=data.names, compiled=bool(traced), message=message, seed=seed, _known_noise=known
        )

    def so_far() -> Fit:
        return result(targets.HOST if isinstance(sys.exception(), targets.DeviceFaultError) else device)

    if model is None:
        return result(device)
    unit = 1.0 if code in (SQUARES, POISSON) else 1 / float(scale)
    rules = Rules(
        seed,
        code,
        min(budget, _MOST_NFEV),
        patience,
        *sequence(traced.linear if traced else [False] * size, seed),
        unit,
    )
    extents = extents_of(model, traced, sigma is not None)
    task_bytes = (3 * STATE.size(extents) + WORK.size(extents)) * dtype.itemsize
    memory.require(task_bytes, device if device.type == "cuda" else None, f"curves of {data.points:,} points")
    tasks = max(_CHUNK_BYTES["cuda" if device.type == "cuda" else "cpu"] // task_bytes, 1)
    chunk = extents.stride * (
        tasks * torch.get_num_threads() if device.type != "cuda" and task_bytes < 2**27 else tasks
    )
    with with_partial_result(so_far), progress_bar(data.count, " curves", progress) as bar:
        for first in range(0, data.count, chunk):
            rows = np.arange(first, last := min(first + chunk, data.count))

            def on(target: targets.Target, rows: Any = rows) -> dict[str, Tensor]:
                curves = data.read(rows, dtype, target.device)
                return _fitted(
                    model,
                    traced,
                    rules,
                    absolute,
                    curves,
                    lambda left: bar.update(rows[-1] + 1 - left - bar.n),
                )

            for name, found in targets.on_device_or_host(device, on).items():
                results[name][first:last] = found.to(results[name].dtype).cpu()
            bar.update(last - bar.n)
    return result(device)
