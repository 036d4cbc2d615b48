import math

import pytest
import torch
from torch.testing import assert_close

import qtorch
from qtorch.engine import stepwise

BOX, EXACT = [(-3, 3)] * 3, {"seed": 0, "dtype": torch.float64}


@qtorch.fused
def height(x, slope):
    return slope[0] * x[0] + x[1] + x[2]


@qtorch.fused
def ball(x, radius):
    return x[0] * x[0] + x[1] * x[1] + x[2] * x[2] - radius[0] * radius[0]


@qtorch.fused
def level(x):
    return x[1] - x[2] if x[0] > 0 else x[2] - x[1]


RADII = torch.linspace(0.5, 2, 6).double()[:, None]
LIMITS = [ball.with_data(RADII), qtorch.Equality(level, 1e-3)]


@pytest.mark.parametrize("maximize", [False, True])
def test_they_are_solved_inside_the_kernel(maximize, monkeypatch):
    monkeypatch.delattr(stepwise, "_measured")
    result = qtorch.minimize(
        height.with_data([2.0]), BOX, constraints=LIMITS, runs=6, maximize=maximize, **EXACT
    )
    assert result.success.all()
    assert_close(result.fun, (1 if maximize else -1) * math.sqrt(6) * RADII[:, 0], atol=1e-6, rtol=0)


@pytest.mark.parametrize("name", ["de", "hs"])
def test_they_give_what_stepwise_ones_do_on_each_target(name, use_target):
    options = {"algorithm": name, "runs": 6, "max_evals": 90} | EXACT
    stepped = qtorch.minimize(height.with_data([2.0]), BOX, constraints=[*LIMITS, lambda x: x - 9], **options)
    fused = qtorch.minimize(height.with_data([2.0]), BOX, constraints=LIMITS, device=use_target(), **options)
    assert_close((fused.x.cpu(), fused.violation.cpu()), (stepped.x, stepped.violation))


def test_a_constraint_may_guard_the_objective(recwarn):
    @qtorch.fused
    def guarded(x):
        if x[0] < 1:
            raise ValueError("too small")
        return x[0]

    result = qtorch.minimize(
        guarded, BOX, constraints=qtorch.fused(lambda x: 1 - x[0]), max_evals=4000, **EXACT
    )
    assert result.success and result.fun.item() == pytest.approx(1, abs=1e-4) and not recwarn


def test_faulty_ones_are_named():
    with pytest.raises(ValueError, match="not a bool"):
        qtorch.minimize(level, BOX, constraints=qtorch.fused(lambda x: x[0] < 1))
    with pytest.raises(ValueError, match="6 rows, and there are 2 runs"):
        qtorch.minimize(level, BOX, constraints=LIMITS, runs=2)
