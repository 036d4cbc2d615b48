import csv
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qtorch
from qtorch.problems import bbob, cec, custom
from support import sphere


@pytest.fixture(scope="module")
def study():
    problems = [bbob(function, 3, instance) for function in (1, 8, 15) for instance in (1, 2)]
    return qtorch.sweep(["lshade", "de", "random"], problems, runs=6, max_evals=3000)


def test_means_and_outcomes_are_those_of_pandas_and_scipy(study):
    table = study.table()
    runs = table.error.where(table.error > 1e-8, 0).groupby([table.problem, table.algorithm])
    found = study.means("de").set_index(["problem", "algorithm"])
    for key, errors in runs:
        row = found.loc[key]
        assert row[["mean", "std", "best", "worst"]].tolist() == pytest.approx(
            errors.agg(["mean", "std", "min", "max"]).tolist()
        )
        other = runs.get_group((key[0], "de"))
        if key[1] != "de" and (errors.any() or other.any()):
            assert row.p == pytest.approx(stats.mannwhitneyu(errors, other).pvalue)
    assert found.outcome.xs("random", level=1).tolist() == ["loss"] * 3
    assert found.outcome["bbob-f01", "lshade"] == "tie" and found.outcome.xs("de", level=1).isna().all()
    with pytest.raises(ValueError, match="did you mean 'lshade'"):
        study.means("L-SHADE")


def test_ert_and_ecdf_follow_from_the_hits(study):
    table = study.table(["hits"]).query("algorithm == 'de'")
    hits = np.stack(table.hits)
    ours = hits[table.problem == "bbob-f08"]
    with np.errstate(divide="ignore"):
        wanted = np.where(ours > 0, ours, 3000).sum(0) / (ours > 0).sum(0)
    assert study.ert().query("algorithm == 'de' and problem == 'bbob-f08'").ert.tolist() == wanted.tolist()
    ecdf = study.ecdf().query("algorithm == 'de' and group == 'all functions'")
    assert ecdf.share.tolist() == pytest.approx([((hits > 0) & (hits <= n)).mean() for n in ecdf.evaluations])
    assert ecdf.evaluations.iloc[[0, -1]].tolist() == [1, 3000]


def test_the_report_has_the_tables_and_a_table_of_contents(study, tmp_path):
    page = study.report(tmp_path / "r.html", against="de").read_text("utf-8")
    links = re.findall(r'href="#([\w-]+)"', page)
    assert len(links) > 6 and links == re.findall(r'<h\d id="([\w-]+)"', page)
    rows = list(csv.reader((tmp_path / "r-files" / "d3-means.csv").read_text("utf-8").splitlines()))
    assert rows[0] == ["problem", "lshade", "de", "random"] and rows[-1][::3] == ["losses (-)", "3"]
    assert re.fullmatch(r"\S+e[+-]\d\d \(\S+\) -", rows[1][3])
    for name, wanted in (("ecdf", study.ecdf()), ("ert-in-full", study.ert())):
        pd.testing.assert_frame_equal(
            pd.read_csv(tmp_path / "r-files" / f"d3-{name}.csv"), wanted, check_dtype=False
        )


def test_cec_scores_follow_the_competitions_rules():
    pytest.importorskip("minionpy")
    problems = [cec(2022, 1, 10), cec(2022, 4, 10), cec(2017, 5, 10), cec(2017, 5, 30), cec(2017, 7, 10)]
    study = qtorch.sweep(["cmaes", "jso", "de"], problems, runs=4, max_evals=20_000)
    table = study.table(["hits"])
    runs = [
        (row.algorithm, row.problem, (0, row.hits[-1]) if row.hits[-1] else (row.error, 0))
        for row in table[table.problem.str.startswith("cec2022")].itertuples()
    ]
    assert sum(key[0] == 0 for *_, key in runs) > 4
    means = table[table.problem.str.startswith("cec2017")].pivot_table(
        "error", "algorithm", ["dim", "problem"]
    )
    errors, ranks = ((each * [0.1, 0.1, 0.2]).sum(axis=1) for each in (means, means.rank()))
    for name, (score_2017, score_2022) in study.cec_scores().iterrows():
        pairs = [(a[2], b[2]) for a in runs for b in runs if a[0] == name != b[0] and a[1] == b[1]]
        assert score_2022 == sum((a < b) + (a == b) / 2 for a, b in pairs)
        assert score_2017 == pytest.approx(
            sum(50 * (1 - (each[name] - each.min()) / each[name]) for each in (errors, ranks))
        )


def test_iohinspector_reads_the_export(tmp_path):
    iohinspector = pytest.importorskip("iohinspector")
    problems = [
        bbob(8, 2),
        bbob(8, 2, 2),
        bbob(8, 3),
        custom(lambda x: 1e4 * sphere(x), [(-1, 2)] * 2, name='../a "b"'),
    ]
    study = qtorch.sweep({"=de/1": "de", "λ": "lshade"}, problems, runs=3, max_evals=1500)
    manager = iohinspector.DataManager()
    manager.add_folders([str(each) for each in study.export_ioh(tmp_path / "ioh")])
    theirs = manager.load(monotonic=True, include_meta_data=True).to_pandas()
    keys = ["algorithm_name", "function_name", "dimension", "instance"]
    runs = [rows for _, rows in theirs.groupby([*keys, "data_id"])]
    ours = study.table(["hits"]).sort_values(["algorithm", "problem", "dim", "instance", "run"])
    assert set(theirs.function_id) == {8, 1002}
    for rows, run in zip(runs, ours.itertuples(), strict=True):
        assert rows[keys].iloc[0].tolist() == [run.algorithm, run.problem, run.dim, run.instance]
        assert (rows.raw_y.min(), rows.best_y.min(), rows.evals.max()) == pytest.approx(
            (run.error, run.error, 1500)
        )
        firsts = [rows.evaluations[rows.raw_y <= target].min() for target in study.manifest["targets"]]
        assert np.nan_to_num(firsts).tolist() == run.hits.tolist()
    with pytest.raises(ValueError, match="not empty"):
        study.export_ioh(tmp_path / "ioh")
