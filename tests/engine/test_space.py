import math

import numpy as np
import pytest
import torch
from scipy import stats
from scipy.optimize import Bounds
from torch.testing import assert_close

import qtorch
from qtorch.problems import bbob
from support import DTYPES, Spy, same, sphere

BOX = [(-5.0, 5.0)] * 5


CUBE = [(-5, 5)] * 3


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(
    "bounds",
    [
        [(0.1, 0.1), (-1, 1), (3, 3), (-2, 2), (-7.3, -7.3)],
        [(2, 2)] * 3,
        [(1e6, 1e6 + 1)] * 4,
        [(-3e-9, -1e-9), (0.1, 0.3), (-1e-30, 1e-30)],
        [(-1.5e38, 1.5e38)] * 6,
    ],
)
def test_every_point_lies_in_the_box(how, bounds, dtype):
    spy, (low, high) = Spy(lambda x: -x.abs().amax(-1)), torch.tensor(bounds, dtype=torch.float64).T
    result = qtorch.minimize(spy, bounds, runs=2, max_evals=1500, dtype=dtype, **how)
    points, pinned = spy.points, low == high
    assert result.success.all()
    assert (points[..., pinned] == low[pinned].to(dtype)).all()
    assert ((low <= points) & (points <= high))[..., ~pinned].all()


@pytest.mark.parametrize(
    "pair", [(1, 0), (math.nan, 1), (0, math.inf), (-3e38, 3e38), (0, 1e39), (1 + 1e-12, 1 + 2e-12)]
)
def test_bad_bounds_name_their_coordinate(how, pair):
    spy = Spy()
    with pytest.raises(ValueError, match="coordinate 2"):
        qtorch.minimize(spy, [(0, 1), (0, 1), pair], **how)
    assert not spy.calls


def test_x0_is_evaluated_on_a_bound_and_refused_outside(how):
    spy, x0 = Spy(), torch.tensor([[-5.0, 5, 0, 1, 2], [0, 0, 0, 0, 0]])
    result = qtorch.minimize(spy, BOX, runs=2, x0=x0, max_evals=100, **how)
    assert torch.equal(spy.points[:, 0], x0)
    assert result.fun[1] == 0
    with pytest.raises(ValueError, match="coordinate 3 of x0"):
        qtorch.minimize(spy, BOX, x0=[0, 0, 0, 5.1, 0], **how)


def test_integers_are_whole_and_their_ends_as_likely_as_their_middle(how):
    spy = Spy()
    result = qtorch.minimize(
        spy,
        [(-0.5, 4.2), (0, 1), (2, 2)],
        integrality=[True, False, True],
        runs=100,
        max_generations=6,
        **how,
    )
    assert set(spy.points[..., 0].flatten().tolist()) == {0, 1, 2, 3, 4}
    assert (spy.points[..., 2] == 2).all()
    assert torch.equal(result.x[:, 0], result.x[:, 0].round())
    if not str(how["algorithm"]).startswith("polar"):  # whose start is not uniform by design
        assert stats.chisquare(spy.calls[0][..., 0].flatten().long().bincount()).pvalue > 1e-3


@pytest.mark.quick
def test_bounds_in_every_form_are_the_same_box():
    forms = [
        CUBE,
        np.array(CUBE),
        torch.tensor(CUBE),
        Bounds([-5] * 3, 5),
        zip([-5] * 3, [5] * 3, strict=True),
        list(torch.tensor(CUBE)),
    ]
    first, *others = (qtorch.minimize(sphere, bounds, seed=0, max_evals=100) for bounds in forms)
    assert all(same(first, other) for other in others)


@pytest.mark.quick
def test_a_unit_quaternion_variable():
    goal, spy = (
        torch.tensor([0.5, -0.5, 0.5, 0.5]),
        Spy(lambda x: sphere(x[..., 1:] - goal) + x[..., 0].abs()),
    )
    result = qtorch.minimize(spy, [(-1, 1), qtorch.UnitQuaternion()], seed=0, max_evals=6000)
    assert_close(spy.points[..., 1:].norm(dim=-1), torch.ones(1, 6000))
    assert_close(result.x[0, 1:], goal, atol=1e-3, rtol=0)


@pytest.mark.parametrize("dim", [1, 2, 3, 5])
def test_padding_stays_zero_and_unseen(dim):
    spy, optimizer = Spy(), qtorch.Optimizer([(1, 2)] * dim, algorithm="e4-egsd", seed=0, max_generations=5)
    while not optimizer.done:
        optimizer.tell(spy(optimizer.ask()))
    assert spy.points.shape[-1] == dim
    assert optimizer.population.shape == (1, 30, -(-dim // 4), 4)
    used = (optimizer.population.flatten(2) != 0).any(1)[0].tolist()
    assert used == ([False, True, True, True] if dim == 3 else [d < dim for d in range(len(used))])


def test_scalar_bounds_take_their_dimension_from_another_argument():
    for fun, options in (
        (sphere, {"x0": np.zeros(3)}),
        (sphere, {"integrality": [1, 0, 0]}),
        (bbob(1, 3), {}),
    ):
        assert qtorch.minimize(fun, Bounds(-5, 5), max_evals=9, **options).x.shape == (1, 3)


@pytest.mark.parametrize("name", ["aqde", "de", "pso", "qfa"])
def test_each_run_may_have_its_own_box(name):
    boxes = torch.tensor([[[k, 2.0 * k], [-k, 1], [k, k]] for k in range(1, 5)])
    options = {"algorithm": name, "runs": 4, "seed": 0, "max_evals": 600, "integrality": [0, 1, 0]}
    together = qtorch.minimize(sphere, boxes, **options).x
    for run, box in enumerate(boxes):
        assert torch.equal(together[run], qtorch.minimize(sphere, box, **options).x[run])


@pytest.mark.parametrize(
    ("bounds", "options", "cause"),
    [
        ([(0, math.inf)], {}, "unless there is an x0"),
        ([(0, math.inf)], {"x0": [1], "algorithm": "de"}, "finite for de"),
        ([(0, math.inf)], {"x0": [1], "integrality": True}, "for an integer"),
        ([(0, math.inf)], {"x0": [math.inf]}, "x0"),
        ([(0, math.inf)], {"x0": [[1], [2]]}, "x0 must have shape"),
        ([[(0, 1)], [(0, math.inf)]], {"x0": [1], "runs": 2}, "same side"),
        ([[(0, 1)], [(2, 1)]], {"runs": 2}, "in run 1"),
        ([[(0, 1)], [(0, 2)]], {"runs": 3}, r"\(3, D, 2\)"),
        ([[(0, 1)], [(0, 2)]], {"runs": 2, "algorithm": "hs"}, "harmony"),
        ([[(0, 1)], [(0, 2)]], {"runs": 2, "algorithm": "de", "backend": "torch"}, "kernels"),
    ],
)
def test_open_and_separate_boxes_that_cannot_be_searched(bounds, options, cause):
    with pytest.raises(ValueError, match=cause):
        qtorch.minimize(sphere, bounds, **options)


def test_a_run_past_an_open_side_can_be_saved():
    options = {"x0": [[0.0], [1.0]], "runs": 2, "seed": 0}
    first, second = (qtorch.Optimizer([(-math.inf, math.inf)], **options) for _ in range(2))
    for _ in range(30):
        first.tell(sphere(first.ask() - 500))
    second.load_state_dict(first.state_dict())
    assert second.result().x.min() > 400 and torch.equal(first.ask(), second.ask())
