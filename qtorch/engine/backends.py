"""Chooses the device, the dtype, and the code that steps a batch."""

from typing import NamedTuple

import torch

from .. import checks, targets
from ..algorithms import Algorithm, has_reference
from ..arguments import Device, Dtype
from ..targets import KernelError, Target, readiness

BACKENDS = ("auto", "kernels", "torch")


class Backend(NamedTuple):
    target: Target | None  # None for the torch reference
    home: torch.device  # where the state lives
    reason: str

    @property
    def name(self) -> str:
        return "torch" if self.target is None else "kernels"


def _tensors(*arguments: object) -> list[torch.Tensor]:
    found = [argument for argument in arguments if isinstance(argument, torch.Tensor)]
    nested = [
        argument
        for argument in arguments
        if isinstance(argument, list | tuple) and not checks.is_plain(argument)
    ]
    return found + [tensor for entries in nested for tensor in _tensors(*entries)]


def device_for(device: Device | None, *given: object) -> torch.device:
    """The one asked for, else that of the tensors given, else torch's default."""
    if device is None:
        devices = [tensor.device for tensor in _tensors(*given)]
        device = next(
            (each for each in devices if each.type != "cpu"),
            devices[0] if devices else torch.get_default_device(),
        )
    elif isinstance(device, str) and (device := device.strip().lower()) == "auto":
        device = "cuda" if torch.cuda.is_available() else "cpu"
        if cause := readiness.why_torch_sees_no_gpu():
            checks.warn(f"the CPU is used, because {cause}")
    try:
        chosen = torch.device(device)
        return targets.HOST if chosen.type == "cpu" else torch.empty(0, device=chosen).device
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        cause = readiness.why_torch_sees_no_gpu() if str(device).startswith("cuda") else None
        raise ValueError(
            f"cannot use the device {device!r}: {cause or str(error).splitlines()[0][:200]}"
        ) from None


def dtype_for(dtype: Dtype | None, *given: object, default: torch.dtype | None = None) -> torch.dtype:
    """The one asked for, else the widest of the tensors given, else torch's default."""
    if dtype is None:
        dtypes = [tensor.dtype for tensor in _tensors(*given) if tensor.is_floating_point()]
        dtype = max(dtypes, key=lambda each: each.itemsize, default=default or torch.get_default_dtype())
    return checks.dtype_of(dtype)


def widest_dtype(device: torch.device) -> torch.dtype:
    return torch.float32 if device.type == "mps" else torch.float64


def require_dtype(dtype: torch.dtype, device: torch.device) -> None:
    if dtype.itemsize > widest_dtype(device).itemsize:
        raise ValueError(f"{device} has no float64; use dtype=torch.float32, or device='cpu'")


def _fallback(device: torch.device, algorithm: Algorithm, compiled: bool, reason: str) -> Backend:
    if has_reference(algorithm) and (not compiled or algorithm.kernel is None):
        return Backend(None, device, f"{reason}, so the torch reference runs on {device}")
    if cause := targets.obstacle(targets.HOST) or (device.type == "cpu" and reason):
        raise KernelError(cause)
    return Backend(
        targets.CPU, targets.HOST, f"{reason}, so the CPU kernels run and hand their points to {device}"
    )


def choose(backend: str, device: torch.device, algorithm: Algorithm, compiled: bool = False) -> Backend:
    checks.one_of("backend", backend, BACKENDS)
    if backend == "torch":
        if not has_reference(algorithm):
            raise ValueError(f"backend='torch' runs only DE and QDE, not {algorithm.preset}")
        return Backend(None, device, "the torch reference was asked for")
    obstacle = targets.obstacle(device)
    if obstacle and backend == "kernels":
        raise ValueError(f"backend='kernels' cannot run on {device}: {obstacle}")
    if obstacle and algorithm.kernel is None:  # torch is its own language, so this needs no warning
        return _fallback(device, algorithm, compiled, obstacle)
    if backend == "auto" and (reason := obstacle or targets.FAILURES.get(device)):
        fallback = _fallback(device, algorithm, compiled, reason)
        targets.give_up(device, reason)
        return fallback
    return Backend(targets.target_for(device), device, f"there are kernels for {device}")


def after_failure(
    error: KernelError, failed: Target, device: torch.device, algorithm: Algorithm, compiled: bool
) -> Backend:
    """What `backend="auto"` runs once a kernel has failed."""
    if failed.device != device:  # it was the fallback already
        raise error
    fallback = _fallback(device, algorithm, compiled, str(error))
    targets.survive(failed, error)
    return fallback
