"""The host's and the device's memory."""

import ctypes
import math
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import torch

_USABLE = 0.8  # of the memory. The rest is for temporaries, and for the objective


class TooLargeError(MemoryError, ValueError):
    """A request needs more memory than its device has."""


def _physical_bytes() -> float:
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # a MEMORYSTATUSEX, which starts with its own size
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else math.inf
    with suppress(ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return math.inf


@cache
def _installed_bytes() -> float:
    limits = [_physical_bytes()]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def _host_bytes() -> float:
    """With a cap on the process, as `ulimit` or a cluster sets one, what is left under it."""
    limits = [_installed_bytes()]
    with suppress(ImportError, OSError):
        import resource

        for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(cap)
                limits[-1] -= (
                    int(Path("/proc/self/statm").read_text().split()[field]) * resource.getpagesize()
                )
    return min(limits)


def require(size: float, device: torch.device | None, what: str, cure: str = "ask for less") -> None:
    """Refuse a request that cannot fit, before anything is allocated. No device means the host."""
    on_gpu = device is not None and device.type == "cuda"
    there = torch.cuda.get_device_properties(device).total_memory if on_gpu else _host_bytes()
    if size > _USABLE * there:
        raise TooLargeError(
            f"{what} would need {size / 1e9:,.1f} GB of memory, "
            f"and {device or 'cpu'} has {there / 1e9:,.1f} GB; {cure}"
        )


@cache
def keep_freed_pages() -> None:
    """Spare an objective's temporaries their page faults, which can be half of a stepwise generation.

    glibc gives free memory back to the system once there is twice as much as the largest block freed so
    far, up to a block of 32 MB. This frees such a block, which is never touched.
    """
    torch.empty(31 * 2**20, dtype=torch.uint8, device="cpu")
