"""Launches kernels on torch tensors, which are passed by address and never copied."""

import torch

from .base import KernelError, Program, Target
from .cpu import CpuTarget
from .cuda import CudaTarget, cuda_obstacle

__all__ = ["CPU", "FAILURES", "HOST", "KernelError", "Program", "Target", "obstacle", "target_for"]

HOST = torch.device("cpu")
CPU = CpuTarget()
FAILURES: dict[torch.device, str] = {}  # devices whose kernels have failed in this process, and how


def obstacle(device: torch.device) -> str | None:
    """Why kernels cannot run on this device, or None if they can."""
    if device.type == "cuda":
        return cuda_obstacle()
    return None if device.type == "cpu" else f"there are no kernels for {device.type} devices"


def target_for(device: torch.device) -> Target:
    return CPU if device.type == "cpu" else CudaTarget(device)
