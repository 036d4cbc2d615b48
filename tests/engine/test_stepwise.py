import pytest
import torch

import qtorch
from support import same, sphere

BOX = [(-5.0, 5.0)] * 5


@pytest.mark.parametrize("enabled", [True, False])
def test_grad_mode_is_the_callers(how, enabled):
    weight = torch.ones(5, requires_grad=True)

    def training(x):
        assert torch.is_grad_enabled() == enabled
        if enabled:
            sphere(x.requires_grad_() * weight).sum().backward()
        return sphere(x * weight)

    with torch.set_grad_enabled(enabled):
        result = qtorch.minimize(training, BOX, max_evals=200, **how)
    assert not result.fun.requires_grad
    assert same(result, qtorch.minimize(sphere, BOX, max_evals=200, **how))


def test_an_objective_may_overwrite_its_points(how):
    result = qtorch.minimize(lambda x: x.square_().sum(-1), BOX, max_evals=200, **how)
    assert same(result, qtorch.minimize(sphere, BOX, max_evals=200, **how))
