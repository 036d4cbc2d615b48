"""Checks of the tensors that describe a batch of problems."""

import math
from functools import reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import checks
from ..arguments import Numbers

_SHAPES = {1: "(..., 4)", 2: "(..., n, 4)", 3: "(..., m, n, 4)"}


def shaped(name: str, value: Numbers, axes: int) -> Tensor:
    """Quaternions (1 axis), vectors of them (2) or matrices (3)."""
    if not isinstance(value, Tensor):
        kind = getattr(value, "dtype", np.dtype(float))
        dtype = (
            torch.float32
            if kind.kind == "f" and kind.itemsize <= 4
            else None
            if kind.kind in "iub"
            else torch.float64
        )
        value = torch.from_numpy(checks.reals(name, value)).to(dtype or torch.get_default_dtype())
    if value.ndim < axes or value.shape[-1] != 4 or 0 in value.shape[-axes:]:
        raise ValueError(f"{name} must have shape {_SHAPES[axes]}, not {tuple(value.shape)}")
    if value.is_complex() or (value.is_floating_point() and value.dtype not in checks.DTYPES):
        raise ValueError(f"{name} must be float32 or float64, not {value.dtype}")
    return value if value.is_floating_point() else value.to(torch.get_default_dtype())


def data(name: str, value: Numbers, axes: int) -> Tensor:
    """The same, finite and outside autograd."""
    found = shaped(name, value, axes).detach()
    if not found.isfinite().all():
        where = tuple((~found.isfinite()).nonzero()[0].tolist())
        raise ValueError(f"{name} must be finite, and is {found[where]} at {where}")
    return found


def amounts(name: str, value: Numbers, positive: bool = False) -> Tensor:
    """One number, or one for each problem, on the host."""
    found = checks.reals(name, value)
    if (bad := found[~((found > 0 if positive else found >= 0) & (found < math.inf))]).size:
        raise ValueError(f"{name} must be finite and {'above' if positive else 'at least'} 0, not {bad[0]:g}")
    return torch.from_numpy(found)


def joint_shape(shapes: dict[str, Any]) -> torch.Size:
    try:
        return torch.Size(np.broadcast_shapes(*shapes.values()))
    except ValueError:
        listed = ", ".join(f"{name} {tuple(shape)}" for name, shape in shapes.items() if len(shape))
        raise ValueError(f"the leading dimensions do not broadcast: {listed}") from None


def alike(*tensors: Tensor) -> list[Tensor]:
    """In the widest of their dtypes."""
    if len(devices := {tensor.device for tensor in tensors}) > 1:
        raise ValueError(f"the data must be on one device, not on {' and '.join(sorted(map(str, devices)))}")
    dtype = reduce(torch.promote_types, (tensor.dtype for tensor in tensors))
    return [tensor.to(dtype) for tensor in tensors]


def same_length(name: str, vector: Tensor, length: int, because: str) -> None:
    if vector.shape[-2] != length:
        raise ValueError(
            f"{name} has {vector.shape[-2]} entries, shape {tuple(vector.shape)}, and {because} {length}"
        )
