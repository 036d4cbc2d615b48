import json
import os
import random
import shutil
import subprocess
import sys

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
def test_a_killed_search_resumes_without_repeating_a_trial(tmp_path, caplog):
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path], cwd=TESTS).returncode == -9
    with (tmp_path / "trials.jsonl").open("a") as file:
        file.write('{"number": 37, "co')
    calls = []
    resumed = qtorch.tune(lambda p: calls.append(p) or loss(p), SPACE, max_evals=60, checkpoint=tmp_path)
    assert len(calls) == 23
    assert "damaged" in caplog.text
    assert results(resumed).equals(results(qtorch.tune(loss, SPACE, max_evals=60, seed=3)))
    longer = qtorch.tune(lambda p: calls.append(p) or loss(p), SPACE, max_evals=200, checkpoint=tmp_path)
    assert len(calls) == 163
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


def test_the_stored_search_of_version_1_still_opens(tmp_path):
    folder = shutil.copytree(TESTS / "data" / "search-v1", tmp_path / "search")
    stored = [json.loads(line)["value"] for line in (folder / "trials.jsonl").read_text().splitlines()]
    found = qtorch.tune(loss, SPACE, max_evals=25, checkpoint=folder)
    np.testing.assert_array_equal(found.trials["value"][:20], np.array(stored, float))
    assert len(found.trials) == 25


def test_a_damaged_file_is_named_and_left_as_it_was(tmp_path, caplog):
    qtorch.tune(loss, SPACE, max_evals=20, seed=0, checkpoint=tmp_path)
    rng, manifest, trials = random.Random(0), tmp_path / "search.json", tmp_path / "trials.jsonl"
    for k in range(400):
        path = (manifest, trials)[k % 2]
        sound = path.read_bytes()
        first, rest = (sound, b"") if path == manifest else sound.split(b"\n", 1)
        nonsense = json.dumps(damaged(json.loads(first), rng)).encode() + b"\n" + rest
        path.write_bytes(broken := garbled(sound, rng) if k % 4 < 2 else nonsense if k > 3 else b"[" * 10**5)
        try:
            tuner = qtorch.Tuner(SPACE, max_evals=20, checkpoint=tmp_path)
            assert tuner.done or tuner.ask()
            assert np.isfinite(tuner.result().trials["value"].dropna()).all()
        except ValueError as error:
            assert manifest.name in str(error), broken
        assert path.read_bytes() == broken
        path.write_bytes(sound)
    assert f"{trials} is damaged" in caplog.text
