from dataclasses import dataclass

import pytest
import torch
from scipy import stats

import qtorch
from qtorch.problems import bbob
from support import OnePlusLambda, Spy, same, sphere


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

    class Late(OnePlusLambda):
        def tell(self, step, *scores):
            step.shrink(5)

    with pytest.raises(ValueError, match="shrink belongs in ask"):
        qtorch.minimize(sphere, [(0, 1)] * 2, algorithm=Late)


def test_nan_and_a_forgotten_decorator_are_reported():
    class Careless(qtorch.TorchAlgorithm):
        population: int = 8

        def ask(self, step):
            return step.population * torch.nan

    with pytest.warns(RuntimeWarning) as told:
        qtorch.minimize(lambda x: x.sum(-1), [(0, 1)], algorithm=Careless(), max_generations=3)
    assert ["population = 8, but runs with 32" in str(each.message) for each in told] == [True, False]
    assert "Careless.ask returned NaN" in str(told[1].message)


class Dwindling(qtorch.TorchAlgorithm):
    """It loses two individuals in each generation, and each has a step size of its own."""

    def ask(self, step):
        kept = step.shrink(max(3, self.population - 2 * int(step.generation.max())))
        step.state["sigma"] = step.state["sigma"].gather(1, kept)
        noise = step.normal(step.dim) * (step.high - step.low)
        return step.population + step.state["sigma"][..., None] * noise

    def tell(self, step, points, values, violations):
        step.state.setdefault("sigma", 0.3 * step.uniform())


def test_the_kernels_give_what_plain_torch_gives(use_target):
    options = {"algorithm": Dwindling(population=37), "runs": 3, "seed": 2**40, "dtype": torch.float64}
    options |= {"max_evals": [400, 90, 400], "x0": [1.0] * 5, "integrality": [0, 1, 0, 0, 0]}
    wanted = qtorch.minimize(sphere, [(-2, 3)] * 5, backend="torch", **options)
    spy = Spy()
    found = qtorch.minimize(spy, [(-2, 3)] * 5, device=use_target(), **options)
    assert (found.backend, wanted.backend) == ("kernels", "torch")
    for name in ("x", "fun", "nfev", "nit", "history"):
        torch.testing.assert_close(getattr(found, name).cpu(), getattr(wanted, name))
    assert spy.points.min() >= -2 and spy.points.max() <= 3


def test_it_shrinks_to_its_best_and_resumes():
    def optimizer():
        return qtorch.Optimizer(
            [(-2, 3)] * 3, algorithm=Dwindling(population=9), runs=2, seed=0, max_evals=60
        )

    whole, sizes = optimizer(), []
    while not whole.done:
        before, state = whole.population, whole.state_dict()
        points = whole.ask()
        assert whole.state_dict()["checksum"] == state["checksum"]
        (resumed := optimizer()).load_state_dict(state)
        assert torch.equal(resumed.ask(), points)
        sizes.append(points.shape[1])
        for each in (whole, resumed):
            each.tell(sphere(points) if len(sizes) == 1 else sphere(points) + 100)
        assert same(whole.result(), resumed.result())
        if len(sizes) > 1:
            values = sphere(whole.population.flatten(2)).sort().values
            assert torch.equal(values, sphere(before.flatten(2)).sort().values[:, : values.shape[1]])
    assert sizes[:6] == [9, 7, 5, 3, 3, 3] and sum(sizes) == 60


def test_each_run_may_have_its_own_bounds():
    boxes = torch.tensor([[[-3.0, -1], [0, 1]], [[10, 20], [5, 5]]])
    spy = Spy()
    result = qtorch.minimize(spy, boxes, algorithm=Dwindling, runs=2, seed=0, max_evals=3000)
    assert ((boxes[:, None, :, 0] <= spy.points) & (spy.points <= boxes[:, None, :, 1])).all()
    torch.testing.assert_close(result.x, torch.tensor([[-1.0, 0], [10, 5]]), atol=0.01, rtol=0)
