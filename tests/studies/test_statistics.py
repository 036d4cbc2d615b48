import numpy as np
import pandas as pd
import pytest
import scikit_posthocs
from scipy import stats
from statsmodels.stats.multitest import multipletests

from qtorch.studies.report.figures import cliques
from qtorch.studies.statistics import Comparison


def scores(blocks, count, seed=0):
    """Whole numbers, so that there are ties."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        rng.integers(0, 6, (blocks, count)) + np.arange(count) // 2, columns=list("abcdefgh")[:count]
    ).astype(float)


@pytest.mark.parametrize(("blocks", "count"), [(8, 3), (24, 5), (100, 8)])
def test_against_scipy_and_scikit_posthocs(blocks, count):
    table = scores(blocks, count)
    ours, names = Comparison(table, 0.05), list(table)
    np.testing.assert_allclose(ours.ranks[names], table.rank(axis=1).mean())
    np.testing.assert_allclose(ours.pvalue, stats.friedmanchisquare(*table.T.to_numpy()).pvalue)
    np.testing.assert_allclose(
        ours.nemenyi.loc[names, names], scikit_posthocs.posthoc_nemenyi_friedman(table), atol=1e-9
    )
    rows, columns = np.triu_indices(count, 1)
    differences = [
        (table.iloc[:, a] - table.iloc[:, b]).to_numpy() for a, b in zip(rows, columns, strict=True)
    ]
    adjusted = multipletests([stats.wilcoxon(each[each != 0]).pvalue for each in differences], method="holm")[
        1
    ]
    np.testing.assert_allclose(ours.wilcoxon.loc[names, names].to_numpy()[rows, columns], adjusted)
    gaps = abs(ours.ranks.to_numpy()[:, None] - ours.ranks.to_numpy())
    assert ((gaps > ours.critical_difference) == (ours.nemenyi < 0.05)).all(axis=None)


def test_wilcoxon_against_scikit_posthocs():
    table = scores(100, 4)
    theirs = scikit_posthocs.posthoc_wilcoxon(table.melt(), "value", "variable", p_adjust="holm")
    np.testing.assert_allclose(Comparison(table, 0.05).wilcoxon.loc[list(table), list(table)], theirs)


def test_critical_differences_are_demsars():
    comparison = Comparison(scores(14, 4), 0.05)  # his worked example, with 4 classifiers on 14 data sets
    assert (round(comparison.critical_difference, 2), round(comparison.control_difference, 2)) == (1.25, 1.17)


def test_all_tied_and_infinite_scores_give_p_of_one():
    comparison = Comparison(pd.DataFrame([[0.0] * 3, [np.inf] * 3], columns=list("abc")), 0.05)
    assert (comparison.pvalue, comparison.ranks.tolist()) == (1, [2, 2, 2])
    assert (comparison.wilcoxon == 1).all(axis=None)
    assert (comparison.nemenyi == 1).all(axis=None)


def test_two_treatments():
    table = pd.DataFrame({"a": [0.0] * 12, "b": [1.0] * 9 + [-1, 0, 0]})
    assert Comparison(table, 0.05).pvalue == pytest.approx(stats.chi2.sf((9 - 1) ** 2 / 10, 1))


def test_column_order_changes_nothing():
    table = scores(20, 5).assign(twin=lambda table: table["a"])
    a, b = Comparison(table, 0.05), Comparison(table.iloc[:, ::-1], 0.05)
    assert a.pvalue == pytest.approx(b.pvalue)
    pd.testing.assert_series_equal(a.ranks, b.ranks)
    pd.testing.assert_frame_equal(a.wilcoxon, b.wilcoxon)


def test_cliques_are_maximal():
    assert cliques(np.array([1, 1.5, 2.2, 2.4, 5]), 1.0) == [(0, 1), (1, 3)]
