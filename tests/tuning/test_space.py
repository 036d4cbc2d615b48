import numpy as np
import pytest

import qtorch
from qtorch import Choice, Float, Int

NESTED = {
    "nesterov": Choice([False, True], when={"momentum": range(3, 10, 3)}),
    "optimizer": Choice(["sgd", "adam", "lion"]),
    "momentum": Int(0, 9, step=3, when={"optimizer": "sgd"}),
    "beta": Float(0.1, 0.45, step=0.1, when={"optimizer": ["adam", "lion"]}),
}


@pytest.mark.parametrize("options", [{}, {"algorithm": "aqde"}, {"batched": True}])
def test_conditions_and_steps_give_each_trial_once(options, tmp_path):
    def objective(p):
        assert ("momentum" in p) == (p["optimizer"] == "sgd") != ("beta" in p)
        assert ("nesterov" in p) == (p.get("momentum", 0) > 0)
        return p.get("beta", 1) + 0 * p.get("momentum", 0)

    table = qtorch.tune(objective, NESTED, seed=0, checkpoint=tmp_path, **options).trials
    assert table["value"].count() == len(table[list(NESTED)].drop_duplicates()) == 7 + 8
    assert set(table["beta"].dropna()) == {0.1, 0.2, 0.3, 0.4} and set(table["momentum"].dropna()) == {
        0,
        3,
        6,
        9,
    }
    assert qtorch.Tuner(NESTED, checkpoint=tmp_path, algorithm=options.get("algorithm")).done


def test_the_model_finds_the_best_branch(tmp_path):
    space = {
        "kind": Choice(["a", "b"]),
        "x": Float(0, 1, when={"kind": "a"}),
        "$y^$": Float(0, 1, when={"kind": "b"}),
    }
    found = qtorch.tune(
        lambda p: abs(p["x"] - 0.3) + 0.1 if "x" in p else 5 * abs(p["$y^$"] - 0.8),
        space,
        max_evals=40,
        seed=0,
    )
    assert found.best_params == {"kind": "b", "$y^$": pytest.approx(0.8, abs=0.01)}
    assert found.plot(tmp_path / "search.png").axes[3].get_xlabel() == "$y^$"


def test_steps_are_equally_likely():
    space = {"n": Int(8, 70, step=16), "x": Float(0, 1)}
    first = [trial.params["n"] for trial in qtorch.Tuner(space, max_evals=400, population=400, seed=0).ask()]
    assert np.array(np.unique(first, return_counts=True)).tolist() == [[8, 24, 40, 56], [100] * 4]
