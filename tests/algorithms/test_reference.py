import dataclasses

import pytest
import torch

import qtorch
from qtorch import algorithms
from qtorch.engine.agreement import TOLERANCES, generation_gap
from support import DTYPES, TWINS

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
