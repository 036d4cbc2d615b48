import math

import torch

import qtorch
from qtorch import Status
from support import Spy, sphere

BOX = [(-5.0, 5.0)] * 5


def test_a_run_that_sees_only_nan_says_so(how):
    spy = Spy(lambda x: sphere(x) * torch.tensor([[1.0], [math.nan]]))
    result = qtorch.minimize(spy, BOX, runs=2, max_evals=3000, target=-1.0 * torch.tensor([-1e3, 1]), **how)
    assert result.success.tolist() == [True, False]
    assert result.status[1] == Status.NO_FINITE_VALUE
    assert "NaN" in result.message[1]
    assert result.best.run == 0
    assert spy.points.isfinite().all()


def test_maximising(how):
    result = qtorch.minimize(lambda x: -sphere(x), BOX, maximize=True, runs=3, max_evals=300, **how)
    mirror = qtorch.minimize(sphere, BOX, runs=3, max_evals=300, **how)
    assert torch.equal(result.x, mirror.x)
    assert torch.equal(result.history, -mirror.history)
    assert result.best.fun == result.fun.max()
