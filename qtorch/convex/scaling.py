"""Gives a problem with uneven units even ones, and finds the size that ρ should have in them.

The rows and the columns of the constraint are scaled in turn, as in Ruiz's (2001) equilibration.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from .algebra import length
from .operators import column_sizes, scaled
from .quadratic import Misfit
from .terms import Term

_UNEVEN = 8.0  # the ratio of sizes up to which a problem is solved as it was given
_ROUNDS = 4  # which is enough for factors that are powers of two


class Side(NamedTuple):
    """A term, its matrix in the constraint, and the units (..., n) of its variable. None stands for ones."""

    term: Term
    matrix: Tensor | None
    units: Tensor | None = None


def _evening(sizes: Tensor) -> Tensor:
    """Powers of two, which round nothing, that bring uneven sizes near their geometric mean."""
    logs = sizes.log2().where(sizes > 0, torch.nan)
    shifts = (logs.nanmean(-1, keepdim=True) - logs).nan_to_num(0.0)
    spread = shifts.amax(-1, keepdim=True) - shifts.amin(-1, keepdim=True)
    return (shifts.round() * (spread.exp2() > _UNEVEN)).exp2()


def _in_units(side: Side, units: Tensor) -> Side:
    if (units == 1).all() or (term := side.term._in_units(units)) is None:
        return side
    return Side(term, None if side.matrix is None else scaled(side.matrix, units), units)


def evened(first: Side, second: Side) -> tuple[Side, Side, Tensor | None]:
    """The two sides in new units, and the factors on the constraint's rows."""
    sides = first, second
    own = [
        _evening(column_sizes(each.term._matrix)) if isinstance(each.term, Misfit) else None for each in sides
    ]
    if first.matrix is None or second.matrix is None:  # q = p, so both change or neither
        units = own[0] if own[0] is not None else own[1]
        new = sides if units is None else [_in_units(each, units) for each in sides]
        if units is None or any(each.units is None for each in new):
            return first, second, None
        return new[0], new[1], 1 / units
    matrices = (first.matrix, second.matrix)
    rows = first.matrix.new_ones(first.matrix.shape[-2] // 4)
    for _ in range(_ROUNDS):
        weighted = [scaled(each.mT, rows).mT for each in matrices]
        columns = [
            _evening(column_sizes(a)) if units is None else units
            for a, units in zip(weighted, own, strict=True)
        ]
        sizes = [column_sizes(scaled(a, units).mT) for a, units in zip(matrices, columns, strict=True)]
        rows = _evening(
            torch.maximum(*((each / (each * rows).mean(-1, keepdim=True)).nan_to_num() for each in sizes))
        )
    new = [
        _in_units(Side(each.term, scaled(a.mT, rows).mT), units)
        for each, a, units in zip(sides, matrices, columns, strict=True)
    ]
    return new[0], new[1], rows


def natural_rho(sides: tuple[Side, Side], starts: tuple[Tensor, Tensor], c: Tensor | None) -> Tensor:
    """The curvature of the stiffer term, as the constraint sees it; NaN if neither has any."""
    gains = [
        1.0 if a is None else torch.linalg.matrix_norm(a) / min(a.shape[-2:]) ** 0.5 for _, a, _ in sides
    ]
    reach = torch.maximum(*(length(x) * gain for x, gain in zip(starts, gains, strict=True)))
    reach = reach if c is None else length(c).where(length(c) > 0, reach)
    found = [
        torch.as_tensor(side.term._stiffness(x, reach / gain) / gain**2).to(x).nan_to_num(0.0, 0.0)
        for side, x, gain in zip(sides, starts, gains, strict=True)
    ]
    fits = [each for side, each in zip(sides, found, strict=True) if isinstance(side.term, Misfit)]
    rho = fits[0] if fits else torch.maximum(*found)
    return rho.where(rho > 0, torch.nan)
