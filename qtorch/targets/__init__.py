"""Launches kernels on torch tensors, which are passed by address and never copied."""

from collections.abc import Callable
from typing import TypeVar

import torch

from qtorch_kernels import compiler, cuda_driver
from qtorch_kernels.errors import DeviceFaultError, FunctionError, KernelError

from .. import checks
from .base import Program, Target, paced
from .cpu import CpuTarget
from .cuda import CudaTarget
from .readiness import why_no_kernels

__all__ = [
    "CPU",
    "FAILURES",
    "HOST",
    "DeviceFaultError",
    "KernelError",
    "Program",
    "Target",
    "give_up",
    "obstacle",
    "on_device_or_host",
    "paced",
    "slow_float64",
    "survive",
    "target_for",
    "tell_once",
]

T = TypeVar("T")
HOST = torch.device("cpu")
CPU = CpuTarget()
FAILURES: dict[torch.device, str] = {}  # devices whose kernels have failed in this process, and how
TOLD: set[str] = set()
_SLOW_FLOAT64 = 16  # times. Cards for computing have 2 or 3, and the others 32 or 64


def obstacle(device: torch.device) -> str | None:
    """Why kernels cannot run on this device, or None if they can."""
    if device.type == "cuda":
        return why_no_kernels(device)
    return (
        compiler.obstacle("cpu")
        if device.type == "cpu"
        else f"there are no kernels for {device.type} devices"
    )


def target_for(device: torch.device) -> Target:
    return CPU if device.type == "cpu" else CudaTarget(device)


def tell_once(message: str | None) -> None:
    if message and message not in TOLD:
        TOLD.add(message)
        checks.warn(message)


def slow_float64(device: torch.device) -> str | None:
    """What to tell a user for whom we have chosen float64 on this device, if that is costly."""
    if device.type != "cuda" or obstacle(device):
        return None
    if (slowdown := cuda_driver.card(device.index).float64_slowdown) < _SLOW_FLOAT64:
        return None
    return (
        f"qtorch chose float64, whose arithmetic is {slowdown} times slower than float32's on the "
        f"{torch.cuda.get_device_name(device)}; where float32 is exact enough, pass dtype=torch.float32 "
        "(on the command line, --dtype float32)"
    )


def give_up(device: torch.device, cause: str) -> None:
    """Try this device's kernels no more. Whoever has a device that could run them hears of it, once."""
    if device not in FAILURES and device.type in ("cpu", "cuda"):
        stand_ins = "plain torch stands" if device.type == "cpu" else "the CPU kernels or plain torch stand"
        checks.warn(f"{stand_ins} in for the kernels of {device}, because {cause}")
    FAILURES.setdefault(device, cause)


def survive(target: Target, error: KernelError) -> None:
    """Take note of a failure, so that the work can go on elsewhere. After a fault it cannot."""
    if isinstance(error, DeviceFaultError):
        raise error
    target.finish()  # a launch also fails if an earlier kernel has
    if isinstance(error, FunctionError):
        checks.warn(f"the CPU's kernels stand in for those of {target.device} in this call, because {error}")
    else:
        give_up(target.device, str(error))


def on_device_or_host(device: torch.device, work: Callable[[Target], T]) -> T:
    """Do work with a device's kernels, or with the CPU's if it has none or they fail."""
    if device.type == "cpu":
        return work(CPU)
    if cause := FAILURES.get(device) or obstacle(device):
        give_up(device, cause)
        return work(CPU)
    target = target_for(device)
    try:
        return work(target)
    except KernelError as error:
        survive(target, error)
    return work(CPU)
