"""Holds a traced function's kernel to the function itself, before it is used.

A recording cannot see noise from outside torch, state that the function keeps, a dependence on the number of
points, or a derivative that the user has written. These show in a second call.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import checks, precision
from ..precision import TOLERANCES
from ..tracing import UntraceableError
from .base import Floats
from .traced import Traced

_NUDGES = 6  # calls at points within rounding of the first, which show how well the function is conditioned
_ROUNDINGS = 4  # by which those differ from them
_SPREADS = 8  # the kernel may differ by so many times what such a nudge does


def _values_and_gradient(function: Callable[[Tensor], Any], x: Tensor, with_gradient: bool) -> list[Floats]:
    """Each is (runs, n, m)."""
    with torch.inference_mode(False), torch.set_grad_enabled(with_gradient or torch.is_grad_enabled()):
        x = x.detach().clone().requires_grad_(with_gradient)
        values = function(x.clone())
        found = [values.reshape(*x.shape[:2], -1)]
        if with_gradient and values.requires_grad:
            found += torch.autograd.grad(values.sum(), x, allow_unused=True, materialize_grads=True)
        elif with_gradient:
            found.append(torch.zeros_like(x))
    return [checks.reals("its values", each) for each in found]


def _ranked(values: Floats) -> Floats:
    """NaN and +inf rank alike."""
    return np.where(np.isnan(values), np.inf, values)


def _gaps(ours: Floats, theirs: Floats) -> Floats:
    return np.where(_ranked(ours) == _ranked(theirs), 0.0, abs(_ranked(ours) - _ranked(theirs)))


def _scale(found: Floats, is_gradient: bool) -> Floats:
    """Of each entry's rounding: its own size, or that of its run's values or of its gradient."""
    sizes = np.nan_to_num(abs(found), posinf=0)
    return (
        sizes.max(2, keepdims=True) if is_gradient else np.maximum(sizes, np.median(sizes, 1, keepdims=True))
    )


@np.errstate(all="ignore")
def prove(traced: Traced, x: Tensor) -> str | None:
    """What the dtype loses of the values. Raises an `UntraceableError` unless they agree at these points."""
    setting = traced.setting
    again = Traced(traced.function, setting)
    if again.plan is not traced.plan or not np.array_equal(again.table, traced.table, equal_nan=True):
        raise UntraceableError(
            "it changes from call to call, as one does that draws random numbers or keeps a state"
        )

    scores = traced.scores(x)
    kernel = [scores.constraints if setting.as_constraint else scores.values[..., None], scores.gradient]
    ours = [checks.reals("its values", each) for each in kernel]
    theirs = _values_and_gradient(traced.function, x, setting.with_gradient)
    tolerance = TOLERANCES[torch.float32 if traced.plan.has_single else torch.float64]
    generator = np.random.default_rng(0)
    for is_gradient, wanted in enumerate(theirs):
        gaps = _gaps(ours[is_gradient], wanted)
        if is_gradient:
            gaps[~np.isfinite(wanted)] = 0  # autograd has NaN wherever a zero meets an infinity
        allowed = tolerance * _scale(wanted, bool(is_gradient))
        for _ in range(_NUDGES):
            if (gaps <= allowed).all():
                break
            shares = _ROUNDINGS * torch.finfo(x.dtype).eps * generator.choice([-1.0, 1.0], x.shape)
            nudged = x * checks.tensor(1 + shares, x.dtype, x.device)
            moved = _gaps(_values_and_gradient(traced.function, nudged, bool(is_gradient))[-1], wanted)
            allowed = np.maximum(allowed, _SPREADS * moved.max(2, keepdims=True))
        if not (gaps <= allowed).all():
            worst = np.unravel_index(np.where(gaps <= allowed, 0, gaps).argmax(), gaps.shape)
            what = "a slope" if is_gradient else "a value"
            found = ours[is_gradient][worst]
            raise UntraceableError(
                f"its compiled code gives {what} of {found:.9g} where it gives {wanted[worst]:.9g}"
            )
    return None if setting.as_constraint else precision.of_values(theirs[0][..., 0], setting.dtype)
