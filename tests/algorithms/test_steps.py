"""The default asks only for the points that it needs, and takes memory only as its populations grow."""

import numpy as np
import pytest
import torch
from scipy import optimize

import qtorch
from qtorch.engine.batch import bytes_per_run
from qtorch.problems import bbob, cec, classic
from qtorch_kernels.algorithms.aqde.state import SHRINKING
from support import same


def recorded(problem, **options):
    seen = []

    def function(x):
        seen.append(x[0])
        return problem(x)

    return qtorch.minimize(function, problem.box(), dtype=torch.float64, seed=0, **options), seen


@pytest.mark.parametrize("function", [3, 7, 8, 13, 21])
@pytest.mark.parametrize("dim", [2, 10])
def test_a_single_run_counts_all_that_it_evaluates_and_repeats_nothing(function, dim):
    result, seen = recorded(bbob(function, dim), max_evals=300, x0=np.ones(dim) if function == 8 else None)
    points = torch.cat(seen)
    assert result.nfev == len(points) == len(points.unique(dim=0)) == 300
    assert min(map(len, seen)) == 1 and max(map(len, seen)) <= 32


def test_ask_gives_whole_generations_unless_told_otherwise():
    problem = bbob(8, 5)

    def asked(**options):
        optimizer = qtorch.Optimizer(problem.box(), seed=0, max_evals=640, dtype=torch.float64, **options)
        batches = []
        while not optimizer.done:
            batches.append(optimizer.ask())
            optimizer.tell(problem(batches[-1]))
        return optimizer.result(), [each[0] for each in batches]

    result, batches = asked()
    assert list(map(len, batches)) == [32] * 20 and len(torch.cat(batches).unique(dim=0)) == result.nfev
    assert same(asked(vary_size=True)[0], recorded(problem, max_evals=640)[0])


@pytest.mark.parametrize("stepwise", [False, True])
def test_a_generation_still_stands_for_a_population_of_evaluations(stepwise):
    problem, calls = bbob(8, 4), []
    function = (lambda x: problem(x)) if stepwise else problem
    options = {"runs": 3, "seed": 0, "max_generations": 20, "dtype": torch.float64}
    result = qtorch.minimize(function, problem.box(), callback=calls.append, **options)
    assert result.nit.tolist() == [20] * 3 and result.nfev.tolist() == [21 * 32] * 3
    assert result.history.shape == (3, 21) and len(calls) == 21
    shorter = qtorch.minimize(function, problem.box(), **options | {"max_generations": 5})
    assert (result.history[:, 5] >= shorter.fun).all() and (result.history[:, 6] <= shorter.fun).all()


def test_it_is_about_as_quick_as_slsqp():
    for function in (2, 8, 10):
        problem = bbob(function, 10)
        result = qtorch.minimize(problem, runs=16, seed=0, max_evals=1000)
        assert (result.fun - problem.f_opt).median() < 1e-7


def test_under_constraints_it_agrees_with_slsqp(use_target):
    """Problem 71 of Hock and Schittkowski, with its equality as a band."""

    def objective(x):
        return x[..., 0] * x[..., 3] * x[..., :3].sum(-1) + x[..., 2]

    def limits(x):
        squares = (x * x).sum(-1)
        return [25 - x.prod(-1), squares - 40.01, 39.99 - squares]

    rules = {"type": "ineq", "fun": lambda x: -np.array(limits(x))}
    peer = optimize.minimize(objective, [1, 5, 5, 1], bounds=[(1, 5)] * 4, constraints=rules, tol=1e-13)
    options = {"runs": 3, "seed": 0, "max_evals": 500, "dtype": torch.float64, "device": use_target()}
    result = qtorch.minimize(
        objective, [(1, 5)] * 4, constraints=lambda x: torch.stack(limits(x), -1), **options
    )
    assert not result.violation.any() and result.fun.median().item() == pytest.approx(peer.fun, abs=1e-8)


def test_a_constrained_optimum_at_the_edge_of_a_jump():
    def tariff(x):
        return 30 * x[..., 0] + torch.where(x[..., 1] < 0.4, 20, 25) * x[..., 1] + (x[..., 2] - 0.3) ** 2

    demand = qtorch.Equality(lambda x: x[..., 0] + x[..., 1] - 0.1 * x[..., 1] ** 2 - 0.5 - 0.01 * x[..., 2])
    result = qtorch.minimize(
        tariff, [(0, 1)] * 3, constraints=demand, runs=8, seed=0, max_evals=3000, dtype="float64"
    )
    assert ((result.x[:, 1] - 0.4).abs() < 1e-4).sum() >= 7


def test_a_short_search_holds_little_memory():
    optimizer = qtorch.Optimizer([(-5, 5)] * 16, runs=2, seed=0)
    batch = optimizer._session.batch
    while optimizer.result().nfev.max() < 3200:
        optimizer.tell(optimizer.ask().square().sum(-1))
    assert batch.ledger.state[0].nbytes < 18_000
    assert bytes_per_run(batch.algorithm, batch.space, 3200, with_work=False) < 20_000


@pytest.mark.parametrize("population", [5, 32, 40])
def test_growing_changes_no_result(population, monkeypatch, use_target):
    problem = classic("rastrigin", 2)
    options = {
        "runs": 2,
        "seed": 0,
        "algorithm": qtorch.AdaptiveQDE(population=population),
        "max_generations": 90,
    }
    options |= {"device": use_target(), "dtype": torch.float64}
    grown = qtorch.minimize(problem, **options)
    assert same(grown, qtorch.minimize(lambda x: problem(x), problem.box(), **options))
    monkeypatch.setattr(qtorch.AdaptiveQDE, "_stages", qtorch.DE._stages)
    assert same(grown, qtorch.minimize(problem, **options))


@pytest.mark.parametrize("steps", [3, 60, 300])
def test_it_resumes_at_any_step_and_size(steps):
    problem = bbob(15, 3)

    def optimizer():
        return qtorch.Optimizer(problem.box(), runs=2, seed=0, max_evals=12_000, vary_size=True)

    def advanced(optimizer, steps):
        while steps and not optimizer.done:
            optimizer.tell(problem(optimizer.ask()))
            steps -= 1
        return optimizer

    first = advanced(optimizer(), steps)
    second = optimizer()
    second.load_state_dict(first.state_dict())
    assert same(advanced(first, -1).result(), advanced(second, -1).result())


def test_a_shrinking_population_nears_the_minimum_of_a_rotated_rastrigin():
    result = qtorch.minimize(problem := bbob(15, 10), runs=16, seed=0)
    assert ((result.fun - problem.f_opt) < 1.5).sum() >= 14  # the global minimum, or one next to it


def test_a_strategy_that_creeps_along_a_ridge_gives_way_to_the_shrinking_population(tmp_path):
    pytest.importorskip("minionpy")  # for the data
    options = {"runs": 32, "seed": 0, "max_evals": 80_000, "dtype": torch.float64}
    qtorch.minimize(cec(2017, 15, 30), checkpoint=tmp_path, **options)
    kinds = torch.load(tmp_path / "state.pt")["notes"]["kind"]
    assert (kinds == SHRINKING).sum() >= 24  # if every gain counts as progress, under half get there
