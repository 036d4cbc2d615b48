import numpy as np
import pandas as pd
import pytest
import torch

import qtorch
from qtorch.problems import bbob, custom
from support import sphere


def test_the_summary_is_the_median_by_group():
    study = qtorch.sweep(["e4-esd", "de"], [bbob(f, 2) for f in (1, 2, 6)], runs=5, max_generations=5)
    table, summary = study.table(), study.summary()
    assert summary.columns.tolist() == ["separable", "low conditioning"]
    assert (
        summary.loc[(2, "de"), "separable"]
        == table.query("algorithm == 'de' and problem != 'bbob-f06'")["error"].median()
    )


@pytest.fixture(scope="module")
def study():
    return qtorch.sweep(
        "qde,de", [bbob(f, 3, centered=True) for f in (1, 2, 6, 8)], runs=4, max_generations=100
    )


def test_a_study_is_ranked_on_floored_medians(study):
    table = study.table().assign(error=lambda table: table["error"].where(table["error"] > 1e-8, 0))
    medians = table.groupby(["problem", "algorithm"])["error"].median().unstack()
    pd.testing.assert_series_equal(
        study.compare().ranks.sort_index(), medians.rank(axis=1).mean(), check_names=False
    )
    assert (
        study.compare(group="separable").ranks["e4-pm1"] == study.compare(group="separable").ranks["e4-pm3"]
    )
    row = study.medians().set_index(["problem", "algorithm"]).loc["bbob-f08-centered", "de"]
    errors = study.table().query("problem == 'bbob-f08-centered' and algorithm == 'de'")["error"]
    assert (row["median"], row["std"]) == pytest.approx((errors.median(), errors.std()))


def test_mutations_and_starts_are_blocked_by_each_other(study):
    assert study.compare(by="mutation").scores.shape == (2 * 4, 6)
    assert study.compare("last_improvement", by="init", blocks="runs").scores.shape == (6 * 4 * 4, 2)
    with pytest.raises(ValueError, match="two complete blocks"):
        study.compare(dim=5)


def test_an_unfinished_study_says_so_everywhere(tmp_path):
    both = {"old": qtorch.DE(), "new": qtorch.DE(population=31)}
    qtorch.sweep(both, bbob(1, 10), runs=3, max_evals=300, out=tmp_path)
    qtorch.sweep(both, [bbob(1, 10), bbob(2, 10)], runs=3, max_evals=300, out=tmp_path)
    max(
        (tmp_path / "runs").iterdir(), key=lambda path: pd.read_parquet(path).iloc[0, :2].tolist()[::-1]
    ).unlink()
    study = qtorch.load_study(tmp_path)
    calls = study.medians, lambda: study.compare(blocks="runs"), lambda: study.export_coco(tmp_path / "coco")
    for call in (*calls, study.report, study.summary):
        with pytest.warns(RuntimeWarning, match="not finished: 3 runs are missing, of 12"):
            found = call()
    assert found["separable"].isna().tolist() == [True, False]
    assert all("not finished" in path.read_text("utf-8") for path in (tmp_path / "report-files").iterdir())


@pytest.mark.parametrize(("level", "dtype"), [(-3, torch.float64), (1e6, torch.float64), (7, torch.float32)])
def test_noise_about_any_value_is_no_evidence(level, dtype):
    problem, algorithms = (
        custom(lambda x: sphere(x - 1.5) + level, [(-5, 5)] * 2),
        [qtorch.DE(f=0.6), qtorch.DE(f=0.8)],
    )
    assert qtorch.sweep(algorithms, problem, max_evals=2700, dtype=dtype).compare(blocks="runs").pvalue > 0.05


def test_neither_units_nor_the_order_of_algorithms_change_a_test():
    def tests(unit, names):
        steps = custom(lambda x: (x - 1.5).abs().mul(3).floor().sum(-1) * unit, [(-5, 5)] * 4)
        found = qtorch.sweep(names, steps, runs=30, max_evals=150).compare(blocks="runs")
        return [found.pvalue, *found.ranks, *found.wilcoxon.to_numpy().ravel()]

    for unit in (0.1, 1e7 / 3, 7e-5):
        np.testing.assert_allclose(tests(unit, ["pso", "random", "de"]), tests(1, ["de", "pso", "random"]))
