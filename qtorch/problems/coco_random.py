"""The random numbers that define COCO's BBOB instances."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
_MODULUS = 2**31 - 1


def uniform(count: int, seed: int) -> Array:
    """Park and Miller's generator behind a shuffle of 32 slots."""
    state = max(1, abs(seed))
    warm_up = []
    for _ in range(40):
        state = state * 16807 % _MODULUS
        warm_up.append(state)
    slots = warm_up[:7:-1]
    numbers = []
    drawn = slots[0]
    for _ in range(count):
        state = state * 16807 % _MODULUS
        slot = drawn // 67108865
        drawn = slots[slot]
        slots[slot] = state
        numbers.append(drawn / _MODULUS or 1e-99)
    return np.array(numbers)


def normal(count: int, seed: int) -> Array:
    radii, turns = uniform(2 * count, seed).reshape(2, count).tolist()
    return np.array(
        [math.sqrt(-2 * math.log(u)) * math.cos(2 * math.pi * v) for u, v in zip(radii, turns, strict=True)]
    )


@lru_cache(64)
def rotation(dim: int, seed: int) -> Array:
    """Gram–Schmidt on the columns of a normal matrix. Sums run in order, so no BLAS changes a bit."""
    columns = normal(dim * dim, seed).reshape(dim, dim)
    for k, done in enumerate(columns):
        done /= math.sqrt((done * done).cumsum()[-1])
        columns[k + 1 :] -= (columns[k + 1 :] * done).cumsum(1)[:, -1:] * done
    columns.flags.writeable = False
    return columns.T


def optimum(dim: int, seed: int) -> Array:
    x = 8 * np.floor(1e4 * uniform(dim, seed)) / 1e4 - 4
    return np.where(x == 0, -1e-5, x)


def optimal_value(seed: int) -> float:
    ratio = float(normal(1, seed)[0] / normal(1, seed + 1)[0])
    return min(1000.0, max(-1000.0, math.floor(100 * 100 * ratio + 0.5) / 100))
