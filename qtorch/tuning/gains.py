"""What a trial is expected to gain, given each model's belief about it: in value, or in hypervolume.

Means and deviations are (candidates, objectives), in the models' warped units.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ..engine.space import Array
from .process import Process

_SURE_GAIN = 20  # deviations, beyond which the expected improvement is the gap itself
# The reference point lies beyond the front by a share of its extent, or of the median trial's. Each proposal
# draws that share anew for each objective, since with one fixed share a search may never leave one end.
_MARGINS = (0.07, 2.5)
_MOST_BOXES = 128  # so that a proposal's cost has a ceiling. The smallest are left out
_LEAST_GAIN = 1e-300  # so that it has a logarithm
_MOST_DEVIATION = 20.0  # of a logarithm. The mean of a wider log-normal would overflow


class Improvement:
    """The expected improvement on the best value (Jones, Schonlau and Welch, 1998)."""

    def __init__(self, best: float) -> None:
        self._best = best

    def logarithm(self, means: Tensor, deviations: Tensor) -> Tensor:
        """It does not underflow far from the best."""
        gap = self._best - means[:, 0]
        spread = deviations[:, 0]
        z = (gap / spread).clamp_(-1e4, _SURE_GAIN)
        tail = (z * math.sqrt(math.pi / 2) * torch.special.erfcx(-z / math.sqrt(2))).log1p_() - z * z / 2
        return torch.where(z < _SURE_GAIN, tail + spread.log() - math.log(math.tau) / 2, gap.log())

    def believe(self, means: Array) -> None:
        self._best = min(self._best, float(means[0]))


class Hypervolume:
    """The expected improvement in hypervolume (Emmerich, Giannakoglou and Naujoks, 2006).

    What no trial dominates is cut into boxes. With independent objectives y, the part of a box that a
    trial dominates has the mean ∏ (E[(high − y)⁺] − E[(low − y)⁺]). Each model is of log y, where y is its
    objective shifted and scaled, so that mean has a closed form.
    """

    def __init__(self, points: Array, random: np.random.Generator) -> None:
        """`points` are the warped values of the trials that count."""
        import moocore

        values = np.exp(points)
        front = values[moocore.is_nondominated(values)]
        extent = np.maximum(np.ptp(front, axis=0), np.median(values, 0) - front.min(0))
        least, most = np.log(_MARGINS)
        shares = np.exp(random.uniform(least, most, len(extent)))
        margins = shares * np.where(extent > 0, extent, front.max(0))
        self._ideal = front.min(0) - margins
        self._lows = np.zeros((1, len(extent)))
        self._highs = (front.max(0) + margins)[None]
        for point in front[np.argsort(front[:, 0])]:
            self._remove(point)

    def _remove(self, point: Array) -> None:
        """Each box that reaches into what it dominates leaves a slice for each axis."""
        is_hit = (self._highs > point).all(1)
        lows = [self._lows[~is_hit]]
        highs = [self._highs[~is_hit]]
        low = self._lows[is_hit]
        high = self._highs[is_hit]
        for axis, coordinate in enumerate(point):
            has_slice = low[:, axis] < coordinate
            lows.append(low[has_slice])
            highs.append(high[has_slice])
            highs[-1][:, axis] = coordinate
            low[:, axis] = np.maximum(low[:, axis], coordinate)
        self._lows = np.concatenate(lows)
        self._highs = np.concatenate(highs)
        volumes = (self._highs - np.maximum(self._lows, self._ideal)).prod(1)
        kept = np.argsort(-volumes, stable=True)[:_MOST_BOXES]
        self._lows = self._lows[kept]
        self._highs = self._highs[kept]

    def logarithm(self, means: Tensor, deviations: Tensor) -> Tensor:
        volumes = means.new_ones(len(self._lows), len(means))
        for axis, (mean, deviation) in enumerate(
            zip(means.T, deviations.T.clamp(max=_MOST_DEVIATION), strict=True)
        ):
            levels, places = np.unique([self._lows[:, axis], self._highs[:, axis]], return_inverse=True)
            level = torch.from_numpy(levels)[:, None]
            z = (level.log() - mean) / deviation
            average = (mean + deviation.square() / 2).exp()
            below = level * _normal_below(z) - average * _normal_below(z - deviation)
            low, high = torch.from_numpy(places.reshape(2, -1))
            volumes *= (below[high] - below[low]).clamp_(min=0)
        return volumes.sum(0).clamp_(min=_LEAST_GAIN).log_()

    def believe(self, means: Array) -> None:
        self._remove(np.exp(means))


def _normal_below(z: Tensor) -> Tensor:
    """Torch's `ndtr` is 0 from −9 on."""
    return torch.erfc(z * -math.sqrt(0.5)).div_(2)


Gain = Improvement | Hypervolume


def gain_over(models: Sequence[Process], met: Array, random: np.random.Generator) -> Gain:
    """Over the trials that `met` their constraints; or if none did, over the worst that was seen."""
    means = np.stack([each.at_trials for each in models], 1)
    points = means[met] if met.any() else means.max(0, keepdims=True)
    return Improvement(float(points.min())) if len(models) == 1 else Hypervolume(points, random)
