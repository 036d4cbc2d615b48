import copy

import pytest
import torch

import qtorch
from support import sphere

BOX = [(-5, 5)] * 3


def test_ask_and_tell_keep_their_turns():
    optimizer = qtorch.Optimizer(BOX, seed=0, max_generations=0)
    with pytest.raises(RuntimeError, match="ask"):
        optimizer.tell(torch.zeros(1, 30))
    assert optimizer.result().status == qtorch.Status.RUNNING
    x = optimizer.ask()
    assert x.is_contiguous()
    with pytest.raises(ValueError, match="shape"):
        optimizer.tell(torch.zeros(3))
    assert torch.equal(x, optimizer.ask())
    optimizer.tell(sphere(x))
    with pytest.raises(RuntimeError, match="done"):
        optimizer.ask()


def test_a_copied_optimizer_is_independent():
    first = qtorch.Optimizer([(0, 1)] * 3, seed=0)
    points = first.ask()
    second = copy.deepcopy(first)
    second.tell(points.sum(-1))
    assert (first.result().nfev, second.result().nfev) == (0, 32)
