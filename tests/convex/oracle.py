"""Quaternion problems in CVXPY."""

import cvxpy as cp
import numpy as np
import torch

from qtorch import convex as c


def normal(seed, *shape):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


def left(a):
    """Equation 28 of the paper, without our code."""
    w, x, y, z = a.numpy().transpose(2, 0, 1)
    return np.block([[w, -x, -y, -z], [x, w, -z, y], [y, z, w, -x], [z, -y, x, w]])


def image(matrices, q):
    signs = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
    return sum(left(a) * np.repeat(s, q.shape[0]) for a, s in zip(matrices, signs, strict=False)) @ cp.vec(
        q, "F"
    )


def stacked(y):
    return y.numpy().ravel("F")


def misfit(matrices, q, y):
    return cp.sum_squares(image(matrices, q) - stacked(y)) / 2


def optimum(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), constraints).solve("CLARABEL")


def l1(q):
    return cp.sum(cp.norm(q, axis=1))


AFFINE = normal(5, 2, 2, 8, 4), normal(6, 2, 4)
SETS = {
    "none": (None, lambda q: []),
    "pure": ("pure", lambda q: [q[:, 0] == 0]),
    "non-negative": ("non-negative", lambda q: [q >= 0]),
    "cone": (c.Cone(), lambda q: [cp.norm(q[:, 1:], axis=1) <= q[:, 0]]),
    "ball": (c.Ball(0.1), lambda q: [cp.norm(q, "fro") <= 0.1]),
    "affine": (
        c.Affine(c.WidelyLinear(*AFFINE[0]), AFFINE[1]),
        lambda q: [image(AFFINE[0], q) == stacked(AFFINE[1])],
    ),
}
