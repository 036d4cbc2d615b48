import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import qtorch
from qtorch.problems import bbob, classic, custom
from qtorch.studies import chunks
from qtorch.studies.plan import TARGETS
from support import Spy, sphere

ARRAYS = ["x", "curve", "hits"]
PROBLEMS = [bbob(1, 3), bbob(22, 3, 2), bbob(10, 5), classic("rastrigin", 3, 0.1)]


def test_each_run_is_that_of_minimize():
    algorithms = {
        "de": "de",
        "rq": "polar-rq",
        "big": qtorch.QDE(population=40, cr=torch.tensor([0.1, 0.5, 0.9])),
    }
    table = qtorch.sweep(algorithms, PROBLEMS, runs=3, seed=5, max_generations=20).table(ARRAYS)
    rows = iter(table.itertuples())
    for label, algorithm in algorithms.items():
        for problem in PROBLEMS:
            result = qtorch.minimize(problem, algorithm=algorithm, runs=3, seed=5, max_generations=20)
            for run in range(3):
                row = next(rows)
                assert (row.algorithm, row.problem, row.dim, row.instance, row.run) == (
                    label,
                    problem.name,
                    problem.dim,
                    problem.instance,
                    run,
                )
                assert (row.error + problem.f_opt, row.nfev, row.x.tolist()) == (
                    result.fun[run],
                    result.nfev[run],
                    result.x[run].tolist(),
                )
                assert (row.curve + problem.f_opt).tolist() == result.history[run].tolist()
                assert row.last_improvement == row.curve.argmin()


def test_chunking_changes_nothing(monkeypatch):
    def table():
        return qtorch.sweep("qde,de", PROBLEMS, runs=3, max_evals=400).table(ARRAYS)

    whole = table()
    monkeypatch.setitem(chunks._BYTES, "cpu", 50_000)
    pd.testing.assert_frame_equal(table(), whole, check_exact=True)
    assert len(whole) == 13 * 4 * 3


@pytest.mark.parametrize("backend", ["kernels", "torch"])
def test_hits_are_the_first_evaluations_at_or_below_each_target(backend):
    spy = Spy(lambda x: sphere(x) + 3)
    problem = custom(spy, [(-9, 9)] * 4, name="bowl", f_opt=3)
    table = qtorch.sweep("de", problem, runs=2, max_evals=2000, backend=backend).table("hits")
    below = (sphere(spy.points) + 3).numpy()[..., None] <= TARGETS + 3
    np.testing.assert_array_equal(np.stack(table["hits"]), np.where(below.any(1), below.argmax(1) + 1, 0))
    assert 0 < below.any(1).mean() < 1


@pytest.mark.quick
def test_the_reference_runs_mixed_problems_too():
    a, b = (
        qtorch.sweep(["de", "e4-pm1"], PROBLEMS, runs=2, max_generations=3, backend=name).table()
        for name in ("kernels", "torch")
    )
    pd.testing.assert_frame_equal(a, b)


def test_a_grid_applies_to_the_algorithms_that_have_its_settings():
    study = qtorch.sweep(
        ["de", "e4-esd"], PROBLEMS[0], runs=1, max_evals=90, grid={"f": [0.5, 0.7], "cr": [0.2]}
    )
    assert study.table()["algorithm"].tolist() == ["de(cr=0.2)", "de(f=0.7, cr=0.2)", "e4-esd(cr=0.2)"]


def test_the_summary_is_the_median_by_group():
    study = qtorch.sweep(["e4-esd", "de"], [bbob(f, 2) for f in (1, 2, 6)], runs=5, max_generations=5)
    table, summary = study.table(), study.summary()
    assert summary.columns.tolist() == ["separable", "low conditioning"]
    assert (
        summary.loc[(2, "de"), "separable"]
        == table.query("algorithm == 'de' and problem != 'bbob-f06'")["error"].median()
    )


@pytest.mark.parametrize(
    ("algorithms", "problems", "options", "cause"),
    [
        ([], PROBLEMS, {}, "at least one algorithm"),
        (["de", "de"], PROBLEMS, {}, "de is listed twice"),
        ("de", [bbob(1, 2), bbob(1, 2)], {}, "listed twice"),
        ("de", [sphere], {}, "custom"),
        ("de", custom(sphere, [(1, 0)]), {}, "coordinate 0"),
        ("de", PROBLEMS, {"grid": {"alpha": [1]}}, "unknown setting 'alpha'"),
        ("de", PROBLEMS, {"grid": {"f": [9]}}, "f must lie in"),
        ("de", [bbob(f, 2) for f in range(1, 25)], {"runs": 2 * 10**9}, "GB"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_makes_a_folder(algorithms, problems, options, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        qtorch.sweep(algorithms, problems, out=tmp_path / "study", **options)
    assert not (tmp_path / "study").exists()


@pytest.mark.quick
def test_a_version_1_study_opens_and_can_be_extended(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "data" / "study-v1", tmp_path / "study")
    stored = qtorch.load_study(folder).table(ARRAYS)
    problems = [bbob(1, 2), bbob(15, 2, 3)]
    fresh = qtorch.sweep(["de", "e4-pm3"], problems, runs=2, max_generations=5).table(ARRAYS)
    pd.testing.assert_frame_equal(stored, fresh)
    assert len(qtorch.sweep("de", problems, runs=3, max_generations=5, out=folder).table()) == 12


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "format version 2"),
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
