import dataclasses

import pytest

import qtorch
from qtorch import algorithms
from qtorch.problems import bbob
from support import DTYPES, NAMES, same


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
