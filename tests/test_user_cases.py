"""What users of optimizers run into, for every algorithm and backend."""

import dataclasses
import math
import os
import random
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import stats
from torch.utils._python_dispatch import TorchDispatchMode

import qtorch
from qtorch import Status, algorithms
from qtorch.problems import bbob
from support import DTYPES, NAMES, OnePlusLambda, Spy, python, same, sphere

BOX = [(-5.0, 5.0)] * 5
CASES = (
    [(name, "kernels") for name in NAMES]
    + [(name, "torch") for name in ("de", "polar-pm13")]
    + [("plugin", "auto")]
)


@pytest.fixture(params=CASES, ids="-".join)
def how(request):
    name, backend = request.param
    return {"algorithm": OnePlusLambda if name == "plugin" else name, "backend": backend, "seed": 0}


def batch(how):
    return qtorch.Optimizer(BOX, **how).ask().shape[1]


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_bad_values_on_half_the_box_rank_last_and_harm_no_other_run(how, bad):
    def half(x):
        return torch.where((x[..., 0] < 0) & (torch.arange(len(x)) == 1)[:, None], bad, sphere(x - 1))

    spy = Spy(half)
    result = qtorch.minimize(spy, BOX, runs=2, max_evals=3000, **how)
    assert result.success.all()
    assert spy.points.isfinite().all()
    assert result.fun[1] == half(spy.points)[1].nan_to_num(math.inf, math.inf).min()
    assert same(qtorch.minimize(lambda x: sphere(x - 1), BOX, max_evals=3000, **how), result, slice(1))


def test_a_run_that_sees_only_nan_says_so(how):
    spy = Spy(lambda x: sphere(x) * torch.tensor([[1.0], [math.nan]]))
    result = qtorch.minimize(spy, BOX, runs=2, max_evals=3000, target=-1.0 * torch.tensor([-1e3, 1]), **how)
    assert result.success.tolist() == [True, False]
    assert result.status[1] == Status.NO_FINITE_VALUE
    assert "NaN" in result.message[1]
    assert result.best.run == 0
    assert spy.points.isfinite().all()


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


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: x,
        lambda x: x.sum(),
        lambda x: x.sum((1, 2)),
        lambda x: x.sum(1),
        lambda x: x.sum(-1, keepdim=True),
    ],
)
def test_a_wrong_shape_is_an_error_on_the_first_call(how, fun):
    spy, size = Spy(fun), batch(how)
    runs = dim = max(size, 2)
    with pytest.raises(ValueError, match=rf"(?=.*\({runs}, {size}\)).*returned shape \(.*pointwise"):
        qtorch.minimize(spy, [(0, 1)] * dim, runs=runs, **how)
    assert len(spy.calls) == 1


def test_a_function_of_one_point_is_caught_when_all_sizes_are_equal(how):
    size = max(batch(how), 2)
    with pytest.raises(ValueError, match="pointwise"):
        qtorch.minimize(lambda x: x[0] ** 2 + x[1] ** 2, [(0, 1)] * size, runs=size, **how)


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_the_best_points_survive_an_exception(how, kind):
    def fragile(x):
        if len(spy.calls) == 4:
            raise kind
        return sphere(x)

    spy = Spy(fragile)
    with pytest.raises(kind) as caught:
        qtorch.minimize(spy, BOX, runs=2, **how)
    partial = caught.value.partial_result
    assert torch.equal(partial.fun, sphere(torch.cat(spy.calls[:3], 1)).amin(1))
    assert (partial.status == Status.STOPPED).all()


@pytest.mark.parametrize("enabled", [True, False])
def test_grad_mode_is_the_callers(how, enabled):
    weight = torch.ones(5, requires_grad=True)

    def training(x):
        assert torch.is_grad_enabled() == enabled
        if enabled:
            sphere(x.requires_grad_() * weight).sum().backward()
        return sphere(x * weight)

    with torch.set_grad_enabled(enabled):
        result = qtorch.minimize(training, BOX, max_evals=200, **how)
    assert not result.fun.requires_grad
    assert same(result, qtorch.minimize(sphere, BOX, max_evals=200, **how))


def test_an_objective_may_overwrite_its_points(how):
    result = qtorch.minimize(lambda x: x.square_().sum(-1), BOX, max_evals=200, **how)
    assert same(result, qtorch.minimize(sphere, BOX, max_evals=200, **how))


def test_seeds_replay_and_global_state_is_left_alone(how):
    def run(seed):
        return qtorch.minimize(sphere, BOX, max_evals=100, **how | {"seed": seed})

    def state():
        return (
            torch.get_rng_state().tolist(),
            np.random.get_state()[1].tolist(),
            random.getstate(),
            torch.get_default_dtype(),
            torch.get_num_threads(),
        )

    before, unseeded = state(), run(None)
    assert same(run(0), run(0))
    assert not same(run(0), run(1))
    assert same(run(unseeded.seed), unseeded)
    assert run(None).seed != unseeded.seed
    assert state() == before


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("name", NAMES)
def test_a_run_does_not_depend_on_batch_threads_or_launches(name, dtype, threads):
    def run(runs, **extra):
        return qtorch.minimize(
            bbob(17, 6), algorithm=name, runs=runs, seed=7, max_evals=1500, dtype=dtype, **extra
        )

    threads(1)
    few = run(8)
    threads(3)
    assert same(few, run(1000), slice(8))
    assert same(few, run(8, callback=lambda _: False))


@pytest.mark.parametrize("name", NAMES)
def test_a_run_split_over_threads_is_the_same(name, threads):
    algorithm = dataclasses.replace(algorithms.resolve(name), population=200)
    results = []
    for count in (1, 3):
        threads(count)
        results.append(
            qtorch.minimize(
                lambda x: x.amax(-1), [(-1, 2)] * 1600, algorithm=algorithm, seed=0, max_generations=3
            )
        )
    assert same(*results)


RESUME = """
import sys, torch, qtorch
from support import OnePlusLambda
for path in sys.argv[1:]:
    saved = torch.load(path, weights_only=True)
    how = {name: OnePlusLambda if value == "plugin" else value for name, value in saved["how"].items()}
    optimizer = qtorch.Optimizer([(-5.0, 5.0)] * 5, runs=3, max_generations=20, **how | {"seed": 99})
    optimizer.load_state_dict(saved["state"])
    while not optimizer.done:
        optimizer.tell(optimizer.ask().square().sum(-1))
    torch.save([optimizer.result().x, optimizer.result().history], path)
"""


def test_a_checkpoint_resumes_in_a_new_process(tmp_path):
    hows = {
        tmp_path / f"{name}-{backend}": {"algorithm": name, "backend": backend, "seed": 4}
        for name, backend in CASES
    }
    for path, how in hows.items():
        named, how["algorithm"] = (
            dict(how),
            OnePlusLambda if how["algorithm"] == "plugin" else how["algorithm"],
        )
        scheduled = how["algorithm"] in ("fa", "qfa", "ihs")  # these plan by their budget
        optimizer = qtorch.Optimizer(BOX, runs=3, max_generations=20 if scheduled else 10, **how)
        while optimizer.result().nit[0] < 10:
            optimizer.tell(sphere(optimizer.ask()))
        torch.save({"how": named, "state": optimizer.state_dict()}, path)
    python(RESUME, *hows, cwd=Path(__file__).parent)
    for path, how in hows.items():
        straight = qtorch.minimize(sphere, BOX, runs=3, max_generations=20, **how)
        assert all(map(torch.equal, torch.load(path), [straight.x, straight.history])), how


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


def test_nothing_is_evaluated_after_a_callback_asks_to_stop(how):
    spy, seen = Spy(), []
    steps = algorithms.resolve(how["algorithm"]).opening // batch(how) + 2
    result = qtorch.minimize(
        spy, BOX, runs=2, callback=lambda so_far: seen.append(so_far) or len(seen) == steps, **how
    )
    assert len(spy.calls) == steps
    assert torch.equal(torch.stack([each.fun for each in seen[-3:]], 1), result.history)
    assert [int(each.nfev[0]) for each in seen] == [(k + 1) * batch(how) for k in range(steps)]
    assert torch.equal(sphere(seen[0].x), seen[0].fun)
    assert qtorch.minimize(bbob(1, 5), callback=lambda so_far: so_far.nit >= 2, **how).nit == 2


def test_with_no_feasible_point_the_least_violating_one_is_flagged(how):
    spy = Spy()
    result = qtorch.minimize(spy, BOX, constraints=lambda x: 7 - x[..., 0], max_evals=600, **how)
    assert not result.success
    assert result.status == Status.INFEASIBLE
    assert result.violation == 7 - result.x[0, 0] == (7 - spy.points[..., 0]).min()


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


def test_a_target_finer_than_the_dtype_warns_and_is_never_hit(how):
    with pytest.warns(RuntimeWarning, match="finer than float32"):
        result = qtorch.minimize(
            lambda x: 100 + 1e-6 * sphere(x), BOX, target=100 + 1e-8, max_evals=500, x0=[0.5] * 5, **how
        )
    assert result.fun == 100
    assert not result.success


def test_maximising(how):
    result = qtorch.minimize(lambda x: -sphere(x), BOX, maximize=True, runs=3, max_evals=300, **how)
    mirror = qtorch.minimize(sphere, BOX, runs=3, max_evals=300, **how)
    assert torch.equal(result.x, mirror.x)
    assert torch.equal(result.history, -mirror.history)
    assert result.best.fun == result.fun.max()


def test_float32_makes_no_float64_tensor(how):
    class Watch(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, arguments=(), keywords=None):
            output = function(*arguments, **keywords or {})
            dtypes.add(getattr(output, "dtype", None))
            return output

    dtypes = set()
    with Watch():
        for fun in (sphere, bbob(3, 5)):
            qtorch.minimize(
                fun, BOX, dtype=torch.float32, x0=[0.1] * 5, target=-1000, max_evals=100, **how
            ).history.sum()
    assert torch.float32 in dtypes
    assert torch.float64 not in dtypes


def test_history_is_thinned_and_what_cannot_fit_is_refused(how):
    with pytest.raises(MemoryError, match=r"1,000,000,000 runs .* GB"):
        qtorch.minimize(sphere, BOX, runs=10**9, **how)
    if how["backend"] == "kernels":
        long, short = (qtorch.minimize(bbob(24, 5), max_generations=count, **how) for count in (20_000, 100))
        assert long.history.shape[1] < 700
        assert long.history_generations[[0, 127, 128, -1]].tolist() == [0, 127, 129, 20_000]
        assert (long.history.diff() <= 0).all()
        assert long.history[0, -1] == long.fun <= short.fun


def test_it_runs_with_nowhere_to_keep_compiled_code(tmp_path):
    (tmp_path / "file").touch()
    blocked = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"),
    }
    code = (
        "import qtorch; print(qtorch.minimize(qtorch.problems.classic('sphere', 2), "
        "algorithm='de', seed=0).fun.item())"
    )
    done = python(code, env=os.environ | blocked)
    assert float(done.stdout) < 1e-20
    assert "compiling de in float64 for the CPU (for this process)" in done.stderr
