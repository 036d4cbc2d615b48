"""Why a machine's NVIDIA GPU cannot run the kernels, and what to do about it."""

import os
import shutil
import subprocess
from functools import cache
from typing import NamedTuple

import torch

from qtorch_kernels import compiler, cuda_driver
from qtorch_kernels.errors import cause_of

_TORCH_BUILDS = "https://pytorch.org/get-started/locally"
_OLDEST_DRIVERS = {11: 450, 12: 525, 13: 580}  # that run each CUDA of torch's
_OLDEST_CAPABILITY = 50  # 5.0, which is the oldest that CUDA 12 supports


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


def why_torch_sees_no_gpu() -> str | None:
    """None if it sees one, or the machine has none."""
    if torch.cuda.is_available() or (gpu := installed_gpu()) is None:
        return None
    cuda = _major(torch.version.cuda)
    driver = _major(gpu.driver)
    if not driver:
        return "nvidia-smi is installed but gets no answer from a GPU; reinstall NVIDIA's driver, or restart"
    if not cuda:
        return (
            f"this torch, {torch.__version__}, was built without CUDA and cannot use the {gpu.name}; "
            f"install a CUDA build from {_TORCH_BUILDS}"
        )
    if driver < _OLDEST_DRIVERS.get(cuda, 0):
        older = [major for major, oldest in _OLDEST_DRIVERS.items() if oldest <= driver]
        return (
            f"the driver, {gpu.driver}, is older than torch's CUDA {torch.version.cuda}; "
            f"update it to {_OLDEST_DRIVERS[cuda]} or later"
            + (f", or install a torch for CUDA {older[-1]} from {_TORCH_BUILDS}" if older else "")
        )
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return f"CUDA_VISIBLE_DEVICES={visible!r} hides the {gpu.name}; unset it"
    return f"torch cannot start CUDA on the {gpu.name}; torch.cuda.init() shows why"


def why_no_kernels(device: torch.device) -> str | None:
    """For a CUDA device that torch sees."""
    if torch.version.hip:
        return "there are no kernels for ROCm"
    if obstacle := compiler.obstacle("cuda"):
        return obstacle
    try:
        capability = cuda_driver.card(device.index or 0).capability
    except (OSError, AttributeError, RuntimeError) as error:
        return f"NVIDIA's driver does not answer ({cause_of(error)}); update or reinstall it"
    if capability < _OLDEST_CAPABILITY:
        return (
            f"the {torch.cuda.get_device_name(device)} is too old: it has compute capability "
            f"{capability / 10}, and the kernels need {_OLDEST_CAPABILITY / 10}; use device='cpu'"
        )
    return None
