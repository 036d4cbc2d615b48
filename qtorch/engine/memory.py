"""The host's and the device's memory."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import torch


class TooLargeError(MemoryError, ValueError):
    """A request needs more memory than its device has."""


@cache
def _host_bytes() -> float:
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require(size: int, device: torch.device, what: str) -> None:
    """Refuse a request that cannot fit, before anything is allocated."""
    there = torch.cuda.get_device_properties(device).total_memory if device.type == "cuda" else _host_bytes()
    if size > 0.8 * there:
        raise TooLargeError(
            f"{what} would need {size / 1e9:,.1f} GB, and {device} has {there / 1e9:,.1f} GB; "
            "ask for less, or let qtorch.sweep work through the runs in chunks"
        )


@cache
def keep_freed_pages() -> None:
    """Spare an objective's temporaries their page faults, which can be half of a stepwise generation.

    glibc gives free memory back to the system once there is twice as much as the largest block freed so
    far, up to a block of 32 MB. This frees such a block, which is never touched.
    """
    torch.empty(31 * 2**20, dtype=torch.uint8, device="cpu")
