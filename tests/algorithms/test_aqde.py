import math

import numpy as np
import pytest
import torch
from scipy import stats
from torch.testing import assert_close

import qtorch
from qtorch.algorithms.aqde import StrategyAlone
from qtorch.problems import bbob
from qtorch_kernels.algorithms.aqde.state import (
    ANNEALING,
    HOPS,
    KINDS,
    LINE,
    POLISH,
    REPEAT,
    SHRINKING,
    SLOPES,
    SPENT,
)
from support import Spy, sphere


def test_it_is_the_default_and_solves_shifted_functions():
    problems = [bbob(function, 10, instance) for function in range(1, 25) for instance in (31, 32)]
    hits = np.stack(qtorch.sweep("aqde", problems, runs=1).table("hits")["hits"])
    assert (hits > 0).mean() >= 0.85
    assert ((hits > 0) & (hits <= 10_000)).mean() >= 0.64
    assert qtorch.Optimizer([(0, 1)]).state_dict()["algorithm"] == "aqde"


@pytest.mark.parametrize("function", [3, 10, 21])
def test_moving_and_rescaling_the_box_changes_nothing(function):
    problem = bbob(function, 6)
    origin, scale = (
        torch.tensor([1e3, -40, 0, 7, 0.5, -2e3]).double(),
        torch.tensor([1e-2, 1, 1e6, 1e-3, 30, 5]).double(),
    )
    options = {"runs": 200, "max_evals": 6000}
    plain = qtorch.minimize(problem.tabulate, problem.bounds, seed=0, **options).fun
    box = origin[:, None] + scale[:, None] * problem.bounds
    moved = qtorch.minimize(
        lambda x: 1e3 * problem.tabulate((x - origin) / scale) - 5, box, seed=1, **options
    ).fun
    errors = [each.clamp(min=1e-6).log10().round(decimals=3) for each in (plain, (moved + 5) / 1e3)]
    assert stats.ks_2samp(*errors).pvalue > 0.01


def header(optimizer):
    return optimizer.state_dict()["notes"]


def drive(optimizer, fun, generations):
    for _ in range(generations):
        optimizer.tell(fun(optimizer.ask()))


def test_each_run_keeps_its_own_schedule_and_adaptation_stays_finite():
    problem, optimizer = bbob(15, 5), qtorch.Optimizer([(-5, 5)] * 5, runs=64, seed=0, max_evals=10**6)
    kinds, windows, rates = [], [], set()
    for _ in range(80):
        drive(optimizer, lambda x: torch.where(x[..., 0] > 3, math.nan, problem(x)), 50)
        state = header(optimizer)
        kinds.append(set(state["kind"].tolist()))
        windows.append(set(state["windows"].tolist()))
        rates |= set(state["rotor_rate"].tolist())
    assert set().union(*kinds) == set(range(KINDS)) - {ANNEALING, HOPS} and max(map(len, kinds)) >= 3
    assert max(map(len, windows)) > 1
    assert all(state[name].isfinite().all() for name in ("sigma", "mean_f", "mean_cr", "plain_rate", "shape"))
    assert len(rates) > 32


@pytest.mark.parametrize("quaternions", [True, False])
def test_samples_come_in_orthogonal_fours(quaternions):
    algorithm = StrategyAlone(quaternions=quaternions)
    optimizer = qtorch.Optimizer([(-1, 1)] * 8, algorithm=algorithm, x0=[0] * 8, seed=0, dtype=torch.float64)
    drive(optimizer, sphere, 1)
    fours = optimizer.ask().reshape(8, 4, 8)
    products = (fours @ fours.mT).triu(1)
    assert (products.abs().max() < 1e-12) == quaternions


def kinds_of_step(box, options, problem, count):
    """Along one run: a step of each kind and phase of episode, and each change of them."""
    optimizer = qtorch.Optimizer(box, **options)
    after = optimizer.state_dict()
    steps = {}
    for _ in range(count):
        if after["notes"]["age"] == 0:  # so that each kind soon has its turn
            batch = optimizer._session.batch
            batch.state["spent"][0, int(after["notes"]["kind"])] += 40_000 / batch.job.batch
            after = optimizer.state_dict()
        before, points = after, optimizer.ask()
        optimizer.tell(values := problem(points))
        was, now = before["notes"], (after := optimizer.state_dict())["notes"]
        step = (*(each.item() for each in (was["kind"], was["phase"], now["phase"], now["age"] == 0)),)
        step += (was["age"].item() > 9, now["cursor"].item() == 0)
        steps.setdefault(step, (before, points, values, after))
    return steps


def assert_steps_agree(steps, box, options, device):
    other = qtorch.Optimizer(box, device=device, backend="kernels", **options)
    for before, points, values, after in steps.values():
        other.load_state_dict(before)
        assert_close(other.ask().cpu(), points)
        other.tell(values)
        state = other.state_dict()
        assert_close(*({k: v for k, v in each["notes"].items() if v.numel() <= 6} for each in (state, after)))
        assert_close(state["members"], after["members"])
        mine = qtorch.Optimizer(box, **options)
        mine.load_state_dict(after)
        assert_close(other.ask().cpu(), mine.ask())


@pytest.mark.parametrize(("population", "odd"), [(6, False), (40, False), (40, True)])
def test_every_kind_of_step_agrees_on_each_target(population, odd, use_target):
    options = {"algorithm": qtorch.AdaptiveQDE(population=population), "seed": 2, "dtype": torch.float64}
    options |= {"x0": [1.0, 0.6, 0, 0.8, 0, 2], "max_evals": 10**6, "vary_size": population != 6}
    box = [(-5, 5)] * 6
    if odd:
        box = [(-5, 5), qtorch.UnitQuaternion(), (-5, math.inf)]
        options |= {"integrality": [1, 0, 0, 0, 0, 0], "constraints": lambda x: 1 - x[..., 4:].sum(-1)}
    steps = kinds_of_step(box, options, bbob(15, 6), 3000)
    unseen_kinds = set(range(KINDS)) - {step[0] for step in steps}
    assert unseen_kinds <= {HOPS} | ({SHRINKING} if population == 6 else set()) | (
        set() if odd else {ANNEALING}
    )
    unused_phases = {POLISH} if odd else {LINE, SLOPES} if population == 6 else set()  # the others' work
    assert {step[1] for step in steps} == set(range(SPENT)) - unused_phases - {REPEAT}  # there is no noise
    assert_steps_agree(steps, box, options, use_target())


def test_the_steps_that_find_noise_agree_on_each_target(use_target):
    random = torch.Generator().manual_seed(0)
    box = [(-5, 5)] * 4
    options = {"seed": 0, "dtype": torch.float64, "vary_size": True}
    steps = kinds_of_step(box, options, lambda x: sphere(x) + torch.rand(x.shape[:2], generator=random), 60)
    assert REPEAT in {step[1] for step in steps}
    assert_steps_agree(steps, box, options, use_target())


def test_high_dimensions_need_no_matrix_and_still_converge():
    dim, weights = 300, torch.logspace(0, 4, 300).double()
    assert sum(each.numel() for each in header(qtorch.Optimizer([(-1, 2)] * 4000)).values()) < 100 * 4000
    result = qtorch.minimize(
        lambda x: (weights * (x - 1).square()).sum(-1),
        [(-5, 5)] * dim,
        seed=0,
        target=1e-8,
        max_evals=600 * dim,
        dtype=torch.float64,
    )
    assert result.success


def test_an_optimum_in_a_corner_and_one_in_a_huge_box():
    spy = Spy(lambda x: x.sum(-1))
    assert qtorch.minimize(spy, [(1, 2)] * 8, seed=0, max_evals=4000, dtype=torch.float64).fun - 8 < 1e-10
    assert_close(
        qtorch.minimize(lambda x: sphere(x - 1), [(-1e6, 1e6)] * 4, seed=0).x,
        torch.ones(1, 4),
        atol=1e-3,
        rtol=0,
    )
