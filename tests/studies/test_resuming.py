import datetime
import fractions
import functools
import json
import os
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import interpolate, sparse
from torch import nn

import qtorch
from qtorch import folders
from qtorch.fingerprints import fingerprint
from qtorch.problems import bbob, custom
from studies.tables import assert_same
from support import TESTS, Spy, sphere

PROBLEMS = [bbob(function, 4) for function in (1, 8, 21)]


OPTIONS = {"runs": 6, "max_generations": 30}


def test_runs_algorithms_and_problems_can_be_added(tmp_path, computed):
    tuned = qtorch.QDE(mutation="pm3", pivot="best", beta=0.3)
    qtorch.sweep([tuned], PROBLEMS[:2], runs=2, max_generations=30, out=tmp_path)
    qtorch.sweep("de", PROBLEMS[::-1], out=tmp_path, **OPTIONS)
    study = qtorch.sweep("de", PROBLEMS, runs=1, max_generations=30, out=tmp_path)
    assert sum(computed) == 2 * 3 * 6
    assert_same(study, qtorch.sweep([tuned, "de"], PROBLEMS, **OPTIONS))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"seed": 1}, "its seed is 0, not 1"),
        ({"max_generations": 31}, "its max_generations is 30, not 31"),
        ({"dtype": "float32"}, "its dtype"),
        ({"problems": PROBLEMS[1:]}, "it has bbob-f01"),
        ({"algorithms": {"de": qtorch.DE(f=0.9)}}, "its de has other settings"),
    ],
)
def test_a_different_study_is_refused_and_left_as_it_was(tmp_path, change, reason):
    call = {"algorithms": "de", "problems": PROBLEMS, "out": tmp_path} | OPTIONS
    qtorch.sweep(**call)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*") if path.name != folders.LOCK}
    with pytest.raises(ValueError, match=f"holds a different study: {reason}"):
        qtorch.sweep(**call | change)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*") if path.name != folders.LOCK}


PLANE = [(-5, 5)] * 2


def swept(fun, folder, algorithm="de", **options):
    return qtorch.sweep(
        algorithm, custom(fun, PLANE, name="cost"), out=folder, **{"runs": 2, "max_evals": 200} | options
    )


def defined(source, **names):
    exec(source, names)
    return names["cost"]


def test_a_changed_objective_or_data_is_refused(tmp_path):
    centre, model, table = torch.zeros(2), nn.Linear(2, 1).double(), tmp_path / "centre.txt"
    table.write_text("1.0")
    helper = "def helper(x): return x * {}\ndef cost(x): return helper(x).square().sum(-1)"
    fused = qtorch.fused(lambda x, data: (x[0] - data[0]) ** 2 + x[1] ** 2 + data[1])
    edits = [
        (defined(helper.format(1)), lambda: defined(helper.format(2))),
        (fused.with_data([1, 0]), lambda: fused.with_data([1, 1e-3])),
        (qtorch.pointwise(lambda x: x @ x), lambda: qtorch.pointwise(lambda x: x @ x + 1)),
        (functools.partial(torch.norm, p=1, dim=-1), lambda: functools.partial(torch.norm, p=2, dim=-1)),
        (lambda x: sphere(x - centre), lambda: centre.add_(1).numpy().sort()),
        (model, lambda: model.bias.data.add_(1).numpy().sort()),
        (lambda x: sphere(x - float(table.read_text())), lambda: table.write_text("2.0") and None),
    ]
    for k, (fun, edit) in enumerate(edits):
        swept(fun, tmp_path / str(k))
        with pytest.raises(ValueError, match="cost, or the data that it reads, has changed"):
            swept(edit() or fun, tmp_path / str(k), runs=4)
        assert len(qtorch.load_study(tmp_path / str(k)).table()) == 2


def test_comments_counters_and_noise_are_no_change(tmp_path):
    spy, rng = Spy(), np.random.default_rng(0)
    with warnings.catch_warnings(action="error"):
        for runs, text in ((1, ""), (2, "# a comment\n\n"), (3, "")):
            swept(defined(f"{text}def cost(x): return x.abs().sum(-1)"), tmp_path / "moved", runs=runs)
            swept(spy, tmp_path / "counting", runs=runs)
            swept(lambda x: sphere(x) + rng.random(), tmp_path / "noisy", runs=runs).summary()
    assert sum(x.shape[:2].numel() for x in spy.calls if x.shape[1] > 2) == 3 * 200  # the rest are checks


def test_an_edit_that_changes_no_stored_value_is_noted_for_good(tmp_path):
    swept(lambda x: sphere(x), tmp_path)
    with pytest.warns(RuntimeWarning, match="pooled across a change"):
        swept(lambda x: sphere(x).clamp(max=30), tmp_path, runs=3)
    with pytest.warns(RuntimeWarning, match="pooled across a change"):
        assert "pooled across a change" in qtorch.load_study(tmp_path).report().read_text("utf-8")


def test_a_changed_algorithm_is_refused(tmp_path):
    def walker(size):
        class Walker(qtorch.TorchAlgorithm):
            def ask(self, step):
                return step.best[:, None] + size * step.normal(2)

        return Walker

    swept(sphere, tmp_path, walker(0.1))
    swept(sphere, tmp_path, walker(0.1), runs=3)
    with pytest.raises(ValueError, match=r"Walker, or the data .* has changed"):
        swept(sphere, tmp_path, walker(0.2))


def test_version_1_has_no_fingerprints_so_its_values_are_tried(tmp_path):
    for folder, fun in ((tmp_path / "same", sphere), (tmp_path / "edited", lambda x: sphere(x) + 1)):
        manifest = swept(sphere, folder).manifest | {"version": 1}
        del manifest["notes"], manifest["problems"][0]["fingerprints"]
        (folder / "manifest.json").write_text(json.dumps(manifest))
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert len(swept(fun, folder, runs=3).table()) == 3
        assert ["possible change" in str(each.message) for each in caught] == [True] * (fun is not sphere)


def test_what_failed_before_its_first_run_leaves_the_folder_free(tmp_path):
    broken = custom(lambda x: x[..., 9], PLANE, name="cost")
    for problems, options in (([broken], {"seed": 5}), ([PROBLEMS[0], broken], {})):
        with pytest.raises(IndexError):
            qtorch.sweep("de", problems, out=tmp_path, **OPTIONS | options)
    mended = [PROBLEMS[0], custom(sphere, [(0, 1)] * 3, name="cost")]
    assert_same(qtorch.sweep("de", mended, out=tmp_path, **OPTIONS), qtorch.sweep("de", mended, **OPTIONS))


def test_runs_of_two_revisions_are_told_apart(tmp_path, recwarn):
    folder = shutil.copytree(TESTS / "data" / "study-v1-aqde", tmp_path / "study")
    problems = [qtorch.problems.bbob(1, 2), qtorch.problems.bbob(15, 2, 3)]
    options = {"max_generations": 5, "out": folder, "progress": False}
    before = qtorch.sweep(["aqde", "de"], problems, runs=2, **options).table("revision")
    assert set(before["revision"]) == {1} and not recwarn
    with pytest.warns(RuntimeWarning, match="aqde are pooled across its revisions 1 and 3"):
        qtorch.sweep(["aqde", "de"], problems, runs=3, **options)
    after = (study := qtorch.load_study(folder)).table("revision")
    assert after[after["run"] < 2].reset_index(drop=True).equals(before)
    assert after[after["run"] == 2].groupby("algorithm")["revision"].max().to_dict() == {"aqde": 3, "de": 1}
    with pytest.warns(RuntimeWarning, match="revisions"):
        study.summary()


@pytest.mark.parametrize(
    ("make", "read"),
    [
        (lambda k: interpolate.CubicSpline([0, 1, 2], [0, k, 0]), lambda spline: spline(1)),
        (lambda k: datetime.timedelta(days=k), lambda span: span.days),
        (lambda k: np.ma.masked_equal([1.0, 2.0], k), np.ma.sum),
        (lambda k: pd.Series([1.0, 2.0], [k, 3 - k]), lambda series: series[1]),
        (lambda k: sparse.eye(2).tocsr() * k, lambda matrix: matrix[0, 0]),
        (lambda k: fractions.Fraction(k, 3), float),
    ],
)
def test_a_fingerprint_sees_into_any_object_that_pickle_does(make, read):
    def cost(data):
        return lambda x: sphere(x - float(read(data)))

    assert fingerprint(cost(make(1))) == fingerprint(cost(make(1))) != fingerprint(cost(make(2)))


def test_stored_results_are_tried_whatever_the_fingerprint_says(tmp_path, monkeypatch):
    def cost(x):
        return sphere(x - float(os.getenv("CENTRE", "0")))

    swept(cost, tmp_path)
    before = fingerprint(cost)
    monkeypatch.setenv("CENTRE", "1")
    assert fingerprint(cost) == before
    with pytest.raises(ValueError, match="has changed"):
        swept(cost, tmp_path, runs=3)


@pytest.mark.parametrize("noise", [0, 1])
def test_a_fingerprint_of_an_earlier_release_is_no_sign_of_a_change(noise, tmp_path):
    rng = np.random.default_rng(0)

    def cost(x):
        return sphere(x) + noise * torch.from_numpy(rng.random(x.shape[:2]))

    manifest = swept(cost, tmp_path).manifest
    manifest["problems"][0]["fingerprints"] = ["0123456789abcdef0123"]
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(ValueError, match="has changed"):
        swept(lambda x: cost(x) + 100, tmp_path, runs=3)
    with warnings.catch_warnings(action="error"):
        assert len(swept(cost, tmp_path, runs=3).table()) == 3
