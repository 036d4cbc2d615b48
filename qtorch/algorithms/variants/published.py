"""L-SHADE, jSO and L-SRTDE, written as anyone would write a `Variant`."""

import math
from typing import Any, ClassVar

import numpy as np

from ... import checks
from ..base import Setting
from .base import Variant
from .memory import MOST_ENTRIES

_TERMINAL = -1.0  # the papers' ⊥: a remembered CR that stays 0 for good


def _lehmer_mean(values: Any, weights: Any) -> Any:
    return (weights * values**2).sum() / (weights * values).sum()


class _Shrinking(Variant):
    """What the three share: a memory of `history` entries, and a size that falls along a line to 4."""

    history: int = 6

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole("history", self.history, 2, MOST_ENTRIES)

    def size(self, run: Any) -> Any:
        return run.first_size + (4 - run.first_size) * run.progress


class LSHADE(_Shrinking):
    """Success-history DE with a shrinking population (Tanabe and Fukunaga, 2014).

    Args:
        population: The first size. By default 18·D.
        p: The share of the best members that x_pbest is drawn from: one number, or (runs,).
        history: The remembered means of F and of CR.
        archive, repair, replaces: As in `Variant`.

    Raises:
        ValueError: A setting is out of its range.
    """

    p: Setting = 0.11
    archive: float = 2.6

    name = "lshade"
    ranges: ClassVar = {"p": (0.0, 1.0)}

    def first_size(self, dim: int) -> int:
        return 18 * dim

    def start(self, run: Any) -> None:
        run.mean_f = [0.5] * self.history
        run.mean_cr = [0.5] * self.history
        run.k = 0

    def trial(self, run: Any, x: Any) -> Any:
        r = run.integer(self.history)
        x.cr = np.clip(run.normal(run.mean_cr[r], 0.1), 0, 1)
        if run.mean_cr[r] == _TERMINAL:
            x.cr = 0
        x.f = min(run.cauchy(run.mean_f[r], 0.1, above=0), 1)
        pbest = run.population.pbest(self.p)
        r1 = run.population.random(x)
        r2 = run.population.random(x, r1, archive=True)
        donor = x + x.f * (pbest - x) + x.f * (r1 - r2)
        return np.where(run.binomial(x.cr), donor, x)

    def adapt(self, run: Any, trials: Any) -> None:
        wins = trials[trials.gain > 0]
        if wins.count > 0:
            run.mean_f[run.k] = _lehmer_mean(wins.f, wins.gain)
            if run.mean_cr[run.k] == _TERMINAL or wins.cr.max() == 0:
                run.mean_cr[run.k] = _TERMINAL
            else:
                run.mean_cr[run.k] = _lehmer_mean(wins.cr, wins.gain)
            run.k = (run.k + 1) % self.history


class JSO(_Shrinking):
    """L-SHADE with limits on F and CR that follow the budget (Brest, Maučec and Bošković, 2017).

    Args:
        population: The first size. By default 25·ln D·√D.
        p: The first share of the best members that x_pbest is drawn from. It falls to half.
        history: The remembered means of F and of CR. The last of each is always 0.9.
        archive, repair, replaces: As in `Variant`.

    Raises:
        ValueError: A setting is out of its range.
    """

    p: Setting = 0.25
    history: int = 5

    name = "jso"
    ranges: ClassVar = {"p": (0.0, 1.0)}

    def first_size(self, dim: int) -> int:
        dim = max(dim, 2)  # the formula gives none for one coordinate
        return round(25 * math.log(dim) * math.sqrt(dim))

    def start(self, run: Any) -> None:
        run.mean_f = [0.3] * self.history
        run.mean_cr = [0.8] * self.history
        run.k = 0

    def trial(self, run: Any, x: Any) -> Any:
        t = run.progress
        r = run.integer(self.history)
        mean_f = np.where(r == self.history - 1, 0.9, run.mean_f[r])
        mean_cr = np.where(r == self.history - 1, 0.9, run.mean_cr[r])
        cr = np.where(mean_cr == _TERMINAL, 0, run.normal(mean_cr, 0.1))
        x.cr = np.clip(cr, 0.7 if t < 0.25 else 0.6 if t < 0.5 else 0, 1)
        x.f = min(run.cauchy(mean_f, 0.1, above=0), 0.7 if t < 0.6 else 1)
        weight = np.where(t < 0.2, 0.7, np.where(t < 0.4, 0.8, 1.2))
        pbest = run.population.pbest(self.p * (1 - t / 2))
        r1 = run.population.random(x)
        r2 = run.population.random(x, r1, archive=True)
        donor = x + weight * x.f * (pbest - x) + x.f * (r1 - r2)
        return np.where(run.binomial(x.cr), donor, x)

    def adapt(self, run: Any, trials: Any) -> None:
        wins = trials[trials.gain > 0]
        if wins.count > 0:
            run.mean_f[run.k] = (run.mean_f[run.k] + _lehmer_mean(wins.f, wins.gain)) / 2
            if run.mean_cr[run.k] == _TERMINAL or wins.cr.max() == 0:
                run.mean_cr[run.k] = _TERMINAL
            else:
                run.mean_cr[run.k] = (run.mean_cr[run.k] + _lehmer_mean(wins.cr, wins.gain)) / 2
            run.k = (run.k + 1) % self.history


class LSRTDE(_Shrinking):
    """DE whose F and greed follow the rate of success (Stanovov and Semenkin, 2024).

    Its population is the newest successes, and its elite the best.

    Args:
        population: The first size. By default 20·D.
        history: The remembered means of CR.
        archive, repair, replaces: As in `Variant`. It has no archive.

    Raises:
        ValueError: A setting is out of its range.
    """

    history: int = 5
    repair: str = "redraw"
    replaces: str = "oldest"

    name = "lsrtde"

    def first_size(self, dim: int) -> int:
        return 20 * dim

    def start(self, run: Any) -> None:
        run.mean_cr = [1.0] * self.history
        run.k = 0
        run.success_rate = 0.5

    def trial(self, run: Any, x: Any) -> Any:
        f = run.normal(0.4 + 0.25 * np.tanh(5 * run.success_rate), 0.02)
        cr = run.normal(run.mean_cr[run.integer(self.history)], 0.05)
        leaders = max(2, 0.7 * run.size * np.exp(-7 * run.success_rate))
        pbest = run.elite[run.integer(leaders)]
        rank = -run.size / 3 * np.log(run.uniform(math.exp(-3), 1))  # with the weights e^(−3·rank/size)
        r1 = run.population[rank]
        r2 = run.elite.random(pbest)
        crosses = run.binomial(cr)
        x.cr = crosses.mean()  # the share that really crossed
        return np.where(crosses, x + f * (pbest - x) + f * (r1 - r2), x)

    def adapt(self, run: Any, trials: Any) -> None:
        wins = trials[trials.accepted]
        run.success_rate = wins.count / trials.count
        if wins.count > 0:
            mean = _lehmer_mean(wins.cr, wins.gain) if wins.gain.sum() > 0 else 1
            run.mean_cr[run.k] = (run.mean_cr[run.k] + mean) / 2
            run.k = (run.k + 1) % self.history
