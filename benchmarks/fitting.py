"""Fits of many curves from their bounds alone, beside SciPy in a loop and optimistix under JAX's vmap.

Each has one core, and the peers start from the middle of the box. Compiling is outside the clock.
"""

import argparse
import os
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from common import cores, isolated, peak_megabytes, print_hardware, print_table, timed


class Job(NamedTuple):
    model: Callable[..., Any]  # of x and the parameters, which here follow a module like NumPy
    x: Any
    truths: tuple[list[float], list[float]]  # are uniform between these
    bounds: tuple[list[float], list[float]]
    noise: float


JOBS = {
    "diffusion": Job(
        lambda np, b, s0, f, fast, slow: s0 * (f * np.exp(-b * fast) + (1 - f) * np.exp(-b * slow)),
        np.array([0, 10, 20, 30, 40, 50, 70, 100, 150, 200, 300, 400, 500, 600, 800, 1000.0]),
        ([0.8, 0.05, 0.01, 5e-4], [1.2, 0.4, 0.1, 2.5e-3]),
        ([0, 0, 0.003, 0], [2, 1, 0.5, 0.003]),
        0.02,
    ),
    "oscillation": Job(
        lambda np, t, size, decay, frequency, phase, level: (
            size * np.exp(-decay * t) * np.cos(2 * np.pi * frequency * t + phase) + level
        ),
        np.linspace(0, 1, 64),
        ([0.5, 0, 1, -np.pi, -0.5], [2, 3, 19, np.pi, 0.5]),
        ([0, 0, 0.5, -np.pi, -1], [3, 5, 20, np.pi, 1]),
        0.1,
    ),
}


def squares(job: Job, y: Any, params: Any) -> Any:
    return ((job.model(np, job.x, *np.asarray(params).T[..., None]) - y) ** 2).sum(1)


def simulated(job: Job, count: int) -> tuple[Any, Any]:
    random = np.random.default_rng(0)
    truths = random.uniform(*job.truths, (count, len(job.bounds[0])))
    y = random.normal(0, job.noise, (count, len(job.x)))
    for rows in np.array_split(np.arange(count), 1 + count // 10_000):
        y[rows] += job.model(np, job.x, *truths[rows].T[..., None])
    return y, truths


def ours(job: Job, y: Any) -> Callable[[], Any]:
    import qtorch

    return lambda: (
        qtorch.curve_fit(
            lambda *given: job.model(np, *given), job.x, y, bounds=job.bounds, seed=0, progress=False
        ).params
    )


def scipy(job: Job, y: Any) -> Callable[[], Any]:
    from scipy.optimize import curve_fit

    def one(curve: Any) -> Any:
        try:
            with warnings.catch_warnings(action="ignore"):
                return curve_fit(
                    lambda *given: job.model(np, *given),
                    job.x,
                    curve,
                    np.mean(job.bounds, 0),
                    bounds=job.bounds,
                )[0]
        except RuntimeError:
            return np.mean(job.bounds, 0)

    return lambda: np.array(list(map(one, y)))


def optimistix(job: Job, y: Any) -> Callable[[], Any]:
    """A sigmoid stands in for bounds, which it lacks. Small batches wait least for their slowest curve."""
    import jax
    import lineax
    import optimistix

    jax.config.update("jax_enable_x64", True)
    low, high = np.array(job.bounds)
    solver = optimistix.LevenbergMarquardt(1e-4, 1e-4, linear_solver=lineax.Normal(lineax.Cholesky()))

    def placed(free: Any) -> Any:
        return low + (high - low) * jax.nn.sigmoid(free)

    def residuals(free: Any, curve: Any) -> Any:
        return job.model(jax.numpy, job.x, *placed(free)) - curve

    def one(curve: Any) -> Any:
        start = jax.numpy.zeros(len(low))
        return placed(
            optimistix.least_squares(residuals, solver, start, curve, max_steps=64, throw=False).value
        )

    fit = jax.jit(lambda curves: jax.lax.map(one, curves, batch_size=16))
    return lambda: np.asarray(fit(y))


def measure(
    contender: Callable[..., Any], name: str, count: int, used: int, threads: int
) -> tuple[float, Any]:
    """Microseconds for each of the first so many curves, and their sums of squares."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:threads])
    os.environ["OMP_NUM_THREADS"] = str(threads)
    y = simulated(JOBS[name], count)[0][:used]
    seconds, params = timed(contender(JOBS[name], y), 3 if contender is ours else 1)
    return 1e6 * seconds / used, squares(JOBS[name], y, params)


def million() -> tuple[float, float]:
    """Seconds, and the megabytes that the fit adds to the peak, its results included."""
    job, peaks = JOBS["diffusion"], []
    y = simulated(job, 10**6)[0]
    for curves in (y[:100], y):
        started = time.perf_counter()
        ours(job, curves)()
        peaks.append(peak_megabytes())
    return time.perf_counter() - started, peaks[1] - peaks[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--curves", type=int, default=20_000)
    parser.add_argument("--peer-curves", type=int, default=2000, help="how many of them the peers fit")
    options, rows = parser.parse_args(), []
    count, few = options.curves, min(options.curves, options.peer_curves)
    print_hardware()
    entries = {
        "SciPy": (scipy, few, 1),
        "optimistix": (optimistix, few, 1),
        "qtorch": (ours, count, 1),
        "qtorch, all cores": (ours, count, cores()),
    }
    for name, job in JOBS.items():
        found = {
            title: isolated(measure, each, name, count, *sizes) for title, (each, *sizes) in entries.items()
        }
        (loop, theirs), true = found["SciPy"], squares(job, *simulated(job, count))
        for title, (each, sums) in found.items():
            shares = np.mean(sums[:few] <= theirs * (1 + 1e-6)), np.mean(sums <= true[: len(sums)])
            rows.append((name, title, f"{each:,.0f}", loop / each, *(f"{share:.2%}" for share in shares)))
    print_table(["Model", "Fitter", "µs for each curve", "× SciPy", "as good as SciPy", "as the truth"], rows)
    print("A million curves of the first: {:.0f} s and {:.0f} MB".format(*isolated(million)))


if __name__ == "__main__":
    main()
