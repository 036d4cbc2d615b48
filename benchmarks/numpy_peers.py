"""qfa, qhs and bqde in batched float32 NumPy, with every run in one array, on Rastrigin."""

import math
from typing import Any

import numpy as np

BOUND, REAL = 5.12, np.float32


def rastrigin(shares: Any) -> Any:
    x = (2 * BOUND) * shares - BOUND
    return (x * x - 10 * np.cos(2 * math.pi * x) + 10).sum(-1)


def _squares(q: Any) -> Any:
    return np.einsum("...k,...k->...", q, q)


def _in_ball(random: np.random.Generator, *shape: int) -> Any:
    q = np.abs(random.standard_normal((*shape, 4), REAL))
    return q * np.sqrt(np.sqrt(random.random(shape, REAL)) / _squares(q))[..., None]


def _verified(q: Any) -> tuple[Any, Any]:
    squares = _squares(q)
    return q / np.sqrt(np.maximum(squares, 1))[..., None], rastrigin(np.minimum(squares, 1) ** 2)


def qfa(runs: int, size: int, dim: int, generations: int, seed: int) -> Any:
    """Distances and moves are matrix products."""
    random, rows = np.random.default_rng(seed), np.arange(runs)[:, None]
    q, values = _verified(_in_ball(random, runs, size, dim))
    best = values.min(1)
    for generation in range(1, generations + 1):
        order = values.argsort(1)
        flat, values = q[rows, order].reshape(runs, size, -1), values[rows, order]
        norms, brighter = _squares(flat), values[:, None] < values[..., None]
        squares = norms[:, None] + norms[..., None] - 2 * (flat @ flat.swapaxes(1, 2))
        pull = brighter * (0.2 + 0.8 * np.exp(-0.9 * squares))
        kept = np.cumprod((1 - pull)[..., ::-1], -1)[..., ::-1]
        later = np.concatenate((kept[..., 1:], np.ones_like(kept[..., :1])), -1)
        spread = np.sqrt(np.maximum(_squares(later * brighter), 1)) * (
            0.1 * (1e-4 / 0.9) ** (generation / (generations + 1))
        )
        flat = (
            kept[..., :1] * flat
            + (pull * later) @ flat
            + spread[..., None] * random.standard_normal(flat.shape, REAL)
        )
        q, values = _verified(flat.reshape(q.shape))
        best = np.minimum(best, values.min(1))
    return best


def qhs(runs: int, size: int, dim: int, generations: int, seed: int) -> Any:
    random, rows = np.random.default_rng(seed), np.arange(runs)
    memory, values = _verified(_in_ball(random, runs, size, dim))
    starts = rows[:, None] * size * dim + np.arange(dim)
    for _ in range(generations * size):
        q = memory.reshape(-1, 4).take(starts + dim * random.integers(size, size=(runs, dim)), 0)
        adjusted, fresh = random.random((2, runs, dim), REAL)
        q += (adjusted < 0.7)[..., None] * (0.02 * random.random(q.shape, REAL) - 0.01)
        q[fresh >= 0.7] = _in_ball(random, (fresh >= 0.7).sum())
        (q, found), worst = _verified(q), values.argmax(1)
        wins = found < values[rows, worst]
        memory[wins, worst[wins]], values[wins, worst[wins]] = q[wins], found[wins]
    return values.min(1)


def bqde(runs: int, size: int, dim: int, generations: int, seed: int) -> Any:
    """The vectors' axis comes first, so that every operation is on whole planes."""

    def angle(p: Any, q: Any) -> Any:
        return np.arccos((p * q).sum(0).clip(-1, 1))

    random, rows, own = np.random.default_rng(seed), np.arange(runs)[:, None], np.arange(size)
    p = random.standard_normal((3, runs, size, dim), REAL)
    p /= np.sqrt((p * p).sum(0))
    values = rastrigin(0.5 + 0.5 * p).min(0)
    for _ in range(generations):
        best = p[:, rows, values.argmin(1)[:, None]]
        first, second = random.integers(1, size, (runs, size)), random.integers(1, size - 1, (runs, size))
        donors = (p[:, rows, (own + step) % size] for step in (first, second + (second >= first)))
        cosine = (p * best).sum(0).clip(-1, 1)
        sign = 1 - 2 * random.integers(2, size=cosine.shape, dtype=np.int8)
        toward, turn = best - cosine * p, 0.6 * (np.arccos(cosine) + sign * angle(*donors))
        sine, coins = np.sqrt((toward * toward).sum(0)), random.random((2, runs, size, dim), REAL)
        turn *= ((coins[0] < 0.8) | (np.arange(dim) == random.integers(dim, size=(runs, size, 1)))) & (
            sine > 1e-6
        )
        trial = np.cos(turn) * p + np.sin(turn) / np.maximum(sine, 1e-6) * toward
        flipped = coins[1] < 0.001
        trial[:, flipped] = trial[::-1, flipped] * REAL([[1], [-1], [1]])
        trial /= np.sqrt((trial * trial).sum(0))
        found = rastrigin(0.5 + 0.5 * trial).min(0)
        p[:, found < values], values = trial[:, found < values], np.minimum(found, values)
    return values.min(1)
