"""Say which backend will be used and why, and check it against the reference."""

import platform
import warnings
from argparse import ArgumentParser, Namespace
from importlib import metadata

import torch

from qtorch_kernels.lanes.types import CPU_WIDTH

from .. import __version__, algorithms, checks, problems, targets
from ..algorithms.reference import PROPOSALS
from ..engine import backends
from ..engine.agreement import TOLERANCES, generation_gap
from ..engine.minimize import minimize
from ..targets import readiness
from . import compile_check, timing, values


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--device", default="auto", help="a torch device (default: a GPU if there is one)")
    parser.add_argument(
        "--compile",
        type=values.words,
        metavar="sm_80",
        help="compile every CUDA kernel for these architectures; needs no GPU",
    )
    parser.add_argument("--algorithms", type=values.words, help="check, time or compile only these")
    parser.add_argument("--time", action="store_true", help="also time the device, in a table for a report")


def _version(package: str) -> str:
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"no {package}"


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


def _describe(device: torch.device) -> str:
    if device.type != "cuda":
        why = "" if torch.cuda.is_available() else "; torch sees no CUDA GPU"
        return f"{device}, {torch.get_num_threads()} threads of {CPU_WIDTH} lanes{why}"
    (major, minor), gpu = torch.cuda.get_device_capability(device), readiness.installed_gpu()
    driver = f", driver {gpu.driver}" if gpu else ""
    name = torch.cuda.get_device_name(device)
    return f"{device}, {name}, sm_{major}{minor}, CUDA {torch.version.cuda}{driver}"


def _agrees(device: torch.device, names: list[str]) -> bool:
    healthy = True
    twins = [name for name in names if algorithms.resolve(name).family in PROPOSALS] or ["de"]
    for dtype, tolerance in TOLERANCES.items():
        gaps = {
            f"one generation of {len(twins)} algorithms against the torch reference": float(
                torch.tensor([generation_gap(name, 7, dtype, device) for name in twins]).max()
            ),
            "24 fused BBOB functions against the CPU in float64": _fused_gap(device, dtype),
        }
        for what, gap in gaps.items():
            healthy &= gap <= tolerance
            print(
                f"{'ok' if gap <= tolerance else 'FAILED'}: {checks.DTYPES[dtype]}, "
                f"{what}: largest gap {gap:.1e}"
            )
    return healthy


def run(options: Namespace) -> int:
    packages = ", ".join(map(_version, ("torch", "numba", "numba-cuda")))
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
    healthy = _agrees(backend.home, options.algorithms or ["de", *algorithms.QDE_VARIANTS])
    if options.time:
        healthy &= timing.run(backend.home, options.algorithms or ["aqde", "de", "e4-esd"])
    return int(bool(problem) or not healthy)
