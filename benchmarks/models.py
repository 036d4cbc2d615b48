"""Models that are no elementary formula, from their bounds alone, beside a loop over SciPy from the middle.

Each has one thread. SciPy fits complex data as its two parts. Compiling is outside the clock.
"""

import argparse
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from scipy import optimize, special

import qtorch
from common import print_hardware, print_table, timed
from fitting import Job


def voigt(x: Any, area: Any, centre: Any, sigma: Any, gamma: Any, level: Any) -> Any:
    return area * special.voigt_profile(x - centre, sigma, gamma) + level


def randles(omega: Any, series: Any, transfer: Any, capacity: Any, exponent: Any) -> Any:
    return series + 1 / (1 / transfer + capacity * (1j * omega) ** exponent)


MINUTES = np.arange(60) / 12
PLASMA = 6 * MINUTES * np.exp(-3 * MINUTES) + 1 - np.exp(-4 * MINUTES)  # a bolus, and then a plateau


def tofts(t: Any, transfer: Any, interstitium: Any, plasma: Any) -> Any:
    """The extended model, of a contrast agent in tissue."""
    response = np.exp(-transfer / interstitium * t)
    return plasma * PLASMA + transfer * np.convolve(PLASMA, response)[: len(t)] * (t[1] - t[0])


def gaussians(x: Any, *params: Any) -> Any:
    heights, centres, widths = np.reshape(params, (-1, 3)).T
    return (heights * np.exp(-0.5 * ((x[:, None] - centres) / widths) ** 2)).sum(axis=1)


JOBS = {
    "Voigt line": Job(
        voigt,
        np.linspace(-10, 10, 100),
        ([2, -4, 0.3, 0.3, 0], [5, 4, 1.5, 1.5, 0.2]),
        ([0, -8, 0, 0, -1], [10, 8, 3, 3, 1]),
        0.02,
    ),
    "impedance": Job(
        randles,
        np.geomspace(0.1, 1e5, 50),
        ([5, 50, 1e-5, 0.7], [50, 500, 2e-4, 1]),
        ([0, 1, 1e-7, 0.5], [100, 1000, 1e-3, 1]),
        1.0,
    ),
    "Tofts": Job(tofts, MINUTES, ([0.05, 0.1, 0.01], [0.8, 0.6, 0.1]), ([0, 0.01, 0], [2, 1, 0.3]), 0.01),
    "three Gaussians": Job(
        gaussians,
        np.linspace(0, 30, 100),
        ([1, 4, 0.7, 1, 13, 0.7, 1, 22, 0.7], [3, 8, 2, 3, 17, 2, 3, 26, 2]),
        ([0, 0, 0.2, 0, 10, 0.2, 0, 20, 0.2], [5, 10, 4, 5, 20, 4, 5, 30, 4]),
        0.05,
    ),
}


def in_parts(values: Any) -> Any:
    return np.concatenate([values.real, values.imag], -1) if np.iscomplexobj(values) else values


def with_scipy(job: Job, curve: Any) -> Any:
    def model(*given: Any) -> Any:
        return in_parts(job.model(*given))

    middle = np.mean(job.bounds, 0)
    with warnings.catch_warnings(action="ignore"), suppress(RuntimeError):
        return optimize.curve_fit(model, job.x, in_parts(curve), middle, bounds=job.bounds)[0]
    return middle


def race(job: Job, count: int, few: int) -> tuple[Any, ...]:
    def values(params: Any) -> Any:
        return np.array([job.model(job.x, *each) for each in np.asarray(params)])

    random = np.random.default_rng(0)
    y = values(random.uniform(*job.truths, (count, len(job.bounds[0]))))
    noise = random.normal(0, job.noise, (2, *y.shape))
    y += noise[0] + 1j * noise[1] if np.iscomplexobj(y) else noise[0]

    our_seconds, fit = timed(lambda: qtorch.curve_fit(job.model, job.x, y, bounds=job.bounds, seed=0), 3)
    their_seconds, theirs = timed(lambda: [with_scipy(job, curve) for curve in y[:few]], 1)
    our_squares, their_squares = (
        (abs(values(each[:few]) - y[:few]) ** 2).sum(1) for each in (fit.params, theirs)
    )
    as_good = np.mean(our_squares <= their_squares * (1 + 1e-6))
    ours_each = our_seconds / count
    theirs_each = their_seconds / few
    return f"{1e6 * theirs_each:,.0f}", f"{1e6 * ours_each:,.0f}", theirs_each / ours_each, f"{as_good:.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--curves", type=int, default=5000)
    parser.add_argument("--peer-curves", type=int, default=500, help="how many of them SciPy fits")
    options = parser.parse_args()
    print_hardware()
    torch.set_num_threads(1)
    few = min(options.curves, options.peer_curves)
    rows = [(name, *race(job, options.curves, few)) for name, job in JOBS.items()]
    print_table(["Model", "SciPy, µs for each curve", "qtorch", "× SciPy", "as good as SciPy"], rows)


if __name__ == "__main__":
    main()
