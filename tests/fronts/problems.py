import moocore
import numpy as np
import torch

BOX = [(-2, 2)] * 3


def two_wells(x):
    """The front runs from (0, 3) to (3, 0), along the diagonal from 0 to 1."""
    return torch.stack((x.square().sum(-1), (x - 1).square().sum(-1)), -1)


def share_of_wells(front):
    t = np.linspace(0, 1, 10_001)
    whole = moocore.hypervolume(3 * np.stack((t**2, (1 - t) ** 2), 1), ref=[3.3, 3.3])
    return front.hypervolume([3.3, 3.3]) / whole


def same(a, b, rows=slice(None)):
    pairs = (
        (getattr(a, name)[rows].cpu(), getattr(b, name).cpu())
        for name in ("x", "fun", "count", "violation", "nfev")
    )
    return all(torch.equal(first.nan_to_num(), second.nan_to_num()) for first, second in pairs)


def rows_of(front, run=0):
    count = front.count[run]
    return front.x[run, :count], front.fun[run, :count]
