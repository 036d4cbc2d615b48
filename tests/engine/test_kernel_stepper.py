import itertools

import pytest
import torch
from torch.testing import assert_close

import qtorch
from qtorch.engine import kernel_stepper
from qtorch.problems import bbob, classic
from qtorch.targets.cpu import CpuTarget
from support import same


@pytest.fixture
def launches(monkeypatch):
    """The generations and the tasks of each launch."""
    seen, real = [], CpuTarget.launcher

    def launcher(*arguments):
        launch = real(*arguments)

        def counted(phases, steps, first, count, parts):
            seen.append((steps, count))
            launch(phases, steps, first, count, parts)

        return counted

    monkeypatch.setattr(CpuTarget, "launcher", launcher)
    return seen


def test_the_first_launch_allows_for_the_fireflies_cost(launches):
    def first_work(algorithm):
        launches.clear()
        qtorch.minimize(classic("sphere", 8), algorithm=algorithm, runs=64, max_evals=1)
        return launches[0][0] * launches[0][1]

    assert first_work(qtorch.QFA(population=1000)) < 64 < first_work(qtorch.DE(population=1000))


@pytest.mark.parametrize("name", ["de", "qhs"])
@pytest.mark.parametrize("callback", [None, lambda result: None])
def test_slow_launches_take_a_few_runs_each_and_change_nothing(name, callback, launches, monkeypatch):
    options = {"algorithm": name, "runs": 70, "seed": 0, "max_evals": torch.arange(70) + 40}
    wanted, clock = qtorch.minimize(classic("sphere", 4), **options), itertools.count()
    monkeypatch.setattr(kernel_stepper, "_CPU_PRODUCTS", 1)
    monkeypatch.setattr(kernel_stepper, "time", type("Clock", (), {"perf_counter": lambda: next(clock)}))
    launches.clear()
    assert same(qtorch.minimize(classic("sphere", 4), callback=callback, **options), wanted)
    assert set(launches) == {(1, 1)}


def test_ctrl_c_ends_a_fused_run_and_keeps_its_points(ctrl_c):
    problem = bbob(23, 20)
    qtorch.minimize(problem, max_evals=1)
    ctrl_c(0.5)
    with pytest.raises(KeyboardInterrupt) as caught:
        qtorch.minimize(problem, runs=16, max_evals=10**7)
    partial = caught.value.partial_result
    assert_close(problem(partial.x), partial.fun)
