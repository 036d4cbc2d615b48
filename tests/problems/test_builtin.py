import math

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import qtorch
from qtorch.problems import bbob, classic


def test_classic_functions_follow_their_formulas():
    x = torch.from_numpy(np.random.default_rng(0).uniform(-5, 5, (3, 40, 6)))
    z = x - 1.024
    assert_close(classic("sphere", 6, 0.1)(x), z.square().sum(-1))
    assert_close(classic("rastrigin", 6, 0.1)(x), (z * z + 10 - 10 * torch.cos(2 * math.pi * z)).sum(-1))


def test_shapes():
    problem = bbob(7, 3)
    assert problem([0, 1, 2]).shape == ()
    assert problem(torch.zeros(0, 3)).shape == (0,)
    assert problem(torch.zeros(3, 70, 2).movedim(0, -1)).shape == (70, 2)
    assert problem.bounds.tolist() == [[-5, 5]] * 3


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: bbob(25, 3), "function must be at most 24"),
        (lambda: bbob(1, 1), "dim .* at least 2"),
        (lambda: bbob(1, 3, 0), "instance"),
        (lambda: bbob(1, 3)(torch.zeros(4)), r"\(\.\.\., 3\), not \(4,\)"),
        (lambda: classic("rastrigen", 3), "did you mean 'rastrigin'"),
        (lambda: classic("sphere", 3, 2), "shift"),
        (lambda: qtorch.minimize(bbob(1, 3), [(0, 1)]), "1 coordinates"),
    ],
)
def test_bad_arguments(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
