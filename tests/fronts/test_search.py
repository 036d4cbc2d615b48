import math

import moocore
import numpy as np
import pytest
import torch
from scipy.stats import mannwhitneyu

import qtorch
from qtorch import baselines, problems

from .problems import BOX, rows_of, same, share_of_wells, two_wells

both = pytest.mark.parametrize("algorithm", ["hvde", "nsga2"])


def one_point(x):
    return (x**2).sum(), ((x - 1) ** 2).sum()


ROUTES = {
    "batched": lambda f: f,
    "compiled": qtorch.compile,
    "pointwise": qtorch.pointwise,
    "fused": qtorch.fused,
}


@pytest.mark.quick
@both
def test_a_front_is_sound_and_its_points_come_first(algorithm):
    front = qtorch.pareto(two_wells, BOX, algorithm=algorithm, runs=3, seed=0, max_evals=[40, 3000, 3001])
    assert front.x.shape == (3, 100, 3) and front.fun.shape == (3, 100, 2)
    assert front.nfev.tolist() == [40, 3000, 3001] and front.success.all()
    assert front.count[0] < 40 and (share_of_wells(front)[1:] > 0.985).all()
    for run, count in enumerate(front.count):
        x, fun = rows_of(front, run)
        assert torch.allclose(two_wells(x), fun) and moocore.is_nondominated(fun.numpy()).all()
        assert (fun[:, 0].diff() > 0).all()
        assert front.x[run, count:].isnan().all() and front.fun[run, count:].isnan().all()


@pytest.mark.parametrize("route", ["compiled", "pointwise", "fused"])
@pytest.mark.filterwarnings("error")
def test_every_kind_of_function_and_of_constraint(route):
    wrap = ROUTES[route]
    function = (lambda x: two_wells(x).unbind(-1)) if route == "compiled" else one_point
    limit = (lambda x: x[..., 0] - 0.5) if route == "compiled" else (lambda x: x[0] - 0.5)
    front = qtorch.pareto(wrap(function), BOX, constraints=wrap(limit), seed=0, max_evals=2000)
    x, fun = rows_of(front)
    assert torch.allclose(two_wells(x), fun, atol=1e-5) and 0.49 < x[:, 0].max() <= 0.5
    assert share_of_wells(front) > 0.95


@both
@pytest.mark.parametrize("count", [2, 3, 5, 10])
def test_it_keeps_only_points_that_nothing_seen_dominates(algorithm, count):
    problem, seen = problems.dtlz(2, count + 1, objectives=count), []
    front = qtorch.pareto(
        lambda x: seen.append(problem(x)) or seen[-1],
        problem.bounds,
        algorithm=algorithm,
        size=20,
        seed=1,
        max_evals=1500,
    )
    best = moocore.filter_dominated(torch.cat(seen, 1)[0].numpy())
    assert front.count == 20 and set(map(tuple, front.fun[0].tolist())) <= set(map(tuple, best.tolist()))
    if count <= 5:
        drawn = [best[np.random.default_rng(k).permutation(len(best))[:20]] for k in range(20)]
        assert front.hypervolume([1.1] * count) > max(
            moocore.hypervolume(each, ref=[1.1] * count) for each in drawn
        )


@both
def test_a_full_log_is_thinned_and_the_front_stays_good(algorithm):
    front = qtorch.pareto(problems.zdt(1, 2), algorithm=algorithm, size=5, runs=4, seed=0, max_evals=20_000)
    assert (front.count == 5).all() and (
        front.hypervolume([1.1, 1.1]) > 0.74
    ).all()  # the best five have 0.77


@both
def test_a_run_depends_on_neither_the_batch_nor_the_threads_nor_the_route(algorithm, threads):
    problem, options = problems.zdt(3, 6), {"algorithm": algorithm, "seed": 3, "max_evals": 2500}
    threads(2)
    many = qtorch.pareto(problem, runs=5, **options)
    threads(1)
    assert same(many, qtorch.pareto(problem, runs=2, **options), slice(2))
    assert same(many, qtorch.pareto(lambda x: problem(x), problem.bounds, runs=5, **options))


@pytest.mark.parametrize("route", ["batched", "compiled"])
def test_runs_have_their_own_data_and_bounds(route):
    ends = torch.tensor([1.0, 2.0, 3.0])[:, None]
    function = ROUTES[route](lambda x: torch.stack((x[..., 0].abs(), (x[..., 0] - ends).abs()), -1))
    front = qtorch.pareto(function, [[(0.5, 9)], [(-9, 9)], [(-9, 9)]], runs=3, seed=0, max_evals=2000)
    assert torch.allclose(front.x[:, [0, -1], 0], torch.tensor([[0.5, 1], [0, 2], [0, 3]]), atol=0.1)


def test_signs_and_scales_do_not_change_the_search():
    scales = torch.tensor([-(2.0**-40), 2.0**40])
    plain = qtorch.pareto(two_wells, BOX, seed=0, max_evals=2000)
    scaled = qtorch.pareto(
        lambda x: two_wells(x) * scales, BOX, maximize=[True, False], seed=0, max_evals=2000
    )
    assert torch.equal(plain.x, scaled.x) and torch.equal(plain.fun * scales, scaled.fun)
    assert (
        torch.allclose(plain.hypervolume(), scaled.hypervolume())
        and plain.pick().position == scaled.pick().position
    )


@both
def test_nan_equal_points_and_a_constant_objective(algorithm):
    def search(function, **options):
        return qtorch.pareto(function, BOX, algorithm=algorithm, seed=0, max_evals=3000, **options)

    for hole in (math.nan, math.inf, -math.inf):
        holed = search(
            lambda x, hole=hole: two_wells(x).masked_fill(
                (x[..., :1] > 0.5) & torch.tensor([True, False]), hole
            )
        )
        assert holed.count == 100 and holed.fun.isfinite().all() and holed.x[..., 0].max() <= 0.5
    whole = search(two_wells, integrality=True)
    assert rows_of(whole)[1].tolist() == [[0, 3], [1, 2], [2, 1], [3, 0]]
    assert torch.equal(two_wells(rows_of(whole)[0]), rows_of(whole)[1])
    flat = search(lambda x: torch.cat((two_wells(x), torch.full_like(x[..., :1], 7)), -1))
    assert flat.hypervolume([3.3, 3.3, 8]) > 0.985 * search(two_wells).hypervolume([3.3, 3.3])
    single = search(lambda x: two_wells(x) * torch.tensor([1, 0]))
    assert single.count == 1 and single.fun[0, 0, 0] < 1e-3 and single.pick().position == 0
    nothing = search(lambda x: two_wells(x) * math.nan)
    assert (
        nothing.count == 0 and nothing.status == qtorch.Status.NO_FINITE_VALUE and nothing.hypervolume() == 0
    )


@both
def test_a_run_with_no_feasible_point_gives_its_least_infeasible_one(algorithm):
    limits = torch.tensor([3.0, 0.0])[:, None]
    front = qtorch.pareto(
        two_wells,
        BOX,
        algorithm=algorithm,
        constraints=lambda x: limits - x[..., 0],
        runs=2,
        seed=0,
        max_evals=2000,
    )
    assert front.count.tolist() == [1, 100] and front.success.tolist() == [False, True]
    assert "no feasible point" in front.message[0] and front.hypervolume()[0] == 0
    assert front.violation[0] == 3 - front.x[0, 0, 0] and front.violation[0] < 1.01
    assert torch.equal(front.fun[0, 0], two_wells(front.x[0, 0]))


def test_an_objective_that_float32_would_spoil():
    def far_off(x):
        return 1e9 + (x**2).sum(), ((x - 1) ** 2).sum()

    for wrap in (qtorch.pointwise, qtorch.fused):
        front = qtorch.pareto(wrap(far_off), BOX, seed=0, max_evals=1500)
        assert front.fun.dtype == torch.float64 and front.count == 100
    with pytest.warns(match="values differ by only"):
        qtorch.pareto(lambda x: two_wells(x) + torch.tensor([0, 1e6]), BOX, seed=0, max_evals=200)


def test_rotations_and_categories():
    def objectives(x):
        penalty = (x[..., 4] != 2).float()
        return torch.stack((1 - x[..., 0].abs() + penalty, 1 - x[..., 1].abs() + penalty), -1)

    x, _ = rows_of(
        qtorch.pareto(objectives, [qtorch.UnitQuaternion(), qtorch.Categories(4)], seed=0, max_evals=5000)
    )
    assert torch.allclose(x[:, :4].norm(dim=1), torch.ones(1), atol=1e-5) and (x[:, 4] == 2).all()
    assert len(x) == 100 and x[:, 2:4].abs().median() < 0.05


@both
def test_an_earlier_front_is_a_start(algorithm):
    earlier = qtorch.pareto(two_wells, BOX, runs=2, seed=0, max_evals=[30, 3000])
    again = qtorch.pareto(two_wells, BOX, algorithm=algorithm, runs=2, seed=1, x0=earlier.x, max_evals=128)
    assert (share_of_wells(again) >= share_of_wells(earlier) - 1e-3).all()
    assert torch.equal(qtorch.pareto(two_wells, BOX, x0=[0.5] * 3, max_evals=1).x[0, 0], torch.full([3], 0.5))


def test_a_callback_stops_it_and_an_error_loses_nothing():
    front = qtorch.pareto(two_wells, BOX, seed=0, callback=lambda so_far: so_far.count >= 50)
    assert 50 <= front.count < 100 and front.status == qtorch.Status.STOPPED
    calls = iter(range(100, -1, -1))
    with pytest.raises(ZeroDivisionError) as caught:
        qtorch.pareto(qtorch.pointwise(lambda x: (1 / next(calls), *one_point(x))), BOX, seed=0)
    assert caught.value.partial_result.nfev == 100 and caught.value.partial_result.count > 0


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda x: x.sum(-1), {}, "for one, use qtorch.minimize"),
        (lambda x: x.repeat(1, 1, 4), {}, "2 to 10 objectives for each point, not 12"),
        (two_wells, {"maximize": [True] * 3}, "maximize has 3 entries, and there are 2"),
        (two_wells, {"maximize": "max"}, "maximize must be True or False"),
        (two_wells, {"algorithm": "de"}, "for one objective"),
        (two_wells, {"size": 0}, "size"),
        (two_wells, {"x0": [[0.0] * 2]}, "x0 must have shape"),
        (two_wells, {"callback": lambda x, convergence: None}, "takes one argument"),
    ],
)
def test_bad_input(function, options, message):
    with pytest.raises(ValueError, match=message):
        qtorch.pareto(function, BOX, **options)


def test_minimize_points_to_pareto():
    for function, options in ((problems.zdt(1, 3), {}), (two_wells, {"algorithm": "nsga2"})):
        with pytest.raises(ValueError, match=r"use qtorch\.pareto"):
            qtorch.minimize(function, BOX, **options)


def test_the_default_beats_nsga2_where_the_axes_are_no_help():
    turn = torch.linalg.qr(torch.randn(8, 8, generator=torch.Generator().manual_seed(0)))[0]

    def cones(x):
        return torch.stack(
            [((x - centre) @ turn * torch.logspace(0, 1, 8)).norm(dim=-1) for centre in (-1, 1)], -1
        )

    ours, theirs = (
        qtorch.pareto(cones, [(-5, 5)] * 8, algorithm=each, runs=6, seed=0, max_evals=8000)
        for each in ("hvde", "nsga2")
    )
    reference = [1.1 * float(cones(torch.ones(8))[0])] * 2
    assert ours.hypervolume(reference).min() > theirs.hypervolume(reference).max()


@pytest.mark.parametrize("problem", [problems.zdt(1, 12), problems.dtlz(2, 7)], ids=lambda each: each.name)
def test_nsga2_is_pymoos_as_a_distribution(problem):
    """Of the last population's hypervolume, while it still grows fast. pymoo has the paper's settings."""
    pytest.importorskip("pymoo")
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM
    from pymoo.optimize import minimize

    class Theirs(Problem):
        def _evaluate(self, x, out):
            out["F"] = problem(x).numpy()

    peer = NSGA2(
        40, crossover=SBX(prob=0.9, eta=20), mutation=PM(prob=1.0, eta=20), eliminate_duplicates=False
    )
    peer.tournament_type = "comp_by_rank_and_crowding"
    fronts = [
        minimize(Theirs(problem.dim, problem.objectives, xl=0.0, xu=1.0), peer, ("n_gen", 30), seed=k).F
        for k in range(25)
    ]
    search = qtorch.ParetoOptimizer(
        problem.bounds,
        problem.objectives,
        algorithm=baselines.NSGA2(population=40),
        runs=200,
        seed=0,
        max_evals=1200,
    )
    while not search.done:
        search.tell(problem(search.ask()))
    last = problem(search.population.flatten(2)[..., : problem.dim]).numpy()
    ours, theirs = (
        [moocore.hypervolume(each, ref=problem.reference.numpy()) for each in found]
        for found in (last, fronts)
    )
    assert mannwhitneyu(ours, theirs).pvalue > 0.01


@both
def test_cuda_gives_the_cpus_front(algorithm, use_gpu):
    """With a log that fills, and runs that start infeasible."""
    algorithm = baselines.NSGA2(population=40) if algorithm == "nsga2" else algorithm
    options = {
        "algorithm": algorithm,
        "runs": 2,
        "seed": 0,
        "size": 2,
        "max_evals": 700,
        "dtype": torch.float64,
    }

    def searches(device):
        yield qtorch.pareto(problems.dtlz(2, 3), device=device, **options)
        yield qtorch.pareto(
            two_wells, BOX, constraints=lambda x: 5 - x.sum(-1), device=device, **options | {"max_evals": 200}
        )

    wanted = list(searches("cpu"))
    for expected, found in zip(wanted, searches(use_gpu()), strict=True):
        assert found.x.device.type == "cuda" and torch.equal(found.count.cpu(), expected.count)
        assert torch.allclose(found.fun.cpu(), expected.fun, atol=1e-6, equal_nan=True)
