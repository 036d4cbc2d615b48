"""Launches kernels on torch tensors, which are passed by address and never copied."""

from collections.abc import Callable
from typing import TypeVar

import torch

from .. import checks
from .base import KernelError, Program, Target
from .cpu import CpuTarget
from .cuda import CudaTarget
from .readiness import why_no_kernels

__all__ = [
    "CPU",
    "FAILURES",
    "HOST",
    "KernelError",
    "Program",
    "Target",
    "give_up",
    "obstacle",
    "on_device_or_host",
    "target_for",
]

T = TypeVar("T")
HOST = torch.device("cpu")
CPU = CpuTarget()
FAILURES: dict[torch.device, str] = {}  # devices whose kernels have failed in this process, and how


def obstacle(device: torch.device) -> str | None:
    """Why kernels cannot run on this device, or None if they can."""
    if device.type == "cuda":
        return why_no_kernels(device)
    return None if device.type == "cpu" else f"there are no kernels for {device.type} devices"


def target_for(device: torch.device) -> Target:
    return CPU if device.type == "cpu" else CudaTarget(device)


def give_up(device: torch.device, cause: str) -> None:
    """Try this device's kernels no more. Whoever has a GPU that could run them hears of it, once."""
    if device not in FAILURES and device.type == "cuda":
        checks.warn(f"the CPU kernels or plain torch stand in for the kernels of {device}, because {cause}")
    FAILURES.setdefault(device, cause)


def on_device_or_host(device: torch.device, work: Callable[[torch.device], T]) -> T:
    """Do work with a device's kernels, or with the CPU's if it has none or they fail."""
    if device.type != "cpu":
        try:
            if not (cause := FAILURES.get(device) or obstacle(device)):
                return work(device)
        except KernelError as error:
            cause = str(error)
        give_up(device, cause)
    return work(HOST)
