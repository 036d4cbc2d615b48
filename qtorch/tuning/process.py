"""A Gaussian process over the rows of a search space, with a Matérn 5/2 kernel and a warped output.

    k(r) = (1 + √5·r + 5r²/3)·exp(−√5·r)        where r² = Σ weight_d·(x_d − x′_d)²

Two options of a choice are at a distance of 1. The constant mean and the variance are profiled out of the
likelihood (Rasmussen and Williams, 2006, chapter 5), and the weights and the noise have log-normal priors.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..engine.space import Array

# Values are warped to log(c + their distance from the best), in units of the median's distance. These are the
# choices of c, from a warp that is all but straight to one that is all but a logarithm.
_OFFSETS = np.array([1e3, 10, 3, 1, 0.3, 0.1, 0.03])
# The priors are normal, on the logarithms of the inverse squared lengths and of the noise's share.
_WEIGHT = 1.5  # for one hyperparameter. With more, each counts for less
_WEIGHT_SPREAD = 1.2
_NOISE = -7.0
_NOISE_SPREAD = 4.0
_LOG_RANGE = (-20.0, 12.0)  # beyond it the kernel's matrix is singular, or the identity

# Newton's method on those logarithms.
_STEPS = 12
_LONGEST_STEP = 2.0
_RIDGE = 0.1  # on the Hessian's diagonal, since the average information is only an estimate
_BACKTRACKING = 3  # divides a step that gained nothing
_ENOUGH = 0.05  # a gain in the log posterior that would not change a proposal

_GRID = 256  # steps for each unit of a logarithm, which is far coarser than rounding
_FARTHEST = 1e4  # of 5r². The kernel is nothing there, and further on it would be subnormal and slow
_MOST_EXCESS = 1e12  # medians, that one value may lie above the best


class Scales(NamedTuple):
    weights: Array  # the inverse squared length of each hyperparameter
    noise: float  # as a share of the variance
    offset: float | None  # of the warp, if there is one


def coarse(logs: Any) -> Any:
    """The last digits of linear algebra depend on the number of threads, and a proposal must not."""
    return (logs * _GRID).round() / _GRID


def _matern(squares: Tensor) -> tuple[Tensor, Tensor]:
    """The kernel at these squared distances, and its decay, from which the slope follows."""
    r = squares.mul(5).clamp_(0, _FARTHEST).sqrt_()
    decay = r.neg().exp_()
    return (r / 3).add_(1).mul_(r).add_(1).mul_(decay), r.add_(1).mul_(decay)


def _excess(values: Array) -> Array:
    """Over the best, in units of the median excess."""
    halves = values / 2 - values.min() / 2  # so that nothing overflows
    unit = np.median(halves[halves > 0]) if halves.any() else 1.0
    return np.asarray(np.minimum(halves, _MOST_EXCESS * float(unit)) / unit)


def features(rows: Array, options: Sequence[int], weights: Array) -> Tensor:
    """Points whose distances are the kernel's. `options` has the count of each choice, and 0 for a number."""
    counts = np.array(options)
    roots = np.sqrt(weights)
    columns = [np.nan_to_num(rows[:, counts == 0] - 0.5) * roots[counts == 0]]
    for d in np.flatnonzero(counts):
        one_hot = np.floor(rows[:, d, None] * counts[d]) == np.arange(counts[d])
        columns.append(one_hot * roots[d] / math.sqrt(2))
    return torch.from_numpy(np.concatenate(columns, 1))


def _inverse_factor(kernel: Tensor, noise: float) -> Tensor:
    """Of the lower Cholesky factor. The noise grows until there is one."""
    eye = torch.eye(len(kernel), dtype=kernel.dtype, device=kernel.device)
    while (found := torch.linalg.cholesky_ex(kernel + noise * eye)).info:
        noise *= 10
    return torch.linalg.solve_triangular(found.L, eye, upper=False)


def fitted(rows: Array, options: Sequence[int], values: Array, warp: bool = True) -> Scales:
    """The most probable scales, by Newton's method with the average information for a Hessian."""
    count, dim = rows.shape
    gaps = np.nan_to_num(rows.T - 0.5)[None] - np.nan_to_num(rows - 0.5)[..., None]  # (trials, dim, trials)
    squares = torch.from_numpy(np.where(np.array(options)[:, None] > 0, gaps != 0, gaps * gaps))
    shifted = _excess(values)[:, None] + _OFFSETS
    targets = torch.from_numpy(np.log(shifted) if warp else _excess(values)[:, None])
    # What each warp adds to the negative log likelihood, by its Jacobian.
    stretch = torch.from_numpy(np.log(shifted).sum(0) - np.log(_OFFSETS / (1 + _OFFSETS))) if warp else 0.0
    centre = np.array([_WEIGHT - math.log(dim)] * dim + [_NOISE])
    precision = np.array([_WEIGHT_SPREAD] * dim + [_NOISE_SPREAD]) ** -2

    def assess(logs: Array) -> tuple[float, int, Array]:
        """The negative log posterior at its best warp, that warp, and Newton's step."""
        weights = torch.from_numpy(np.exp(logs[:-1]))
        noise = math.exp(logs[-1])
        kernel, decay = _matern(weights @ squares)
        whitener = _inverse_factor(kernel, noise)
        inverse = whitener.T @ whitener
        ones = whitener.sum(1)
        white = whitener @ targets
        white -= ones[:, None] * (ones @ white / (ones @ ones))  # less the most likely mean
        variances = white.square().mean(0) + 1e-300
        losses = count / 2 * variances.log() + stretch - whitener.diagonal().log().sum()
        best = int(losses.argmin())

        # With α = K⁻¹·y, the slope by θ is (tr(K⁻¹·∂K) − αᵀ·∂K·α) / 2.
        alpha = white[:, best] @ whitener / variances[best].sqrt()
        pair = torch.stack((decay * alpha, decay * inverse), -1)
        moved, traces = (squares @ pair * (-5 / 6 * weights[:, None])).unbind(-1)
        moved = torch.cat((moved, noise * alpha[:, None]), 1)  # the kernel's derivatives times alpha
        fit_term = (alpha @ moved).numpy()
        slope = (np.append(traces.sum(0).numpy(), noise * float(inverse.trace())) - fit_term) / 2
        curvature = ((moved.T @ inverse @ moved).numpy() - np.outer(fit_term, fit_term) / count) / 2
        step = np.linalg.solve(curvature + np.diag(precision + _RIDGE), -slope - precision * (logs - centre))
        return float(losses[best]) + precision @ (logs - centre) ** 2 / 2, best, step

    logs = centre
    share = 1.0
    loss, best, step = assess(logs)
    for _ in range(_STEPS):
        tried = (logs + share * step.clip(-_LONGEST_STEP, _LONGEST_STEP)).clip(*_LOG_RANGE)
        found = assess(tried)
        if not found[0] < loss:
            share /= _BACKTRACKING
            continue
        gain = loss - found[0]
        logs = tried
        share = 1.0
        loss, best, step = found
        if gain < _ENOUGH:
            break
    logs = coarse(logs)
    return Scales(np.exp(logs[:-1]), math.exp(logs[-1]), _OFFSETS[best] if warp else None)


class Process:
    """The belief about warped values, given some."""

    def __init__(self, rows: Array, options: Sequence[int], values: Array, scales: Scales) -> None:
        self._options = options
        self.scales = scales
        self._points = features(rows, options, scales.weights)
        targets = torch.from_numpy(
            values if scales.offset is None else np.log(_excess(values) + scales.offset)
        )
        self._whitener = _inverse_factor(self.kernel(self._points, self._points), scales.noise)
        ones = self._whitener.sum(1)
        white = self._whitener @ targets
        self._mean = float(ones @ white / (ones @ ones))
        self._white = white - self._mean * ones
        self.spread = math.sqrt(float(self._white.square().mean())) + 1e-100
        self.at_trials = (targets - scales.noise * (self._white @ self._whitener)).numpy()  # its mean there

    @staticmethod
    def kernel(a: Tensor, b: Tensor) -> Tensor:
        return _matern(torch.addmm(a.square().sum(1)[:, None] + b.square().sum(1), a, b.T, alpha=-2))[0]

    def at(self, rows: Array) -> tuple[Tensor, Tensor, Tensor]:
        """The rows' features, their means, and factors whose products are what the trials explain."""
        points = features(rows, self._options, self.scales.weights)
        factors = self.kernel(points, self._points) @ self._whitener.T
        return points, factors @ self._white + self._mean, factors
