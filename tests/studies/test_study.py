import json
import pickle
import random
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest

import qtorch
from qtorch.problems import bbob, classic
from qtorch.studies import storage
from support import TESTS, damaged, garbled

ARRAYS = ["x", "curve", "hits"]


PROBLEMS = [bbob(1, 3), bbob(22, 3, 2), bbob(10, 5), classic("rastrigin", 3, 0.1)]


@pytest.mark.quick
def test_a_version_1_study_opens_and_can_be_extended(tmp_path):
    folder = shutil.copytree(TESTS / "data" / "study-v1", tmp_path / "study")
    stored = qtorch.load_study(folder).table(ARRAYS)
    problems = [bbob(1, 2), bbob(15, 2, 3)]
    fresh = qtorch.sweep(["de", "e4-pm3"], problems, runs=2, max_generations=5).table(ARRAYS)
    pd.testing.assert_frame_equal(stored, fresh)
    assert len(qtorch.sweep("de", problems, runs=3, max_generations=5, out=folder).table()) == 12


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 99}, "format version 99"),
        ({"format": "x"}, "not the manifest"),
        ({"problems": [{}]}, "damaged"),
        ({"runs": 1}, "does not list"),
    ],
)
def test_a_bad_manifest_is_named(change, cause, tmp_path):
    qtorch.sweep("de", PROBLEMS[0], runs=2, max_evals=1, out=tmp_path)
    path = tmp_path / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match=cause):
        qtorch.load_study(tmp_path).table()


def test_opening_runs_no_pickled_code(tmp_path):
    class Bomb:
        def __reduce__(self):
            return Path.touch, (tmp_path / "exploded",)

    folder = shutil.copytree(TESTS / "data" / "study-v1", tmp_path / "study")
    (folder / "runs" / "bomb.parquet").write_bytes(pickle.dumps(Bomb()))
    with pytest.warns(UserWarning, match="damaged"):
        assert len(qtorch.load_study(folder).table()) == 8
    assert not (tmp_path / "exploded").exists()
    assert {path.suffix for path in folder.rglob("*") if path.is_file()} == {".json", ".parquet"}


@pytest.mark.parametrize("sample", sorted((TESTS / "data").glob("study-v*")), ids=lambda path: path.name)
def test_a_damaged_file_is_named_and_left_as_it_was(sample, tmp_path):
    folder, rng = shutil.copytree(sample, tmp_path / "study"), random.Random(0)
    whole, manifest, part = (
        qtorch.load_study(folder).table(ARRAYS),
        folder / "manifest.json",
        min(folder.glob("runs/*")),
    )
    for k in range(450):
        path = part if k % 3 == 2 else manifest
        sound = path.read_bytes()
        path.write_bytes(
            broken := garbled(sound, rng) if k % 3 else json.dumps(damaged(json.loads(sound), rng)).encode()
        )
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                study = qtorch.load_study(folder)
                table = study.table(ARRAYS)
                study.summary(), study.medians()
                assert len(table) == len(whole) or any(part.name in str(each.message) for each in caught)
                assert len(table) < len(whole) or path == manifest or table.equals(whole)
            except ValueError as error:
                assert manifest.name in str(error), broken
        assert path.read_bytes() == broken
        path.write_bytes(sound)


@pytest.mark.parametrize("sample", sorted((TESTS / "data").glob("study-v*")), ids=lambda path: path.name)
def test_every_format_opens_whole(sample):
    study = qtorch.load_study(sample)
    assert len(study.table(ARRAYS)) == 8 and study.manifest["version"] == storage.FORMAT.header["version"]
