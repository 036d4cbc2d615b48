"""`qtorch doctor --time`: how fast a device is, as a Markdown table."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import torch

from .. import checks, problems
from ..engine.minimize import minimize
from ..engine.result import Result

RUNS = (1024, 16_384)
GENERATIONS = 100
DIM = 16
_LARGEST_GAP = 1e-3


def _rastrigin(x: torch.Tensor) -> torch.Tensor:
    return (x.square() + 20 * (math.pi * x).sin().square()).sum(-1)


def _rate(search: Callable[..., Result], **options: Any) -> float:
    """Millions of evaluations a second. Reading the count waits for the device."""
    started = time.perf_counter()
    evaluations = int(search(max_generations=GENERATIONS, **options).nfev.sum())
    return evaluations / (time.perf_counter() - started) / 1e6


def run(device: torch.device, names: list[str]) -> bool:
    """Returns whether the device's results are the CPU's. If its kernels fail, nothing stands in for them."""
    problem = problems.classic("rastrigin", DIM)
    healthy = True
    print(
        f"\nRastrigin at D {DIM}, {GENERATIONS} generations. The gap is the median relative one to the CPU's "
        "best values, after two generations.\n\n"
        f"| Algorithm | Objective | dtype | Runs | M evals/s on {device} | Gap |\n|---|---|---|---|---|---|"
    )
    kinds: list[tuple[str, Any, torch.dtype]] = [
        ("fused", problem, torch.float32),
        ("fused", problem, torch.float64),
        ("torch", _rastrigin, torch.float32),
    ]
    for name in names:
        for kind, fun, dtype in kinds:
            search = partial(
                minimize,
                fun,
                problem.bounds,
                algorithm=name,
                dtype=dtype,
                seed=0,
                backend="kernels",
                progress=False,
            )
            ours, theirs = (
                search(runs=8, max_generations=2, device=each).fun.cpu() for each in (device, "cpu")
            )
            gap = float((ours / theirs - 1).abs().median())
            healthy &= gap <= _LARGEST_GAP
            for runs in RUNS if device.type == "cuda" else RUNS[:1]:
                rate = _rate(search, runs=runs, device=device)
                print(
                    f"| {name} | {kind} | {checks.DTYPES[dtype]} | {runs:,} | {rate:.3g} | {gap:.0e} |",
                    flush=True,
                )
    return healthy
