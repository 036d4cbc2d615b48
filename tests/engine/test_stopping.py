import pytest
import torch

import qtorch
from qtorch import Status
from qtorch.problems import bbob
from support import (
    Spy,
    sphere,
)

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
    spy, size = Spy(), 8 if how["algorithm"] == "aqde" else batch(how)  # of its first step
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


@pytest.mark.parametrize("name", ["aqde", "aqde-es", "aqde-de"])
@pytest.mark.parametrize("fun", [lambda x: sphere(x - 1) + 5, lambda x: (x - 1).abs().sum(-1) + 5])
def test_a_run_that_keeps_finding_one_optimum_has_converged(name, fun):
    options = {
        "algorithm": name,
        "runs": 6,
        "seed": 0,
        "max_evals": 10**6,
        "tol": 1e-4,
        "dtype": torch.float64,
    }
    result = qtorch.minimize(fun, [(-5, 5)] * 3, **options)
    assert (result.status == qtorch.Status.CONVERGED).all() and result.success.all()
    assert result.nfev.max() < 200_000 and result.fun.max() < 5 + 1e-4 and "converged" in result.message[0]


def test_a_converged_run_is_the_start_of_a_longer_one_and_can_go_on():
    problem, options = qtorch.problems.bbob(1, 4), {"runs": 5, "seed": 0}
    early = qtorch.minimize(problem, tol=1e-6, **options)
    assert early.nfev.max() < 40_000
    assert torch.equal(early.x, qtorch.minimize(problem, max_evals=early.nfev, **options).x)
    assert not qtorch.minimize(problem, tol=1e-6, target=problem.f_opt - 1, **options).success.any()
    first = qtorch.Optimizer(problem.bounds, tol=1e-6, **options)
    while not first.done:
        first.tell(problem(first.ask()))
    for tol in (1e-6, None):
        (second := qtorch.Optimizer(problem.bounds, tol=tol, **options)).load_state_dict(first.state_dict())
        assert second.done == (tol is not None)


@pytest.mark.parametrize("fun", [sphere, qtorch.problems.bbob(24, 3)])
def test_a_time_limit_keeps_the_best_so_far(fun):
    result = qtorch.minimize(fun, [(-5, 5)] * 3, runs=2, max_evals=10**11, max_seconds=0)
    assert (result.status == qtorch.Status.OUT_OF_TIME).all() and result.fun.isfinite().all()
    assert qtorch.minimize(fun, [(-5, 5)] * 3, max_evals=64, max_seconds=1e9).success


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tol": -1}, "tol"),
        ({"max_seconds": [1, 2]}, "max_seconds"),
        ({"tol": 0, "algorithm": "de"}, "restarts"),
    ],
)
def test_bad_limits(options, cause):
    with pytest.raises(ValueError, match=cause):
        qtorch.minimize(sphere, [(0, 1)], **options)
