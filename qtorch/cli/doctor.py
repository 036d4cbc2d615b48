"""Say which backend will be used and why, and check it against the reference."""

import platform
from argparse import ArgumentParser, Namespace
from importlib import metadata

import torch

from qtorch_kernels.lanes.types import CPU_WIDTH

from .. import __version__, algorithms, checks, problems
from ..engine import backends
from ..engine.agreement import TOLERANCES, generation_gap
from ..engine.minimize import minimize
from . import compile_check, values


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--device", default="auto", help="a torch device (default: a GPU if there is one)")
    parser.add_argument(
        "--compile",
        type=values.words,
        metavar="sm_80",
        help="compile every CUDA kernel for these architectures; needs no GPU",
    )
    parser.add_argument("--algorithms", type=values.words, help="with --compile: only the kernels of these")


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


def run(options: Namespace) -> int:
    packages = ", ".join(map(_version, ("torch", "numba", "numba-cuda")))
    print(f"qtorch {__version__}, Python {platform.python_version()}, {packages}")
    if options.compile:
        return compile_check.run(options.compile, options.algorithms)
    device = backends.device_for(options.device)
    if device.type == "cuda":
        print(f"Device: {device}, {torch.cuda.get_device_name(device)}")
    else:
        why = "" if torch.cuda.is_available() else "; torch sees no CUDA GPU"
        print(f"Device: {device}, {torch.get_num_threads()} threads of {CPU_WIDTH} lanes{why}")
    backend = backends.choose("auto", device, algorithms.resolve(algorithms.DEFAULT))
    print(f"Backend: {backend.name} ({backend.reason})")
    healthy, twins = True, ["de", *algorithms.QDE_VARIANTS]
    for dtype, tolerance in TOLERANCES.items():
        gaps = {
            f"one generation of {len(twins)} algorithms against the torch reference": float(
                torch.tensor([generation_gap(name, 7, dtype, backend.home) for name in twins]).max()
            ),
            "24 fused BBOB functions against the CPU in float64": _fused_gap(backend.home, dtype),
        }
        for what, gap in gaps.items():
            healthy &= gap <= tolerance
            print(
                f"{'ok' if gap <= tolerance else 'FAILED'}: {checks.DTYPES[dtype]}, "
                f"{what}: largest gap {gap:.1e}"
            )
    return int(not healthy)
