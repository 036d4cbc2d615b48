"""The default where the objective gives its gradient."""

import math

import numpy as np
import pytest
import torch
from scipy import optimize

import qtorch
from qtorch import quaternion
from support import same

DOUBLE = {"seed": 0, "dtype": torch.float64}


def rosenbrock(x):
    return (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2).sum(-1)


def cluster(atoms):
    first, second = torch.triu_indices(atoms, atoms, 1)

    def energy(x):
        at = x.unflatten(-1, (atoms, 3))
        sixth = (at[..., first, :] - at[..., second, :]).square().sum(-1) ** -3
        return 4 * (sixth * (sixth - 1)).sum(-1)

    return energy


@qtorch.fused
def fused_rosenbrock(x):
    total = 0.0
    for d in range(len(x) - 1):
        total += 100 * (x[d + 1] - x[d] ** 2) ** 2 + (1 - x[d]) ** 2
    return total


def by_hand(x):
    return torch.from_numpy(np.apply_along_axis(optimize.rosen_der, -1, x.numpy()))


WAYS = {
    "autograd": (rosenbrock, True),
    "compiled": (qtorch.compile(rosenbrock), True),
    "fused": (fused_rosenbrock, True),
    "by hand": (rosenbrock, by_hand),
    "pointwise": (qtorch.pointwise(optimize.rosen), qtorch.pointwise(optimize.rosen_der)),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_descent_takes_about_the_evaluations_of_scipys(way):
    function, gradient = WAYS[way]
    start = np.full(30, -1.2)
    peer = optimize.minimize(optimize.rosen, start, jac=optimize.rosen_der, method="L-BFGS-B", tol=1e-14)
    result = qtorch.minimize(function, [(-5, 5)] * 30, gradient=gradient, x0=start, target=1e-10, **DOUBLE)
    assert result.success and result.nfev < 1.5 * peer.nfev


def test_any_dimension_within_the_bounds_and_upwards():
    weights, centre = torch.linspace(1, 100, 2000).double(), torch.linspace(-2, 2, 2000).double()
    bounds = [(-1, 1)] * 1999 + [(0.5, 0.5)]
    options = {"gradient": True, "maximize": True, "max_evals": 200}
    result = qtorch.minimize(lambda x: -(weights * (x - centre) ** 2).sum(-1), bounds, **options, **DOUBLE)
    assert (result.x[0, :-1] - centre[:-1].clamp(-1, 1)).abs().max() < 1e-4 and result.x[0, -1] == 0.5


def test_an_open_side_and_an_integer():
    result = qtorch.minimize(
        lambda x: (x[..., 0] - 300) ** 2 + (x[..., 1] - 2.2) ** 2 + (x[..., 2] - x[..., 1]) ** 2,
        [(0, math.inf), (0, 9), (-9, 9)],
        x0=[1, 7, 0],
        integrality=[False, True, False],
        gradient=True,
        max_evals=5000,
        **DOUBLE,
    )
    torch.testing.assert_close(result.x[0], torch.tensor([300.0, 2, 2]).double(), atol=1e-5, rtol=0)


def test_it_hops_to_the_lowest_cluster():
    options = {"runs": 8, "seed": 0, "gradient": True, "max_evals": 200_000, "target": -108.31}
    assert qtorch.minimize(qtorch.compile(cluster(26)), [(-2.2, 2.2)] * 78, **options).success.all()


def test_rotations():
    points = torch.randn(7, 3, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    turn = quaternion.from_rotvec(torch.tensor([2.0, -1, 0.5]).double())

    def misfit(x):
        assert (x[..., 1:].norm(dim=-1) - 1).abs().max() < 1e-12
        moved = quaternion.rotate(x[..., None, 1:], points) + x[..., :1, None]
        return (moved - quaternion.rotate(turn, points) - 0.3).square().sum((-1, -2))

    bounds = [(-1, 1), qtorch.UnitQuaternion()]
    result = qtorch.minimize(misfit, bounds, gradient=True, runs=8, target=1e-12, **DOUBLE)
    assert result.success.all() and result.nfev.median() < 60


@pytest.mark.parametrize(
    "gradient",
    [lambda x: x * math.nan, torch.zeros_like, lambda x: -by_hand(x), torch.ones_like],
    ids=["NaN", "zero", "uphill", "constant"],
)
def test_a_useless_gradient_costs_little(gradient):
    def evaluations(gradient):
        result = qtorch.minimize(rosenbrock, [(-5, 5)] * 5, gradient=gradient, runs=16, target=1e-8, **DOUBLE)
        assert result.success.all()
        return result.nfev.median()

    assert evaluations(gradient) < evaluations(False) + 300


def test_with_a_constraint():
    options = {
        "gradient": True,
        "constraints": qtorch.compile(lambda x: 1 - x.sum(-1)),
        "target": 0.25 + 1e-7,
    }
    assert qtorch.minimize(
        qtorch.compile(lambda x: x.square().sum(-1)), [(-2, 2)] * 4, **options, **DOUBLE
    ).success


def test_a_run_does_not_depend_on_its_batch():
    function = qtorch.compile(cluster(5))
    few, many = (
        qtorch.minimize(function, [(-2, 2)] * 15, gradient=True, runs=runs, max_evals=6000, seed=0)
        for runs in (2, 20)
    )
    assert torch.equal(few.history, many.history[:2])
    assert same(few, qtorch.minimize(function, [(-2, 2)] * 15, gradient=True, runs=2, max_evals=6000, seed=0))


@pytest.mark.parametrize("wrap", [qtorch.compile, lambda function: function], ids=["fused", "stepwise"])
def test_on_a_gpu(wrap, use_gpu):
    def ripples(x):
        return (x * x - (6 * x).cos() + 1).sum(-1)

    options = {"gradient": True, "runs": 2, "max_evals": 1500, **DOUBLE}
    on_cpu = qtorch.minimize(wrap(ripples), [(-3, 4)] * 3, **options)
    on_gpu = qtorch.minimize(wrap(ripples), [(-3, 4)] * 3, device=use_gpu(), backend="kernels", **options)
    torch.testing.assert_close(on_gpu.history[:, :3].cpu(), on_cpu.history[:, :3])
    assert on_gpu.fun.max() < 1e-10


def test_what_has_no_gradient_is_refused():
    box = [(-1, 1)] * 2
    with pytest.raises(ValueError, match="needs the default algorithm"):
        qtorch.minimize(rosenbrock, box, gradient=True, algorithm="de")
    branching = qtorch.fused(lambda x: x[0] if x[1] > 0 else 0.0)
    for function in (qtorch.pointwise(optimize.rosen), qtorch.problems.classic("sphere", 2), branching):
        with pytest.raises(ValueError, match="pass a function for the gradient"):
            qtorch.minimize(function, box, gradient=True)
    with pytest.raises(ValueError, match="must have the points' shape"):
        qtorch.minimize(rosenbrock, box, gradient=rosenbrock)
    with pytest.raises(ValueError, match="gradient must be True or False"):
        qtorch.minimize(rosenbrock, box, gradient="yes")


def test_the_other_episodes_still_get_their_turn():
    """Hops alone are slow on a function with a million basins, which scans along the axes solve at once."""

    def rastrigin(x):
        return (x.square() + 10 - 10 * torch.cos(2 * math.pi * x)).sum(-1)

    options = {"runs": 8, "max_evals": 15_000, "target": 1e-3, "gradient": True}
    assert qtorch.minimize(rastrigin, [(-4, 6)] * 8, **options, **DOUBLE).success.all()
