"""Say which backend will be used and why, and check it against the reference."""

import platform
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial

import numpy as np
import torch

from qtorch_kernels import compiler
from qtorch_kernels.errors import version_of

from .. import __version__, algorithms, checks, problems, targets
from ..curves.fit import curve_fit
from ..engine import backends
from ..engine.agreement import TOLERANCES, generation_gap
from ..engine.minimize import minimize
from ..targets import KernelError, readiness
from . import compile_check, timing, values


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--device", default="auto", help="a torch device (default: a GPU if there is one)")
    parser.add_argument(
        "--compile",
        type=values.words,
        metavar="sm_80",
        help="compile CUDA kernels for these architectures; needs NVIDIA's assembler, but no GPU",
    )
    parser.add_argument("--algorithms", type=values.words, help="check, time or compile only these")
    parser.add_argument("--time", action="store_true", help="also time the device, in a table for a report")


def _reference_gap(names: list[str], device: torch.device, dtype: torch.dtype) -> float:
    return float(np.max([generation_gap(name, 7, dtype, device) for name in names]))


def _fused_gap(device: torch.device, dtype: torch.dtype) -> float:
    """The fused kernels' best first point on each BBOB function, against the CPU's float64 value there."""
    gaps = []
    for function in range(1, 25):
        problem = problems.bbob(function, 5)
        found = minimize(
            problem, algorithm="de", seed=0, max_generations=0, device=device, dtype=dtype, backend="kernels"
        )
        exact = problem(found.x.cpu().double())
        gaps.append((found.fun.cpu() - exact).abs() / (exact.abs() + abs(problem.f_opt)))
    return float(torch.cat(gaps).max())


def _default_gap(device: torch.device, dtype: torch.dtype) -> float:
    """How far above its optimum the default ends on an ellipsoid."""
    problem = problems.bbob(2, 4)
    found = minimize(problem, runs=2, seed=0, max_evals=3000, device=device, dtype=dtype, backend="kernels")
    return float((found.fun.cpu() - problem.f_opt).max()) / abs(problem.f_opt)


def _fit_gap(device: torch.device, dtype: torch.dtype) -> float:
    def decay(t: np.ndarray, height: float, rate: float) -> np.ndarray:
        return height * np.exp(-rate * t)

    t = np.linspace(0, 4, 20)
    truth = np.array([2.0, 0.7])
    with warnings.catch_warnings(action="always", record=True) as told:  # a fit warns if the CPU stands in
        fit = curve_fit(decay, t, decay(t, *truth), bounds=(0, 5), seed=0, device=device, dtype=dtype)
    causes = [str(each.message) for each in told if each.category is RuntimeWarning]
    if cause := targets.FAILURES.get(device) or " ".join(causes):
        raise KernelError(cause)
    return float(abs(fit.params.cpu().numpy() / truth - 1).max())


def _describe(device: torch.device) -> str:
    if device.type != "cuda":
        why = "" if torch.cuda.is_available() else "; torch sees no CUDA GPU"
        return f"{device}, {torch.get_num_threads()} threads of {compiler.cpu.CPU_WIDTH} lanes{why}"
    major, minor = torch.cuda.get_device_capability(device)
    gpu = readiness.installed_gpu()
    driver = f", driver {gpu.driver}" if gpu else ""
    name = torch.cuda.get_device_name(device)
    return f"{device}, {name}, sm_{major}{minor}, CUDA {torch.version.cuda}{driver}"


def _passes(what: str, gap_of: Callable[[], float], tolerance: float) -> bool:
    try:
        gap = gap_of()
    except KernelError as error:
        print(f"FAILED: {what}: {error}")
        return False
    print(f"{'ok' if gap <= tolerance else 'FAILED'}: {what}: largest gap {gap:.1e}", flush=True)
    return gap <= tolerance


def _agrees(device: torch.device, chosen: list[str] | None) -> bool:
    names = chosen or ["de", *algorithms.QDE_VARIANTS]
    twins = [name for name in names if algorithms.has_reference(algorithms.resolve(name))] or ["de"]
    tests: dict[str, Callable[[torch.device, torch.dtype], float]] = {
        f"one generation of {len(twins)} algorithms against the torch reference": partial(
            _reference_gap, twins
        ),
        "24 fused BBOB functions against the CPU in float64": _fused_gap,
        "the default algorithm against a known optimum": _default_gap,
        "a curve fit against its known parameters": _fit_gap,
    }
    outcomes = [
        _passes(f"{checks.DTYPES[dtype]} on {device}, {what}", partial(test, device, dtype), tolerance)
        for dtype, tolerance in TOLERANCES.items()
        for what, test in tests.items()
    ]
    return all(outcomes)


def run(options: Namespace) -> int:
    packages = ", ".join(map(version_of, ("torch", "numba", "llvmlite", "numpy")))
    print(f"qtorch {__version__}, Python {platform.python_version()}, {packages}, {platform.platform()}")
    if options.compile:
        return compile_check.run(options.compile, options.algorithms)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # the cause is printed below
        device = backends.device_for(options.device)
        backend = backends.choose("auto", device, algorithms.resolve(algorithms.DEFAULT))
    print(f"Device: {_describe(device)}\nBackend: {backend.name} ({backend.reason})")
    if device.type == "cuda":
        problem = targets.obstacle(device)
    else:
        problem = readiness.why_torch_sees_no_gpu() if options.device == "auto" else None
    if problem:
        print(f"PROBLEM: {problem}")
    healthy = _agrees(backend.home, options.algorithms)
    if options.time:
        healthy &= timing.run(backend.home, options.algorithms or ["aqde", "de", "e4-esd"])
    return int(bool(problem) or not healthy)
