from dataclasses import dataclass

import pytest
import torch
from scipy import stats

import qtorch
from qtorch.problems import bbob
from support import OnePlusLambda, Spy, sphere


def test_sweeps_take_it_with_grids_and_resume(tmp_path):
    options = {"problems": [bbob(1, 3), bbob(2, 3)], "max_evals": 2000, "out": tmp_path}
    qtorch.sweep([OnePlusLambda, "de"], grid={"sigma": [0.2, 0.1]}, runs=2, **options)
    study = qtorch.sweep([OnePlusLambda(), OnePlusLambda(sigma=0.1)], runs=3, **options)
    table = study.table().set_index(["algorithm", "problem"]).sort_index()
    alone = qtorch.minimize(
        bbob(2, 3).tabulate,
        bbob(2, 3).bounds,
        algorithm=OnePlusLambda(sigma=0.1),
        runs=3,
        seed=0,
        max_evals=2000,
    )
    assert table.loc[("OnePlusLambda(sigma=0.1)", "bbob-f02"), "error"].tolist() == alone.fun.tolist()
    assert table.loc[("OnePlusLambda", "bbob-f01"), "error"].max() < 1e-12
    assert study.report().exists()
    with pytest.raises(ValueError, match="must list too"):
        qtorch.sweep("de", runs=3, **options)


def test_random_numbers_are_fresh_and_well_distributed():
    @dataclass(frozen=True, kw_only=True)
    class Sampler(qtorch.TorchAlgorithm):
        def ask(self, step):
            return torch.stack((step.uniform(), step.uniform(2, 3)[..., 1, 2], step.normal()), -1)

    spy = Spy()
    qtorch.minimize(
        spy, [(-9, 9)] * 3, algorithm=Sampler, runs=20, seed=0, max_generations=5, dtype=torch.float64
    )
    drawn = spy.points[:, 32:].flatten(0, 1)
    assert drawn.unique().numel() == drawn.numel()
    assert min(stats.kstest(drawn[:, 1], "uniform").pvalue, stats.kstest(drawn[:, 2], "norm").pvalue) > 0.01


def test_mistakes_are_named():
    class Flat(qtorch.TorchAlgorithm):
        def ask(self, step):
            return step.best

    class Forgetful(OnePlusLambda):
        def tell(self, step, *scores):
            step.state["count"] = 3

    for algorithm, cause in [
        (Flat, r"ask must return shape \(1, 32, 2\)"),
        (Forgetful, "a row for each run"),
    ]:
        with pytest.raises(ValueError, match=cause):
            qtorch.minimize(sphere, [(0, 1)] * 2, algorithm=algorithm)
    with pytest.raises(ValueError, match="written in torch"):
        qtorch.Optimizer([(0, 1)], algorithm=Flat, backend="kernels")


def test_nan_and_a_forgotten_decorator_are_reported():
    class Careless(qtorch.TorchAlgorithm):
        population: int = 8

        def ask(self, step):
            return step.population * torch.nan

    with pytest.warns(RuntimeWarning) as told:
        qtorch.minimize(lambda x: x.sum(-1), [(0, 1)], algorithm=Careless(), max_generations=3)
    assert ["population = 8, but runs with 32" in str(each.message) for each in told] == [True, False]
    assert "Careless.ask returned NaN" in str(told[1].message)
