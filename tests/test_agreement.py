"""The CPU kernels, the CUDA kernels and the torch reference take the same steps."""

import dataclasses

import pytest
import torch
from torch.testing import assert_close

import qtorch
from qtorch import algorithms
from qtorch.engine.agreement import TOLERANCES, generation_gap
from qtorch.problems import bbob
from qtorch.targets import cuda
from support import DTYPES, NAMES, TWINS, sphere

SIZES = [(5, 1), (33, 3), (70, 7), (5, 18), (33, 18), (70, 1)]


def changed(name, **settings):
    return dataclasses.replace(algorithms.resolve(name), **settings)


@pytest.mark.parametrize("name", TWINS)
@pytest.mark.parametrize("dtype", DTYPES)
def test_one_generation_on_the_cpu_at_every_awkward_size(name, dtype):
    for population in (4, 5, 33, 70):
        for dim in (1, 2, 3, 7, 18, 41):
            assert (
                generation_gap(changed(name, population=population), dim, dtype, "cpu") <= TOLERANCES[dtype]
            )


@pytest.mark.parametrize("name", TWINS)
def test_one_generation_on_each_target(name, use_target):
    device = use_target()
    for k, (population, dim) in enumerate(SIZES):
        dtype = DTYPES[(k + TWINS.index(name)) % 2]
        assert (
            generation_gap(changed(name, population=population), dim, dtype, device, 1) <= TOLERANCES[dtype]
        )


@pytest.mark.parametrize(
    "algorithm",
    [
        qtorch.DE(f=torch.tensor([0.1, 1.0, 2.0]), cr=torch.tensor([0.0, 0.5, 1.0]), repair="reflect"),
        qtorch.QDE(
            mutation="pm3",
            pivot="best",
            alpha=torch.tensor([0.5, 1.0, 1.5]),
            beta=torch.tensor([0.0, 1.0, -2.0]),
        ),
        qtorch.QDE(mutation="rq", pivot="best", repair="clip", cr=0.3),
        qtorch.QDE(mutation="pm13", pivot="best", init="polar", repair="reflect"),
    ],
    ids=algorithms.label,
)
def test_options_and_settings_per_run(algorithm, use_target):
    assert generation_gap(algorithm, 9, torch.float64, use_target()) <= TOLERANCES[torch.float64]


@pytest.mark.parametrize("name", sorted({"de", "polar-pm13", algorithms.DEFAULT}))
@pytest.mark.parametrize("shared", [True, False])
def test_fused_runs_on_each_target(name, shared, use_target, monkeypatch):
    algorithm = changed(name, population=40)
    options = {
        "algorithm": algorithm,
        "runs": 2,
        "seed": 1,
        "max_evals": 150,
        "integrality": [0, 0, 1, 0, 0],
        "x0": [1] * 5,
    }
    wanted = qtorch.minimize(bbob(15, 5), **options)
    device = use_target()
    if not shared:
        monkeypatch.setattr(cuda.CudaTarget, "shared_bytes", lambda *_: 0)
    found = qtorch.minimize(bbob(15, 5), device=device, backend="kernels", **options)
    assert_close(
        (found.x, found.history, found.nfev), (wanted.x, wanted.history, wanted.nfev), check_device=False
    )


def test_a_sweep_on_each_target(use_target):
    def table(device):
        problems = [bbob(1, 2), bbob(21, 2, 3)]
        return qtorch.sweep(["e4-esd", "polar-rq"], problems, runs=1, max_generations=3, device=device).table(
            ["hits"]
        )

    wanted, found = table("cpu"), table(use_target())
    assert_close(found["error"].tolist(), wanted["error"].tolist())
    assert [hits.tolist() for hits in found["hits"]] == [hits.tolist() for hits in wanted["hits"]]


@pytest.mark.parametrize("name", NAMES)
def test_fused_equals_stepwise(name):
    problem, options = bbob(8, 6), {"algorithm": name, "runs": 5, "seed": 3, "max_evals": 2000}
    fused = qtorch.minimize(problem, **options)
    stepwise = qtorch.minimize(problem.tabulate, problem.bounds, **options)
    assert torch.equal(fused.x, stepwise.x)
    assert torch.equal(fused.history, stepwise.history + problem.f_opt)


@pytest.mark.parametrize("name", ["de", "e4-egsd"])
def test_the_reference_keeps_the_same_books(name):
    options = {
        "bounds": [(-3, 3), qtorch.UnitQuaternion(), (0, 9)],
        "integrality": [0, 0, 0, 0, 0, 1],
        "constraints": lambda x: 0.5 - x[..., 0],
        "x0": [1, 1, 0, 0, 0, 2],
        "max_evals": torch.tensor([7, 1000, 5000]),
        "target": 0.2901,
        "runs": 3,
        "seed": 5,
        "dtype": torch.float64,
    }
    a, b = (
        qtorch.minimize(lambda x: sphere(x - 0.3), algorithm=name, backend=backend, **options)
        for backend in ("kernels", "torch")
    )
    assert (a.backend, b.backend) == ("kernels", "torch")
    assert_close((a.x, a.history, a.nfev, a.status), (b.x, b.history, b.nfev, b.status))
