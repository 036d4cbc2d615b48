"""Timing and printing that the benchmarks share."""

import multiprocessing
import os
import platform
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def timed(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The median seconds of `work` after one call to warm up, and what it last returned."""
    answer, seconds = work(), []
    for _ in range(repeats):
        started = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), answer


def isolated(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call in a new process, so that one library's idle threads cannot slow the next."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def print_hardware(device: str = "cpu") -> None:
    import torch

    from qtorch_kernels.compiler.cpu import CPU_WIDTH

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next(
        (line.split(": ")[1] for line in lines if line.startswith("model name")), platform.processor()
    )
    gpu = f", {torch.cuda.get_device_name(device)}" if device.startswith("cuda") else ""
    print(f"{name}, {cores()} cores, {CPU_WIDTH} lanes{gpu}; torch {torch.__version__}\n")


def print_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """As Markdown."""
    cells = [
        [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row] for row in (header, *rows)
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in (cells[0], ["-" * width for width in widths], *cells[1:]):
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |")
    print(flush=True)


def peak_megabytes() -> float:
    """Of this process. A child starts with its parent's, so measure it from a small one."""
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
