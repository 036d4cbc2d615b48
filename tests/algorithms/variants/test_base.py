import dataclasses
import math
import pickle
import random
import re
import warnings

import numpy as np
import pytest
import torch

import qtorch
from qtorch.baselines import LSHADE
from qtorch.problems import bbob
from support import same, sphere

SOURCE = """
import numpy as np
import qtorch

class Mine(qtorch.Variant):
    f: float = 0.5

    def first_size(self, dim):
        return 5 * dim

    def trial(self, run, x):
        a = run.population.random(x)
        return np.where(run.binomial(0.9), run.best + GAIN * self.f * (a - run.population.random(x, a)), x)
"""


class Plain(qtorch.Variant):
    f: float = 0.5
    cr: float = 0.9
    population = 30

    def trial(self, run, x):
        a = run.population.random(x)
        b = run.population.random(x, a)
        c = run.population.random(x, a, b)
        return np.where(run.binomial(self.cr), a + self.f * (b - c), x)


@pytest.mark.parametrize(("dim", "repair"), [(3, "midpoint"), (13, "reflect")])
def test_plain_de_written_in_it_is_the_built_in_one(dim, repair, use_target):
    options = {"runs": 2, "seed": 5, "max_generations": 6, "x0": [1.0] * dim}
    settings = {"f": torch.tensor([0.5, 0.9]), "cr": 0.6, "repair": repair, "population": 35}
    wanted = qtorch.minimize(bbob(1, dim), algorithm=qtorch.DE(**settings), **options)
    found = qtorch.minimize(bbob(1, dim), algorithm=Plain(**settings), device=use_target(), **options)
    torch.testing.assert_close((found.x.cpu(), found.history.cpu()), (wanted.x, wanted.history))


def test_real_settings_share_a_kernel_and_a_grid_takes_all_kinds(tmp_path):
    assert Plain(f=0.7).kernel is Plain().kernel is not Plain(repair="clip").kernel
    grid = {"f": [0.5, 0.8], "repair": ["clip", "redraw"], "np": [8]}
    study = qtorch.sweep(Plain, bbob(2, 4), runs=3, max_evals=500, grid=grid, out=tmp_path)
    alone = qtorch.minimize(
        bbob(2, 4), algorithm=Plain(f=0.8, repair="clip", population=8), runs=3, seed=0, max_evals=500
    )
    table = study.table(["x"]).set_index("algorithm").loc["Plain(population=8, repair=clip, f=0.8)"]
    assert np.array_equal(np.stack(table.x), alone.x)


def test_the_command_line_takes_it_and_notices_an_edit(command, tmp_path):
    (tmp_path / "first_mutation.py").write_text(SOURCE.replace("GAIN", "1"))
    line = "--algorithms first_mutation.py:Mine,lshade --evals 400 --runs 3"
    assert command(f"sweep {line} --dims 2,5 --functions 1,2 --grid f=0.5,0.6 --out s")[0] == 0
    assert command("report s --against lshade")[0] == command("export s --format ioh --out ioh")[0] == 0
    assert "Mine" in command(f"bias {line} --dim 4")[1]

    def mine(gain):
        scope = {"__name__": "edited"}
        exec(SOURCE.replace("GAIN", gain), scope)
        return scope["Mine"]

    options = {"problems": bbob(1, 4), "max_evals": 200, "out": "t"}
    qtorch.sweep(mine("1"), runs=2, **options)
    qtorch.sweep(mine("1"), runs=3, **options)
    with pytest.raises(ValueError, match="has changed"):
        qtorch.sweep(mine("2"), runs=4, **options)


class Greedier(LSHADE):
    p = 0.05

    def trial(self, run, x):
        return (super().trial(run, x) + run.best) / 2


def test_a_subclass_of_a_baseline_is_the_users_own_and_pickles():
    optimizer = qtorch.Optimizer([(-1, 2)] * 3, algorithm=Greedier(), seed=0, max_evals=300)
    optimizer.tell(sphere(optimizer.ask()))
    with pytest.raises(ValueError, match="differ in algorithm: Greedier there, lshade here"):
        qtorch.Optimizer([(-1, 2)] * 3, algorithm="lshade").load_state_dict(optimizer.state_dict())
    copy = pickle.loads(pickle.dumps(optimizer))
    for each in (optimizer, copy):
        while not each.done:
            each.tell(sphere(each.ask()))
    assert same(optimizer.result(), copy.result()) and Greedier().p == 0.05


def test_the_decorator_may_be_written_too():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Decorated(Plain):
        f: float = 0.7

    assert Decorated().f == 0.7 and Decorated(cr=0.2).cr == 0.2


RNG = np.random.default_rng(0)


def forever(run):
    f = run.cauchy()
    while f <= 0:
        f = run.cauchy()
    return f


MISTAKES = [
    (lambda self, run, x: x + run.bset, "did you mean 'best'"),
    (lambda self, run, x: x * x.f, "a member has no 'f'"),
    (lambda self, run, x: x if x > 0 else -x, "`if` needs one number"),
    (lambda self, run, x: x[0], "takes no index"),
    (lambda self, run, x: x * int(run.progress), "np.floor"),
    (lambda self, run, x: sum(x), "cannot loop over"),
    (lambda self, run, x: x + np.ones(3), "numbers and vectors, not ndarray"),
    (lambda self, run, x: x * random.random(), "drawn once"),
    (lambda self, run, x: x * np.random.rand(), "drawn once"),
    (lambda self, run, x: x * RNG.normal(), "drawn once"),
    (lambda self, run, x: x * torch.rand(()), "drawn once"),
    (lambda self, run, x: run.population.random(3), "must not be drawn"),
    (lambda self, run, x: run.binomial(x), "must be one number"),
    (lambda self, run, x: x.hamilton(2), "takes vectors"),
    (lambda self, run, x: run.progress, "must return the trial"),
    (lambda self, run, x: setattr(run, "count", 1), "start must give run.count"),
    (lambda self, run, x: setattr(self, "f", 1), "keep what changes on the run"),
    (lambda self, run, x: setattr(x, "value", 1), "is taken"),
    (lambda self, run, x: (run.progress < 0.5 and setattr(x, "f", 1)) or x, "sets f on some branches only"),
    (lambda self, run, x: x * math.factorial(run.dim), "calls factorial"),
    (lambda self, run, x: x / undefined, "NameError"),  # noqa: F821
    (lambda self, run: 0, "positional argument"),
]


@pytest.mark.parametrize(("trial", "cause"), MISTAKES, ids=[cause for _, cause in MISTAKES])
def test_a_mistake_is_named_with_its_line(trial, cause):
    with pytest.raises(ValueError, match=re.escape(cause)) as caught:
        qtorch.minimize(sphere, [(0, 1)], algorithm=type("Faulty", (qtorch.Variant,), {"trial": trial}))
    assert f"test_base.py, line {trial.__code__.co_firstlineno}: (lambda" in str(caught.value)


def test_mistakes_in_helpers_and_in_the_other_methods():
    class Looping(Plain):
        def trial(self, run, x):
            return x * forever(run)

    class Misreading(LSHADE):
        def adapt(self, run, trials):
            run.k = trials.scale.mean()

    class Overrunning(LSHADE):
        def size(self, run):
            return run.mean_f[6]

    for kind, cause in [
        (Looping, r"above=0.*: while f <= 0:"),
        (Misreading, r"Misreading.adapt .* no 'scale', only cr, f.*trials.scale.mean"),
        (Overrunning, r"Overrunning.size .* has 6 entries"),
        (qtorch.Variant, "needs a method trial"),
    ]:
        with pytest.raises(ValueError, match=cause):
            qtorch.Optimizer([(0, 1)], algorithm=kind)
    for settings, cause in [
        ({"history": 2.5}, "whole"),
        ({"p": 2}, r"\[0, 1\]"),
        ({"repair": "wrap"}, "repair"),
    ]:
        with pytest.raises(ValueError, match=cause):
            LSHADE(**settings)
    with pytest.raises(ValueError, match="setting named 'size'"):
        type("Clashing", (Plain,), {"__annotations__": {"size": int}, "size": 3})


def test_nan_in_a_trial_is_reported_and_stays_out_of_the_points():
    class Careless(qtorch.Variant):
        def trial(self, run, x):
            return np.sqrt(x - run.best)

    class Scaled(qtorch.Variant):  # 0/0 where a coordinate is pinned, which does no harm
        def trial(self, run, x):
            return x + (run.best - x) / (run.high - run.low)

    with pytest.warns(RuntimeWarning, match="Careless.trial gave NaN"):
        assert qtorch.minimize(sphere, [(1, 2)] * 2, algorithm=Careless, max_evals=99).x.min() >= 1
    with warnings.catch_warnings(action="error"):
        qtorch.minimize(sphere, [(1, 2), (3, 3)], algorithm=Scaled, max_evals=99)
