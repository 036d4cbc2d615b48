"""The default on switches, assignments, categories and orders."""

import itertools

import numpy as np
import pytest
import torch
from scipy import optimize

import qtorch
from qtorch import Categories, Permutation


@pytest.mark.parametrize("seed", range(2))
def test_it_opens_the_right_depots(seed):
    """Each of five delivers nothing, or an amount in its range. SciPy's `milp` knows the best choice."""
    random = np.random.default_rng(seed)
    most = random.integers(40, 120, 5).astype(float)
    cost = np.r_[random.uniform(1, 3, 5), random.uniform(30, 200, 5)]
    rows = np.block(
        [[np.eye(5), -np.diag(most)], [-np.eye(5), np.diag(most / 4)], [-np.ones(5), np.zeros(5)]]
    )
    limits = np.r_[np.zeros(10), -0.45 * most.sum()]
    box, whole = optimize.Bounds(np.zeros(10), [*most, *[1] * 5]), [False] * 5 + [True] * 5
    rules = optimize.LinearConstraint(rows, ub=limits)
    best = optimize.milp(cost, constraints=rules, integrality=whole, bounds=box).fun
    cost, rows, limits = map(torch.tensor, (cost, rows, limits))
    result = qtorch.minimize(
        qtorch.compile(lambda x: x @ cost),
        box,
        integrality=whole,
        constraints=qtorch.compile(lambda x: x @ rows.T - limits),
        runs=16,
        seed=0,
        dtype=torch.float64,
    )
    assert (result.success & (result.fun < 1.001 * best)).sum() >= 13


def test_an_assignment_that_is_written_in_bits():
    cost = np.random.default_rng(5).integers(1, 50, (6, 6))
    weights = torch.tensor(cost.ravel()).float()

    @qtorch.compile
    def once_each(x):
        table = x.unflatten(-1, (6, 6))
        return torch.cat([table.sum(-1), table.sum(-2)], -1) - 1

    result = qtorch.minimize(
        qtorch.compile(lambda x: x @ weights),
        [(0, 1)] * 36,
        integrality=True,
        constraints=qtorch.Equality(once_each),
        target=cost[optimize.linear_sum_assignment(cost)].sum(),
        runs=16,
        seed=0,
    )
    assert result.success.all()


def tour_length(places):
    distances = torch.cdist(places, places)
    return qtorch.compile(lambda x: distances[x.long(), x.long().roll(1, -1)].sum(-1))


def test_cities_on_a_circle_are_visited_in_their_order():
    angles = 2 * torch.pi * torch.rand(30, generator=torch.Generator().manual_seed(0))
    length = tour_length(torch.stack([angles.cos(), angles.sin()], 1))
    result = qtorch.minimize(length, Permutation(30), runs=8, seed=0, max_evals=30_000)
    torch.testing.assert_close(result.fun, length(angles.argsort().float()).expand(8))


def test_blocks_among_other_coordinates(use_target):
    order, options = torch.tensor([3.0, 0, 4, 1, 2]), torch.tensor([5.0, 0, 2])
    device = use_target()
    wanted = torch.cat([torch.tensor([0.25]), order, options, torch.tensor([1.0, 0])]).to(device)

    def misses(x):
        return (x[..., 0] - wanted[0]) ** 2 + (x[..., 1:] != wanted[1:]).sum(-1)

    bounds = [(-1, 1), Permutation(5), Categories(7, 3), Permutation(2)]
    result = qtorch.minimize(misses, bounds, runs=2, seed=0, target=1e-6, max_evals=20_000, device=device)
    assert result.success.all()


def test_every_algorithm_keeps_to_them(how):
    seen = []

    def function(x):
        seen.append(x.flatten(0, 1))
        return (x * torch.arange(9)).sum(-1)

    qtorch.minimize(function, [Categories(3, 2), Permutation(6), (0, 1)], runs=2, max_evals=500, **how)
    x = torch.cat(seen)
    assert torch.equal(x[:, 2:8].sort().values, torch.arange(6.0).expand(len(x), 6))
    assert set(x[:, :2].flatten().tolist()) == {0, 1, 2}


def test_all_orders_are_as_likely_at_first():
    points = qtorch.Optimizer(Permutation(3), runs=200, seed=0).ask().flatten(0, 1)
    shares = [
        (points == torch.tensor(each)).all(1).float().mean() for each in itertools.permutations(range(3))
    ]
    assert max(abs(each - 1 / 6) for each in shares) < 0.02


def test_a_start_and_a_checkpoint_must_fit_them():
    optimizer = qtorch.Optimizer([Permutation(4)], x0=[2, 0, 3, 1], seed=0)
    assert optimizer.ask()[0, 0].tolist() == [2, 0, 3, 1]
    with pytest.raises(ValueError, match="must be a permutation"):
        qtorch.Optimizer([Permutation(4)], x0=[2, 2, 3, 1])
    with pytest.raises(ValueError, match="differ in roles"):
        qtorch.Optimizer([Categories(4, 4)]).load_state_dict(optimizer.state_dict())
    for wrong in (lambda: Permutation(0), lambda: Categories(2.5), lambda: Categories(3, -1)):
        with pytest.raises(ValueError, match=r"size|options"):
            wrong()
