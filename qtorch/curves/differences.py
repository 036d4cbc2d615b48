"""Slopes by differences, with each step fitted to its parameter's effect.

The slope is that of the parabola through three points (central differences, where the bounds allow). With
step h its relative error is about

    bend² + 1/signal

where `bend`, the second difference over the first, grows as h, and `signal`, the first difference over the
model's rounding, does too. Both are measured, so the step that balances them follows, whatever the
parameter's units and however far it lies from zero (compare Gill, Murray, Saunders and Wright, 1983).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .arrays import Array

Values = Callable[[Array, Array], Array]  # of curves' numbers and their parameters: (curves, residuals)
_ATTEMPTS = 8
_MOST_CHANGE = 1e3  # of a step, from one attempt to the next
_WORTH_RETRYING = 4.0  # a change of the step by less than this gains little
_WIDEST = 1e6  # times a parameter's usual size. One that has no effect within that has none
_FEWEST_ULPS = 4  # of the parameter, in a step
_LEAST_USUAL = 1e-3  # of its start or its range, for a parameter that is now near zero


class Slopes(NamedTuple):
    slopes: Array  # (curves, parameters, residuals)
    errors: Array  # (curves, parameters), relative


def _norm(rows: Array) -> Array:
    """The largest entry, which cannot overflow or underflow as a sum of squares can."""
    return np.asarray(abs(rows).max(-1))


class Differences:
    """It keeps each curve's steps from one call to the next."""

    def __init__(self, values: Values, low: Array, high: Array, start: Array, rounding: float) -> None:
        self._values = values
        self._low = low
        self._high = high
        self._rounding = rounding
        self._best_error = rounding ** (2 / 3)  # that a smooth model allows
        usual = np.where(start != 0, abs(start), np.where(high - low < math.inf, high - low, 1.0))
        self._usual = usual
        self._steps = np.zeros_like(start)  # 0 until a curve is first seen

    def _limited(self, steps: Array, curves: Array, which: Array, x: Array) -> Array:
        room = (self._high - self._low)[curves, which] / 4
        widest = np.minimum(room, _WIDEST * np.maximum(abs(x), self._usual[curves, which]))
        return np.asarray(np.minimum(np.maximum(steps, _FEWEST_ULPS * self._rounding * abs(x)), widest))

    def _quotients(
        self, curves: Array, which: Array, params: Array, centre: Array, steps: Array
    ) -> tuple[Array, Array]:
        """For pairs of curve and parameter: the parabola's slope, and the gap between the one-sided ones."""
        pairs = np.arange(len(curves))
        x = params[pairs, which]
        ahead = x + np.where(x + steps <= self._high[curves, which], steps, -2 * steps)
        behind = x + np.where(x - steps >= self._low[curves, which], -steps, 2 * steps)
        moved = np.stack([params, params])
        moved[0, pairs, which] = ahead
        moved[1, pairs, which] = behind
        values = self._values(np.tile(curves, 2), moved.reshape(-1, params.shape[1])).reshape(
            2, len(pairs), -1
        )
        rises = np.where(np.isfinite(centre), values - centre, 0.0)
        near = (ahead - x)[:, None]  # the steps as they were rounded
        far = (behind - x)[:, None]
        first = rises[0] / near
        second = rises[1] / far
        return (first * far - second * near) / (far - near), first - second

    def at(self, curves: Array, params: Array, centre: Array, allowance: float = 1e3) -> Slopes:
        """`centre` holds the values there. A step is redone if its error is `allowance` times the best."""
        slopes = np.zeros((*params.shape, centre.shape[1]))
        errors = np.full(params.shape, math.inf)
        first_steps = self._rounding ** (1 / 3) * np.maximum(abs(params), _LEAST_USUAL * self._usual[curves])
        steps = np.where(self._steps[curves] > 0, self._steps[curves], first_steps)
        size = _norm(np.where(np.isfinite(centre), centre, 0.0))
        wanted = (self._high > self._low)[curves] & np.isfinite(centre).any(1, keepdims=True)
        for _ in range(_ATTEMPTS):
            row, which = np.nonzero(wanted)
            if not len(row):
                break
            x = params[row, which]
            step = self._limited(steps[row, which], curves[row], which, x)
            slope, gap = self._quotients(curves[row], which, params[row], centre[row], step)

            # Rounding comes from the values, and from the terms that cancel in them.
            terms = _norm(slopes) * abs(params)
            terms[row, which] = np.where(
                np.isinf(errors[row, which]), _norm(slope) * abs(x), terms[row, which]
            )
            noise = self._rounding * (size + np.nan_to_num(terms, posinf=0).sum(1))[row]
            rounded = np.where(_norm(slope) > 0, noise / (step * _norm(slope)), math.inf)  # 1/signal
            bend = np.maximum(_norm(gap) * step - 4 * noise, 0) / np.maximum(2 * step * _norm(slope), noise)
            error = np.nan_to_num(bend**2 + rounded, nan=math.inf, posinf=math.inf)

            improved = (error < errors[row, which]) | np.isinf(errors[row, which])
            slopes[row[improved], which[improved]] = slope[improved]
            errors[row[improved], which[improved]] = error[improved]
            change = np.fmin(np.cbrt(rounded / bend**2), np.maximum(rounded / self._best_error, 1.0))
            jumped = ~np.isfinite(_norm(slope)) | (bend > 0.5)  # over the whole feature, or out of the domain
            change = np.where(jumped, 0.0, change).clip(1 / _MOST_CHANGE, _MOST_CHANGE)
            following = self._limited(step * change, curves[row], which, x)
            steps[row[improved], which[improved]] = following[improved]
            moves = np.maximum(following / step, step / following) > _WORTH_RETRYING
            steps[row[jumped], which[jumped]] = following[jumped]
            wanted[row, which] = (improved | jumped) & moves & (error > allowance * self._best_error)
        self._steps[curves] = steps
        return Slopes(slopes, errors)
