"""The default's quasi-Newton steps, scans, multipliers and charts."""

import math

import pytest
import torch
from scipy.spatial.transform import Rotation
from torch.testing import assert_close

import qtorch
from qtorch import quaternion
from qtorch_kernels.algorithms.aqde.state import DIFFERENTIAL, LOCAL, REPEAT, WIDE
from support import DTYPES, Spy, sphere

EXACT = {"seed": 0, "dtype": torch.float64}


def rosenbrock(x):
    return (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2).sum(-1)


@pytest.mark.parametrize("population", [4, 32, 50])
def test_a_turned_quadratic_needs_few_steps(population):
    turn = torch.linalg.qr(torch.randn(6, 6, generator=torch.Generator().manual_seed(0)).double())[0]
    weights, algorithm = torch.logspace(0, 4, 6).double(), qtorch.AdaptiveQDE(population=population)
    options = {
        "algorithm": algorithm,
        "runs": 10,
        "target": 1e-10,
        "max_generations": 50 * -(-17 // population),
    }
    result = qtorch.minimize(lambda x: ((x - 1) @ turn).square() @ weights, [(-5, 5)] * 6, **options, **EXACT)
    assert result.success.sum() >= 9


def test_scans_solve_a_separable_function_with_many_basins():
    def ripples(x):
        return ((x - 1.3).square() / 9 + 3 * (x - 1.3).mul(2).sin().square()).sum(-1)

    result = qtorch.minimize(ripples, [(-10, 10)] * 12, runs=10, max_evals=12_000, **EXACT)
    assert (result.fun < 0.1).sum() >= 8


@pytest.mark.parametrize("dim", [1, 3, 120])
@pytest.mark.parametrize("width", [1e-2, 1e-6])
def test_x0_is_refined_in_a_narrow_well(dim, width):
    options = {"x0": [30 + width / (2 * dim**0.5)] * dim, "runs": 5, "max_evals": 1000 + 100 * dim}
    result = qtorch.minimize(
        lambda x: -(-sphere((x - 30) / width)).exp(), [(-100, 100)] * dim, **options, **EXACT
    )
    assert (result.fun < -0.999).all()


@pytest.mark.parametrize(
    "box", [(-1e10, 1e10), (0, 1e10), (-math.inf, math.inf), (0, math.inf), (-math.inf, 2)]
)
def test_x0_is_refined_in_any_box(box):
    spy = Spy(rosenbrock)
    result = qtorch.minimize(spy, [box] * 5, x0=[1.2] * 5, runs=10, max_evals=4000, **EXACT)
    assert (result.fun < 1e-6).sum() >= 9
    points = torch.cat(spy.calls, 1)
    assert points.isfinite().all() and box[0] <= points.min() and points.max() <= box[1]


def test_a_poor_x0_does_not_end_the_global_search():
    def two_wells(x):
        return torch.minimum(sphere(x - 3) + 1, sphere(x + 3))

    assert qtorch.minimize(
        two_wells, [(-5, 5)] * 4, x0=[3.0] * 4, runs=10, target=1e-6, **EXACT
    ).success.all()


def test_an_optimum_far_past_an_open_side():
    box, options = (
        [(0, math.inf), (-math.inf, math.inf), (-math.inf, 1)],
        {"x0": [1, 0, 0], "max_evals": 20_000},
    )
    result = qtorch.minimize(lambda x: sphere(x - torch.tensor([1e5, -1e4, 7])), box, **options, **EXACT)
    assert_close(result.x, torch.tensor([[1e5, -1e4, 1]]).double(), atol=1e-2, rtol=0)


def test_nonlinear_equalities_of_cec_2006_g05():
    def balance(x):
        a, b, c, d = x.unbind(-1)
        sines = [(-c - 0.25).sin() + (-d - 0.25).sin(), (c - 0.25).sin() + (c - d - 0.25).sin()]
        sines.append((d - 0.25).sin() + (d - c - 0.25).sin())
        return torch.stack(
            [1000 * sines[0] + 894.8 - a, 1000 * sines[1] + 894.8 - b, 1000 * sines[2] + 1294.8], -1
        )

    def cost(x):
        return 3 * x[..., 0] + 1e-6 * x[..., 0] ** 3 + 2 * x[..., 1] + 2e-6 / 3 * x[..., 1] ** 3

    limits = [qtorch.Equality(balance), lambda x: (x[..., 2] - x[..., 3]).abs() - 0.55]
    options = {"constraints": limits, "runs": 20, "max_evals": 15_000, "target": 5126.4968}
    assert (
        qtorch.minimize(cost, [(0, 1200)] * 2 + [(-0.55, 0.55)] * 2, **options, **EXACT).success.sum() >= 18
    )


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_many_active_constraints_in_any_units(scale):
    units = torch.logspace(-3, 3, 6).double() * scale
    options = {"constraints": lambda x: units * (1 - x[..., :6]), "runs": 10, "max_evals": 10_000}
    assert qtorch.minimize(sphere, [(-5, 5)] * 8, target=6 + 1e-5, **options, **EXACT).success.sum() >= 9


@pytest.mark.parametrize(("dim", "top"), [(200, 1), (150, 4)])
def test_hundreds_of_small_integers(dim, top):
    wanted, options = (
        torch.arange(dim) % 7 % (top + 1),
        {"runs": 30, "max_evals": 20_000, "target": 0, "seed": 0},
    )
    result = qtorch.minimize(
        lambda x: (x - wanted).abs().sum(-1), [(0, top)] * dim, integrality=True, **options
    )
    assert result.success.sum() >= 25


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("name", ["aqde", "aqde-es", "aqde-de"])
def test_rotations_that_straddle_blocks_agree_with_scipy(name, dtype):
    random = torch.Generator().manual_seed(0)
    before, after = torch.randn(2, 2, 6, 3, generator=random, dtype=dtype)

    def misfit(x):
        turned = quaternion.rotate(x[..., 1:].unflatten(-1, (2, 1, 4)), before)
        return (turned - after).square().sum((-1, -2, -3)) + x[..., 0].square()

    box = [(-1, 2), qtorch.UnitQuaternion(), qtorch.UnitQuaternion()]
    found = qtorch.minimize(misfit, box, algorithm=name, runs=4, seed=0, max_evals=8000, dtype=dtype).x
    for body in range(2):
        wanted = Rotation.align_vectors(after[body], before[body])[0].as_matrix()
        turns = quaternion.to_matrix(found[:, 1 + 4 * body :][:, :4]).double()
        assert_close(turns, torch.from_numpy(wanted).expand(4, 3, 3), atol=1e-2, rtol=0)


def test_q_and_its_negative_are_one_start():
    def tried(x0):
        spy = Spy(lambda q: -(q @ torch.tensor([0.5, 0.5, -0.5, 0.5]).double()).square())
        qtorch.minimize(spy, [qtorch.UnitQuaternion()], x0=x0, max_generations=4, **EXACT)
        return quaternion.to_matrix(torch.cat(spy.calls[1:], 1))[:, :60]  # its first episode

    assert_close(tried([0.6, 0, 0.8, 0]), tried([-0.6, 0, -0.8, 0]))


@pytest.mark.parametrize("noise", [0.0, 0.3])
def test_noise_is_noticed_and_outlasted(noise):
    random, optimizer = torch.Generator().manual_seed(0), qtorch.Optimizer([(-5, 5)] * 5, runs=8, **EXACT)
    for _ in range(150):
        values = sphere(optimizer.ask() - 1)
        optimizer.tell(values * (noise * torch.randn(values.shape, generator=random)).exp())
    assert optimizer.state_dict()["notes"]["noisy"].tolist() == [noise > 0] * 8
    assert sphere(optimizer.result().x - 1).max() < 1e-8


def test_a_cusp_is_not_taken_for_noise():
    def cusp(x):  # on a sphere, across which a rounding of x changes the value by far more than a rounding
        return (sphere(x) - 9).abs() ** 0.25 + 0.01 * sphere(x - 1)

    optimizer = qtorch.Optimizer([(-5, 5)] * 5, runs=64, vary_size=True, **EXACT)
    suspected = torch.zeros(64, dtype=torch.bool)
    for _ in range(300):
        optimizer.tell(cusp(optimizer.ask()))
        suspected |= optimizer._session.batch.state["phase"] == REPEAT
    assert suspected.any() and not optimizer.state_dict()["notes"]["noisy"].any()


def test_strong_noise_does_not_shrink_the_steps_away():
    random = torch.Generator().manual_seed(0)

    def noisy(x):
        return sphere(x - 1) * torch.randn(x.shape[:2], generator=random).exp()

    result = qtorch.minimize(noisy, [(-5, 5)] * 10, runs=64, max_evals=10_000, **EXACT)
    assert sphere(result.x - 1).median() < 1e-4


@pytest.mark.parametrize(("name", "kinds"), [("aqde-es", {LOCAL, WIDE}), ("aqde-de", {DIFFERENTIAL})])
def test_each_part_runs_alone(name, kinds):
    optimizer = qtorch.Optimizer([(-5, 5)] * 3, algorithm=name, runs=4, max_evals=20_000, **EXACT)
    while not optimizer.done:
        optimizer.tell(sphere(optimizer.ask() - 1) + 1)
    episodes = optimizer.state_dict()["notes"]["episodes"]
    assert set(episodes.nonzero()[:, 1].tolist()) == kinds and episodes.sum(1).min() > 1
    assert optimizer.result().fun.max() < 1 + 1e-10
