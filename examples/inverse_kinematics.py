"""Joint angles of a seven-joint arm for 4,096 targets in one call: each run gets its own target."""

import math
import time

import torch
from torch import Tensor

import qtorch

LINKS = (
    0.34,
    0.0,
    0.4,
    0.0,
    0.4,
    0.0,
    0.126,
)  # metres along z after each joint; joints turn about z, y, z, ...
LIMITS = [(-math.radians(degrees), math.radians(degrees)) for degrees in (170, 120, 170, 120, 170, 120, 175)]


def hand(angles):  # noqa: ANN001, ANN201 (one point in a kernel, or one row of NumPy)
    """Where the hand is. The arm's orientation is the quaternion (w, x, y, z)."""
    w, x, y, z, px, py, pz = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for joint in range(7):
        c, s = math.cos(0.5 * angles[joint]), math.sin(0.5 * angles[joint])
        if joint % 2:
            w, x, y, z = w * c - y * s, x * c - z * s, y * c + w * s, z * c + x * s
        else:
            w, x, y, z = w * c - z * s, x * c + y * s, y * c - x * s, z * c + w * s
        px += LINKS[joint] * 2 * (x * z + w * y)
        py += LINKS[joint] * 2 * (y * z - w * x)
        pz += LINKS[joint] * (1 - 2 * (x * x + y * y))
    return px, py, pz


@qtorch.fused
def miss(angles, target):  # noqa: ANN001, ANN201
    x, y, z = hand(angles)
    return math.sqrt((x - target[0]) ** 2 + (y - target[1]) ** 2 + (z - target[2]) ** 2)


def main(count: int = 4096) -> Tensor:
    low, high = torch.tensor(LIMITS).T
    poses = low + (high - low) * torch.rand(count, 7, generator=torch.Generator().manual_seed(0))
    targets = torch.tensor([hand(pose) for pose in poses.tolist()])  # so that all can be reached
    started = time.perf_counter()
    result = qtorch.minimize(miss.with_data(targets), LIMITS, runs=count, seed=0, target=1e-4, device="auto")
    print(f"{result.success.sum()} of {count} targets within 0.1 mm in {time.perf_counter() - started:.1f} s")
    return (torch.tensor([hand(pose) for pose in result.x.tolist()]) - targets).norm(dim=-1)


if __name__ == "__main__":
    main()
