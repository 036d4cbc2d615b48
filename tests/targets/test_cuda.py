"""The CUDA target: its kernels against the CPU's, and how they are launched."""

import dataclasses
import warnings

import numpy as np
import pytest
import torch
from scipy import stats
from torch.testing import assert_close

import qtorch
from emulator.machine import ORDERS
from qtorch import algorithms, cli, targets
from qtorch.engine import backends
from qtorch.problems import bbob, classic
from qtorch.targets import inspection
from qtorch_kernels import compiler, records
from support import DTYPES, FAMILIES, same, sphere

OBJECTIVES = {
    "stepwise": lambda x: sphere(x - 1),
    "classic": classic("rastrigin", 7, 0.1),
    "collection": classic("ackley", 7, 0.1),
    "bbob": bbob(10, 7),
}


def sized(name, population):
    return dataclasses.replace(algorithms.resolve(name), population=population)


class WholeSteps(qtorch.AdaptiveQDE):
    """For objectives that round differently on each target, which forward differences would magnify."""

    _varies = False


def every_kernel():
    """The README's command executes each algorithm stepwise, and a sample of the fused kernels."""
    sample = {
        ("de", "classic", torch.float64),
        ("de", "classic", torch.float32),
        ("qhs", "collection", torch.float64),
    }
    for name in FAMILIES:
        for objective in OBJECTIVES:
            for dtype in DTYPES:
                quick = (objective, dtype) == ("stepwise", torch.float64) or (
                    name,
                    objective,
                    dtype,
                ) in sample
                marks = [] if quick else [pytest.mark.exhaustive]
                yield pytest.param(name, objective, dtype, marks=marks, id=f"{name}-{objective}-{dtype}")


@pytest.mark.parametrize(("name", "objective", "dtype"), list(every_kernel()))
def test_every_kernel_takes_the_cpus_steps(name, objective, dtype, use_gpu):
    """In one warp, in several, and too large for shared memory. The budgets end inside a generation."""

    def run(population, device):
        algorithm = sized(name, population)
        if name == "aqde" and objective in ("collection", "bbob"):
            algorithm = WholeSteps(population=population)
        options = {"runs": 34 if algorithm.batch == 1 else 2, "seed": 4, "dtype": dtype, "x0": [1] * 7}
        budget = algorithm.opening + (40 if algorithm.batch == 1 else 2) * algorithm.batch + 3
        options |= {"algorithm": algorithm, "max_evals": budget, "integrality": [0, 1, 0, 0, 0, 0, 0]}
        result = qtorch.minimize(
            OBJECTIVES[objective], [(-5, 5)] * 7, device=device, backend="kernels", **options
        )
        return [each.cpu() for each in (result.x, result.history, result.nfev)]

    populations = (5, 70, 300 if name == "qfa" else 800)
    wanted, device = [run(population, "cpu") for population in populations], use_gpu()
    tolerance = {"rtol": 1e-3, "atol": 1e-3} if dtype == torch.float32 else {"rtol": 1e-9, "atol": 1e-9}
    assert_close([run(population, device) for population in populations], wanted, **tolerance)


def test_the_main_job(use_gpu, tmp_path):
    """The README's sweep gives the CPU's table: to rounding in one generation, then as distributions."""

    def errors(device, generations):
        out = tmp_path / f"{device}-{generations}"
        line = "sweep --algorithms aqde,qde,de --suite bbob --dims 3 --instances 1 --runs 2 --generations "
        line += str(generations)
        assert not cli.main(
            [*line.split(), "--out", str(out), "--device", device, "--backend", "kernels", "--quiet"]
        )
        return qtorch.load_study(out).table()

    first, whole, device = errors("cpu", 1), errors("cpu", 100), use_gpu()
    found, steps = errors(device, 1)["error"], first["algorithm"] == "aqde"
    np.testing.assert_allclose(found[~steps], first["error"][~steps], rtol=1e-9, atol=1e-9)
    assert (
        np.isclose(found, first["error"], rtol=1e-3, atol=1e-6)[steps].mean() > 0.8
    )  # differences magnify rounding
    found = errors(device, 100)
    assert found.iloc[:, :5].equals(whole.iloc[:, :5]) and found["nfev"].equals(whole["nfev"])
    ours, theirs = (np.log10(table["error"].clip(lower=1e-8)) for table in (found, whole))
    assert abs((ours - theirs).mean()) < 0.05
    for rows in whole.groupby("algorithm").groups.values():
        assert stats.ks_2samp(ours[rows], theirs[rows]).pvalue > 0.5


def test_the_order_of_threads_changes_nothing(gpus):
    results = []
    for order in ORDERS:
        gpus.driver.use_orders(order)
        options = {"algorithm": qtorch.AdaptiveQDE(population=40), "seed": 0, "runs": 2, "max_generations": 8}
        results.append(qtorch.minimize(bbob(15, 5), device="cuda", backend="kernels", **options))
    assert all(same(result, results[0]) for result in results)


def test_a_run_lies_in_shared_memory_if_it_fits_and_a_stepwise_one_is_split(gpus):
    def last_launch(fun, population):
        options = {"max_generations": 0, "device": "cuda", "dtype": torch.float64}
        qtorch.minimize(fun, [(-1, 1)] * 12, algorithm=sized("de", population), **options)
        return gpus.driver.launches[-2 if fun is sphere else -1]

    kept = [last_launch(classic("sphere", 12), population).arguments[0] for population in (30, 300, 1000)]
    assert kept == [records.BOTH, records.WORK_AREA, records.NOTHING]
    assert last_launch(sphere, 300).grid == (1, 10)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_checkpoint_moves_between_the_targets(name, use_gpu):
    def advanced(device, state, generations):
        optimizer = qtorch.Optimizer(
            [(-5, 5)] * 6, algorithm=name, runs=2, seed=1, device=device, dtype=torch.float64
        )
        if state:
            optimizer.load_state_dict(state)
        for _ in range(generations):
            optimizer.tell(sphere(optimizer.ask() - 1))
        return optimizer.state_dict()

    start, wanted, device = advanced("cpu", None, 2), advanced("cpu", None, 6), use_gpu()
    found = advanced("cpu", advanced(device, start, 2), 2)
    found["history"] = found["history"][:, : wanted["history"].shape[1]]  # resuming may add a slot
    assert_close(*([state[key] for key in ("members", "best_point", "history")] for state in (found, wanted)))


OPTIONS = {
    "bounds": [(-5, 5)] * 3,
    "algorithm": "de",
    "seed": 0,
    "max_generations": 5,
    "dtype": torch.float64,
}


def test_launches_leave_the_current_context_and_the_warning_filters_alone(gpus):
    contexts = gpus.driver.thread.contexts
    contexts.append(context_of_device_0 := 0x100)
    try:
        with warnings.catch_warnings(record=True, action="default") as caught:

            def fun(x):
                warnings.warn("once only", UserWarning, stacklevel=1)
                return sphere(x)

            qtorch.minimize(sphere, device="cuda:1", **OPTIONS)  # compiles
            assert qtorch.minimize(fun, device="cuda:1", **OPTIONS).x.device == torch.device("cuda:1")
        assert [str(each.message) for each in caught].count("once only") == 1
        assert contexts == [context_of_device_0]
        assert {launch.device for launch in gpus.driver.launches} == {1}
    finally:
        contexts.clear()


@pytest.mark.parametrize(("fun", "backend"), [(bbob(1, 3), "kernels"), (sphere, "torch")])
def test_auto_falls_back_with_one_warning(fun, backend, gpus):
    wanted = qtorch.minimize(fun, backend=backend, **OPTIONS)
    gpus.driver.refuses = lambda text: "no kernel image is available"
    with pytest.raises(RuntimeError, match="no kernel image"):
        qtorch.minimize(fun, backend="kernels", device="cuda", **OPTIONS)
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = [qtorch.minimize(fun, device="cuda", **OPTIONS) for _ in range(2)]
    assert ["no kernel image" in str(warning.message) for warning in caught] == [True]
    for result in results:
        assert result.x.is_cuda and result.backend == backend and torch.equal(result.x.cpu(), wanted.x)


def test_a_device_without_kernels(monkeypatch):
    monkeypatch.setattr(targets, "FAILURES", {})
    device, de = torch.device("mps"), algorithms.resolve("de")
    assert backends.choose("auto", device, de)[:2] == (None, device)
    assert backends.choose("auto", device, de, bbob(1, 2))[:2] == (targets.CPU, targets.HOST)
    with pytest.raises(ValueError, match="no kernels for mps"):
        backends.choose("kernels", device, de)


def test_the_text_that_is_inspected_is_the_one_that_is_launched(gpus, assembler):
    qtorch.minimize(classic("sphere", 3), device="cuda", **OPTIONS | {"dtype": torch.float32})
    kernel = compiler.cuda.advance(qtorch.DE.kernel, classic("sphere", 3).objective, "float32")
    assert gpus.driver.launches[-1].text == kernel.ptx(80)
    found = inspection.inspect(kernel, 80)
    assert (found.spilled, found.doubles) == (0, 0) and found.registers <= 128
    assert "call" not in kernel.ptx(80)
