import pytest

import qtorch
from qtorch import Status
from qtorch.problems import bbob
from support import Spy, sphere

BOX = [(-5.0, 5.0)] * 5


def batch(how):
    return qtorch.Optimizer(BOX, **how).ask().shape[1]


@pytest.mark.parametrize("budget", [1, 7, 100, 333])
def test_a_budget_is_met_exactly(how, budget):
    spy = Spy()
    result = qtorch.minimize(spy, BOX, max_evals=budget, **how)
    assert spy.points.shape[1] == result.nfev == budget
    assert result.fun == sphere(spy.points).min()
    assert qtorch.minimize(bbob(1, 5), max_evals=budget, **how).nfev == budget


def test_each_run_has_its_own_budget_and_target(how):
    spy, size = Spy(), batch(how)
    result = qtorch.minimize(spy, BOX, runs=3, max_evals=[5, 1000, 200], target=[-1, 1e3, -1], **how)
    assert result.nfev.tolist() == [5, size, 200]
    assert result.status.tolist() == [Status.TARGET_MISSED, Status.TARGET_REACHED, Status.TARGET_MISSED]
    assert result.fun.tolist() == [
        sphere(spy.points[run, :count]).min() for run, count in enumerate(result.nfev)
    ]
    assert (spy.points.abs() <= 5).all()


def test_a_target_finer_than_the_dtype_warns_and_is_never_hit(how):
    with pytest.warns(RuntimeWarning, match="finer than float32"):
        result = qtorch.minimize(
            lambda x: 100 + 1e-6 * sphere(x), BOX, target=100 + 1e-8, max_evals=500, x0=[0.5] * 5, **how
        )
    assert result.fun == 100
    assert not result.success
