import json
import os
import random
import shutil
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

import qtorch
from qtorch import Float
from support import TESTS, damaged, garbled
from tuning.searches import SPACE, loss, results

KILLED = """
import os, signal, sys, qtorch
from tuning.searches import SPACE, loss
calls = []
def objective(params):
    calls.append(params)
    if len(calls) == 38:
        os.kill(os.getpid(), signal.SIGKILL)
    return loss(params)
qtorch.tune(objective, SPACE, max_evals=60, seed=3, checkpoint=sys.argv[1])
"""


@pytest.mark.skipif(os.name != "posix", reason="sends SIGKILL")
def test_a_killed_search_resumes_and_repeats_only_the_trial_that_it_checks(tmp_path, caplog):
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path], cwd=TESTS).returncode == -9
    with (tmp_path / "trials.jsonl").open("a") as file:
        file.write('{"number": 37, "co')
    calls = []
    resumed = qtorch.tune(lambda p: calls.append(p) or loss(p), SPACE, max_evals=60, checkpoint=tmp_path)
    assert len(calls) == 1 + 23
    assert "damaged" in caplog.text
    assert results(resumed).equals(results(qtorch.tune(loss, SPACE, max_evals=60, seed=3)))
    longer = qtorch.tune(lambda p: calls.append(p) or loss(p), SPACE, max_evals=80, checkpoint=tmp_path)
    assert len(calls) == 2 + 43
    assert results(longer)[:60].equals(results(resumed))
    for change, cause in [
        ({"seed": 4}, "seed"),
        ({"maximize": True}, "maximize"),
        ({"algorithm": "de"}, "algorithm"),
    ]:
        with pytest.raises(ValueError, match=f"different search: its {cause}"):
            qtorch.tune(loss, SPACE, checkpoint=tmp_path, **change)
    with pytest.raises(ValueError, match="its space"):
        qtorch.tune(loss, SPACE | {"drop": Float(0, 0.5)}, checkpoint=tmp_path)


def learning(p, report):
    for epoch in range(1, 10):
        if not report(loss(p) + 1 / epoch if p["drop"] < 0.9 else np.nan):
            break


@pytest.mark.parametrize(("version", "options"), [(1, {}), (2, {"epochs": 9}), (3, {"epochs": 9})])
def test_stored_searches_open_and_go_on(version, options, tmp_path):
    folder = shutil.copytree(TESTS / "data" / f"search-v{version}", tmp_path / "search")
    lines = [json.loads(line) for line in (folder / "trials.jsonl").read_text().splitlines()]
    for budget in (25, 30):
        found = qtorch.tune(
            learning if options else loss, SPACE, max_evals=budget, checkpoint=folder, **options
        )
        np.testing.assert_array_equal(
            found.trials["value"][:20], np.array([each["value"] for each in lines], float)
        )
        assert len(found.trials) == budget
    assert (found.trials["state"][:20] == "stopped").sum() == sum(
        each.get("stopped", 0) and bool(each["value"]) for each in lines
    )


def test_a_search_of_version_1_is_what_aqde_makes_today(tmp_path):
    folder = shutil.copytree(TESTS / "data" / "search-v1", tmp_path / "search")
    stored = qtorch.Tuner(SPACE, max_evals=20, checkpoint=folder).result().trials
    today = qtorch.tune(loss, SPACE, max_evals=20, seed=0, algorithm="aqde").trials
    np.testing.assert_allclose(*(each[["lr", "drop", "width"]] for each in (today, stored)))


@pytest.mark.parametrize("algorithm", [None, "aqde"])
def test_a_generation_that_was_cut_short_goes_on_in_any_order_of_names(algorithm, tmp_path):
    options = {"max_evals": 48, "seed": 0, "algorithm": algorithm, "population": 8}
    tuner = qtorch.Tuner(SPACE, checkpoint=tmp_path, **options)
    for _ in range(29):
        tuner.tell(trial := tuner.ask()[-1], loss(trial.params))
    resumed = qtorch.tune(loss, dict(reversed(SPACE.items())), checkpoint=tmp_path, **options)
    assert results(resumed).equals(results(qtorch.tune(loss, SPACE, **options)))


def test_a_budget_that_is_extended_ends_as_well(tmp_path):
    def best(seed, budget, folder=None):
        return qtorch.tune(
            loss, SPACE, max_evals=budget, seed=seed, algorithm="aqde", checkpoint=folder
        ).best_value

    extended = [[best(seed, budget, tmp_path / str(seed)) for budget in (20, 200)][1] for seed in range(7)]
    assert np.median(extended) < 3 * np.median([best(seed, 200) for seed in range(7)]) + 0.01


class Scaler:
    def __init__(self, factor):
        self.factor = factor


@pytest.mark.parametrize(
    "option",
    [
        lambda k: partial(loss, k),
        lambda k: lambda x: k * x,
        lambda k: [(lambda x: x), (lambda x: -x)][k - 1],
        lambda k: [Scaler(k)],
        lambda k: np.arange(5000) == 2000 + k,
    ],
)
def test_options_that_changed_under_one_name_are_refused(option, tmp_path):
    def search(k):
        return qtorch.tune(
            lambda p: p["x"],
            {"x": Float(0, 1), "f": qtorch.Choice([option(k)])},
            max_evals=3,
            checkpoint=tmp_path,
        )

    assert search(1).best_value == search(1).best_value
    with pytest.raises(ValueError, match=r"the options of \['f'\] have changed"):
        search(2)


def test_a_damaged_file_is_named_and_left_as_it_was(tmp_path, caplog):
    qtorch.tune(learning, SPACE, max_evals=20, seed=0, epochs=9, checkpoint=tmp_path)
    rng, manifest, trials = random.Random(0), tmp_path / "search.json", tmp_path / "trials.jsonl"
    for k in range(400):
        path = (manifest, trials)[k % 2]
        sound = path.read_bytes()
        first, rest = (sound, b"") if path == manifest else sound.split(b"\n", 1)
        nonsense = json.dumps(damaged(json.loads(first), rng)).encode() + b"\n" + rest
        path.write_bytes(broken := garbled(sound, rng) if k % 4 < 2 else nonsense if k > 3 else b"[" * 10**5)
        try:
            tuner = qtorch.Tuner(SPACE, max_evals=20, epochs=9, checkpoint=tmp_path)
            assert tuner.done or tuner.ask()
            assert np.isfinite(tuner.result().trials["value"].dropna()).all()
        except ValueError as error:
            assert manifest.name in str(error), broken
        assert path.read_bytes() == broken
        path.write_bytes(sound)
    assert f"{trials} is damaged" in caplog.text
