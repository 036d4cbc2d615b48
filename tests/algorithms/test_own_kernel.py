"""A user's kernel algorithm is known by its content."""

import re
import sys
import types

import pytest
import torch

import qtorch
from qtorch_kernels import sources
from support import TESTS, same, sphere

EXAMPLE = re.search(
    r"```python\n(.*?)\nassert", (TESTS.parent / "docs/kernels.md").read_text("utf-8"), re.DOTALL
)[1]


@pytest.fixture
def climber(monkeypatch):
    """The algorithm of the contributors' page, as a module. Its step is times the global GAIN."""

    def define(gain=1.0, name="climber", with_source=True):
        text = EXAMPLE.replace("scale(settings", "scale(GAIN * settings").replace('"climber"', repr(name))
        monkeypatch.setitem(sys.modules, "mine", module := types.ModuleType("mine"))
        module.GAIN = gain
        if with_source:
            sources.execute(text, f"<{name}>", vars(module))
        else:
            exec(text, vars(module))
        return module

    return define


def moves(algorithm, device="cpu"):
    optimizer = qtorch.Optimizer([(-5, 5)] * 4, algorithm=algorithm, seed=0, device=device)
    optimizer.tell(sphere(first := optimizer.ask()))
    return not torch.equal(optimizer.ask(), first)


@pytest.mark.parametrize("with_source", [True, False])
def test_an_edit_runs_its_new_code(with_source, climber, use_target):
    device, module = use_target(), climber(with_source=with_source)
    assert moves(module.Climber(), device)
    assert not moves(climber(0.0, with_source=with_source).Climber(), device)
    module.GAIN = 0.0 if with_source else -0.0
    assert not moves(module.Climber(), device)


def test_one_that_borrows_a_name_replaces_nothing(climber, tmp_path):
    def built_in():
        return qtorch.minimize(sphere, [(-5, 5)] * 4, algorithm="de", seed=0, max_evals=300)

    before, impostor = built_in(), climber(0.0, "de").Climber()
    assert not moves(impostor) and same(built_in(), before)
    with pytest.raises(ValueError, match="runs only DE and QDE"):
        qtorch.Optimizer([(0, 1)], algorithm=impostor, backend="torch")
    qtorch.sweep({"mine": impostor}, qtorch.problems.bbob(1, 2), runs=1, max_evals=64, out=tmp_path)
    with pytest.raises(ValueError, match="must list too"):
        qtorch.sweep("pso", qtorch.problems.bbob(1, 2), runs=2, max_evals=64, out=tmp_path)


def test_a_study_lists_it_and_notices_an_edit(climber, tmp_path):
    def sweep(gain, runs):
        return qtorch.sweep(
            [climber(gain).Climber(sigma=0.3)],
            qtorch.problems.bbob(1, 4),
            runs=runs,
            max_evals=320,
            out=tmp_path,
        )

    sweep(1.0, 2)
    assert sweep(1.0, 3).table()["algorithm"].tolist() == ["climber(sigma=0.3)"] * 3
    with pytest.raises(ValueError, match="has changed"):
        sweep(0.0, 4)
