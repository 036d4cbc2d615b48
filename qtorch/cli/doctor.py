"""Say which backend will be used and why, and check it against the reference."""

import platform
import re
from argparse import ArgumentParser, Namespace
from importlib import metadata

import torch

from qtorch_kernels.lanes.types import CPU_WIDTH

from .. import __version__, algorithms, checks, problems, targets
from ..engine import backends
from ..engine.agreement import TOLERANCES, generation_gap
from ..engine.minimize import minimize
from ..targets import inspection
from ..targets.cuda import cause_of
from . import values


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--device", default="auto", help="a torch device (default: a GPU if there is one)")
    parser.add_argument(
        "--compile",
        type=values.words,
        metavar="sm_80",
        help="compile every CUDA kernel for these architectures; needs no GPU",
    )


def _version(package: str) -> str:
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"no {package}"


def _compile(architectures: list[str]) -> int:
    for architecture in architectures:
        if not re.fullmatch(r"sm_\d{2,3}", architecture):
            raise ValueError(f"--compile takes architectures such as sm_80, not {architecture!r}")
    if obstacle := targets.obstacle(torch.device("cuda")):
        raise ValueError(obstacle)
    failures, kernels = 0, {each.kernel for each in algorithms.PRESETS.values()}
    print(f"{'kernel':32}{'arch':8}registers  spilled bytes  float64 ops  shared bytes at Np 32, D 16")
    for kernel in inspection.every_kernel(sorted(kernels)):
        for architecture in architectures:
            try:
                found = inspection.inspect(kernel, architecture)
            except Exception as error:
                print(f"{kernel.name:32}{architecture:8}FAILED: {cause_of(error)}", flush=True)
                failures += 1
                continue
            row = f"{found.registers:9}{found.spilled:15}{found.doubles:13}{_shared_bytes(kernel.name):14}"
            print(f"{kernel.name:32}{architecture:8}{row}", flush=True)
    return int(failures > 0)


def _shared_bytes(kernel: str) -> int:
    """Shared memory is sized at launch, so this is for one example."""
    from ..engine.batch import state_size
    from ..engine.space import Space

    name, objective, dtype = kernel.split()
    if name == "evaluate" or objective == "stepwise":
        return 0
    algorithm = next(each for each in algorithms.PRESETS.values() if each.kernel.name == name)
    state = state_size(algorithm, Space([(0, 1)] * 16, None, checks.dtype_of(dtype)))
    return inspection.shared_bytes(state, 16, 32, objective, dtype)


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
        return _compile(options.compile)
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
                f"{'ok' if gap <= tolerance else 'FAILED'}: {checks.DTYPES[dtype]}, {what}: largest gap {gap:.1e}"
            )
    return int(not healthy)
