"""Why a machine's NVIDIA GPU cannot run the kernels, and what to do about it."""

import importlib.util
import os
import shutil
import subprocess
from functools import cache
from importlib import metadata
from typing import NamedTuple

import numba
import torch

from .cuda import cause_of, kernels

_TORCH_BUILDS = "https://pytorch.org/get-started/locally"


class Toolkit(NamedTuple):
    driver: int  # the oldest that runs it
    capability: tuple[int, int]  # the oldest that it compiles for


TOOLKITS = {12: Toolkit(525, (5, 0)), 13: Toolkit(580, (7, 5))}


class Gpu(NamedTuple):
    name: str
    driver: str


@cache
def installed_gpu() -> Gpu | None:
    """The first that the driver knows of, whether or not torch sees it."""
    if not (program := shutil.which("nvidia-smi")):
        return None
    try:
        query = [program, "--query-gpu=name,driver_version", "--format=csv,noheader"]
        listed = subprocess.run(query, capture_output=True, text=True, timeout=20, check=True).stdout
        name, driver = listed.splitlines()[0].rsplit(",", 1)
    except (OSError, subprocess.SubprocessError, IndexError, ValueError):
        return Gpu("an NVIDIA GPU", "")
    return Gpu(name.strip(), driver.strip())


def _major(version: str | None) -> int:
    first = (version or "").partition(".")[0]
    return int(first) if first.isdigit() else 0


def _install(cuda: int) -> str:
    if cuda not in TOOLKITS:
        return "install this package's cuda12 or cuda13 extra, to match torch.version.cuda"
    return f'run pip install ".[cuda{cuda}]" in the clone of qtorch'


def why_torch_sees_no_gpu() -> str | None:
    """None if it sees one, or the machine has none."""
    if torch.cuda.is_available() or (gpu := installed_gpu()) is None:
        return None
    cuda, driver = _major(torch.version.cuda), _major(gpu.driver)
    if not driver:
        return "nvidia-smi is installed but gets no answer from a GPU; reinstall NVIDIA's driver, or restart"
    if not cuda:
        return (
            f"this torch, {torch.__version__}, was built without CUDA and cannot use the {gpu.name}; "
            f"install a CUDA build from {_TORCH_BUILDS}"
        )
    if cuda in TOOLKITS and driver < TOOLKITS[cuda].driver:
        older = [major for major, toolkit in TOOLKITS.items() if toolkit.driver <= driver]
        return (
            f"the driver, {gpu.driver}, is older than torch's CUDA {torch.version.cuda}; "
            f"update it to {TOOLKITS[cuda].driver} or later"
            + (f", or install a torch for CUDA {older[-1]} from {_TORCH_BUILDS}" if older else "")
        )
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return f"CUDA_VISIBLE_DEVICES={visible!r} hides the {gpu.name}; unset it"
    return f"torch cannot start CUDA on the {gpu.name}; torch.cuda.init() shows why"


def _extra() -> int:
    """The CUDA version of the installed extra."""
    try:
        return _major(metadata.version("cuda-bindings"))
    except metadata.PackageNotFoundError:
        return 0


@cache
def why_no_compiler() -> str | None:
    if torch.version.hip:
        return "there are no kernels for ROCm"
    cuda = _major(torch.version.cuda)
    if cuda and cuda not in TOOLKITS:
        return f"there are no kernels for torch's CUDA {cuda}; get one for CUDA 12 or 13 at {_TORCH_BUILDS}"
    if importlib.util.find_spec("numba_cuda") is None:  # `numba.cuda` is then Numba's own older target
        return f"numba-cuda is not installed; {_install(cuda)}"
    if cuda and _extra() != cuda:
        return f"the installed extra is for CUDA {_extra()}, and torch is for CUDA {cuda}; {_install(cuda)}"
    if numba.config.ENABLE_CUDASIM:
        return "NUMBA_ENABLE_CUDASIM is set, which switches off the CUDA compiler; unset it"
    try:
        kernels().toolchain()
    except Exception as error:
        return f"numba-cuda or its CUDA compiler does not load ({cause_of(error)}); {_install(cuda)}"
    return None


def why_no_kernels(device: torch.device) -> str | None:
    """For a CUDA device that torch sees."""
    if obstacle := why_no_compiler():
        return obstacle
    found = torch.cuda.get_device_capability(device)
    if found >= (least := TOOLKITS[_extra()].capability):
        return None
    older = [major for major, toolkit in TOOLKITS.items() if toolkit.capability <= found]
    return (
        f"the {torch.cuda.get_device_name(device)} is too old for CUDA {_extra()}: it has compute capability "
        f"{found[0]}.{found[1]}, and needs {least[0]}.{least[1]}; "
    ) + (
        f"install a torch for CUDA {older[-1]} from {_TORCH_BUILDS}, and {_install(older[-1])}"
        if older
        else "use device='cpu'"
    )
