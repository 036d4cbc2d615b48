"""What an evaluation costs a fused CUDA kernel, on some runs of the speed workload."""

import dataclasses

import numpy as np

import qtorch
from qtorch.algorithms import resolve

from . import emulating


def costs_by_line(name, runs=8, generations=100):
    """For each evaluation: (lines of PTX, `machine.COSTS`)."""
    algorithm = dataclasses.replace(resolve(name), population=32)
    with emulating() as gpus:
        costs = gpus.driver.count()
        result = qtorch.minimize(
            qtorch.problems.classic("rastrigin", 16),
            [(-5.12, 5.12)] * 16,
            algorithm=algorithm,
            runs=runs,
            max_evals=32 * (generations + 1),
            seed=0,
            dtype="float32",
            device="cuda",
            backend="kernels",
            progress=False,
        )
        return np.sum(costs, 0) / int(result.nfev.sum())


def counts(name):
    instructions, lanes, sectors, conflicts, barriers = costs_by_line(name).sum(0).tolist()
    return {
        "warp instructions": instructions,
        "active lanes": lanes / instructions / 32,
        "global sectors": sectors,
        "bank conflicts": conflicts,
        "barriers": barriers,
    }
