import functools
import math

import numpy as np
import pytest
import torch
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from torch.testing import assert_close

import qtorch
from qtorch import Status
from support import Spy, same, sphere

BOX = [(-5.0, 5.0)] * 5


CUBE = [(-5, 5)] * 3


def test_with_no_feasible_point_the_least_violating_one_is_flagged(how):
    spy = Spy()
    result = qtorch.minimize(spy, BOX, constraints=lambda x: 7 - x[..., 0], max_evals=600, **how)
    assert not result.success
    assert result.status == Status.INFEASIBLE
    assert result.violation == 7 - result.x[0, 0] == (7 - spy.points[..., 0]).min()


@pytest.mark.parametrize(
    "constraints",
    [
        lambda x: 3 - x.sum(-1),
        [lambda x: 1 - x, lambda x: x[..., 0] - 4],
        qtorch.Equality(lambda x: x.sum(-1) - 3, 1e-3),
        LinearConstraint([[1, 1, 1]], 3, np.inf),
        NonlinearConstraint(np.sum, 3, 4),
        Bounds(1, 2),
    ],
)
def test_constraints_in_every_form(constraints):
    result = qtorch.minimize(
        sphere, CUBE, constraints=constraints, seed=0, max_evals=20_000, dtype=torch.float64
    )
    assert result.success
    assert_close(result.x[0], torch.ones(3).double(), atol=2e-3, rtol=0)


def test_constraint_values_can_come_with_the_objectives():
    optimizer = qtorch.Optimizer(CUBE, seed=0, max_evals=900, vary_size=True)
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.tell(sphere(x).tolist(), constraints=(1 - x).numpy())
    assert same(
        optimizer.result(), qtorch.minimize(sphere, CUBE, constraints=lambda x: 1 - x, seed=0, max_evals=900)
    )


def test_a_one_point_objective_sees_only_feasible_points(how):
    seen = []
    fun = qtorch.pointwise(lambda x: seen.append(x) or x @ x - math.log(x[0] + x[1]))
    found = qtorch.minimize(
        fun, [(-5, 5)] * 2, constraints=LinearConstraint([[1, 1]], 0.01), max_evals=301, **how
    )
    assert found.success and 0 < len(seen) == found.nfev < 301
    nowhere = qtorch.minimize(
        fun, [(-5, -1)] * 2, constraints=Bounds(0, 1), max_evals=99, maximize=True, **how
    )
    assert (nowhere.status, nowhere.fun, nowhere.nfev) == (qtorch.Status.INFEASIBLE, -math.inf, 0)
    assert_close(nowhere.violation, -nowhere.x.sum(-1))


@pytest.mark.parametrize(
    ("constraint", "cause"),
    [
        (qtorch.pointwise(lambda x: x[0] <= 1), "bool"),
        (qtorch.pointwise(lambda x: [x[0] - 1, x[1] <= 1]), "bool"),
        (lambda x: (x[..., 0] < 1).numpy(), "bool"),
        (qtorch.Equality(qtorch.pointwise(lambda x: x[0] == 1)), "bool"),
        (lambda x: x.sum(1) - 1, "constraint.*returned shape"),
        (qtorch.Equality(lambda x: x.sum(1)), "constraint.*returned shape"),
        (lambda x: x[0] + x[1], "(?s)constraint.*pointwise"),
        (LinearConstraint([[1, 1, 1]], ub=1), "constraint.* 3 columns.* 32 coordinates"),
        (NonlinearConstraint(lambda x: x[:3], [0, 0], 1), "2 limits, and 3 values"),
        (NonlinearConstraint(np.sum, 2, 1), "lb <= ub"),
    ],
)
def test_a_mistaken_constraint_is_named(constraint, cause):
    optimizer = functools.partial(qtorch.Optimizer, [(-5, 5)] * 32, constraints=constraint)
    with pytest.raises((ValueError, IndexError), match=cause):
        qtorch.minimize(sphere, [(-5, 5)] * 32, constraints=constraint, max_evals=64)
    with pytest.raises((ValueError, IndexError), match=cause):
        (opened := optimizer()).tell(sphere(opened.ask()))


def test_the_kernel_gets_the_constraints_values():
    optimizer = qtorch.Optimizer([(0, 1)] * 3, runs=2, constraints=lambda x: x[..., 0])
    for count in (2, 5):
        x = optimizer.ask()
        optimizer.tell(sphere(x), constraints=x[..., 1:2].expand(-1, -1, count))
        assert torch.equal(optimizer._session._stepper._scores[3], x[..., [1] * count + [0]])


@pytest.mark.parametrize("scale", [1e-9, 1e-6, 1])
def test_scipys_equalities_are_held_on_their_own_scale(scale):
    options, cost = (
        {"seed": 0, "max_evals": 4000, "dtype": torch.float64},
        qtorch.pointwise(lambda x: x @ x / scale**2),
    )
    for limit in (
        LinearConstraint([[1, 1]], scale, scale),
        NonlinearConstraint(lambda x: x[0] * x[1] - scale**2 / 4, 0, 0),
    ):
        result = qtorch.minimize(cost, [(0, 10 * scale)] * 2, constraints=limit, **options)
        assert result.success and (result.x / scale - 0.5).abs().max() < 0.01


def test_a_default_tolerance_that_swallows_an_equality_is_pointed_out():
    with pytest.warns(RuntimeWarning, match="tolerance"):
        qtorch.minimize(
            sphere, [(0, 1e-5)] * 2, constraints=qtorch.Equality(lambda x: x.sum(-1) - 1e-6), max_evals=64
        )
