import math
import re

import pandas as pd

from qtorch.studies import text


def test_file_names_are_safe_and_distinct():
    names = text.slugs(["../..", "A", "a", "a ", "", "de(f=0.5)", "de(f=-0.5)"])
    assert len(set(names)) == 7
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9.-]*", name) for name in names)


def test_numbers_have_the_digits_that_tell_them_apart():
    table = pd.DataFrame(
        {"a": [1000.0001, 1000.1, 5.55555, 5.55555, math.nan], "b": [1, 2.5, 1e-9, math.inf, 1]}
    )
    shown = text.distinct(table)
    assert shown["a"].tolist() == ["1000", "1000.1", "5.56", "5.56", ""]
    assert shown["b"].tolist() == ["1", "2.5", "1e-09", "inf", "1"]
    assert "1000.1" in text.to_html(table, True) and "1000.1" in text.to_latex(table)


def test_long_labels_stay_distinct_and_keep_what_differs():
    grid = [
        f"e4-esd(population=20, alpha=0.35, beta={beta}, cr=0.1, repair=reflect)" for beta in (0.25, 0.75)
    ]
    shown = text.shortened([*grid, "a" * 40 + "1" + "b" * 40, "a" * 40 + "2" + "b" * 40, "de", "de "])
    assert len(set(shown)) == 6 and max(map(len, shown)) < 55
    assert "beta=0.25" in shown[0] and "beta=0.75" in shown[1]
