"""The sections of a report that hold a paper's tables."""

import numpy as np
import pandas as pd

from ..tables import OUTCOMES
from .page import Page

_MARKS = {"win": " +", "tie": " =", "loss": " -"}
_TALLIES = ("wins (+)", "ties (=)", "losses (-)")
_SHOWN_TARGETS = (1e1, 1e-1, 1e-3, 1e-5, 1e-8)


def means(page: Page, found: pd.DataFrame, dim: int, against: str, floor: float, alpha: float) -> None:
    """`found` has the rows of `Study.means` at this dimension."""
    page.section(3, "Means and deviations")
    page.add(
        "p",
        f"The mean error over instances and runs, with its standard deviation. Errors within {floor:g} "
        f"of zero count as zero. A plus marks an algorithm that is better than {against}, and a minus one "
        f"that is worse, by the Wilcoxon rank-sum test at α = {alpha}, with no correction for the number of "
        "tests.",
    )
    cells = [
        f"{mean:.2e}" + ("" if np.isnan(std) else f" ({std:.2e})") + _MARKS.get(outcome, "")
        for mean, std, outcome in zip(found["mean"], found["std"], found["outcome"], strict=True)
    ]
    table = found.assign(cell=cells).set_index(["problem", "algorithm"])["cell"].unstack(sort=False)
    tallies = {
        label: [""] * 3 if label == against else [str((rows["outcome"] == each).sum()) for each in OUTCOMES]
        for label, rows in found.groupby("algorithm")
    }
    table = pd.concat((table, pd.DataFrame(tallies, _TALLIES)))
    page.table(f"d{dim} means", table.rename_axis(index="problem", columns=None))
    page.data(f"d{dim} means in full", found)


def ert(page: Page, found: pd.DataFrame, dim: int) -> None:
    """`found` has the rows of `Study.ert` at this dimension."""
    page.section(3, "Expected running times")
    page.add(
        "p",
        "The evaluations that all runs spent until they reached an error, or until they ended, over the "
        "number that reached it. It is infinite if none did.",
    )
    for target in _SHOWN_TARGETS:
        rows = found[np.isclose(found["target"], target, atol=0)]
        table = rows.set_index(["algorithm", "problem"])["ert"].unstack(sort=False).rename_axis(columns=None)
        page.table(f"d{dim} ert {target:.0e}", table, True, f"To an error of {target:g}")
    page.data(f"d{dim} ert in full", found)


def cec_scores(page: Page, scores: pd.DataFrame) -> None:
    page.section(2, "CEC scores")
    page.add(
        "p",
        "By each competition's rule, over the functions and dimensions that all algorithms have. Higher is "
        "better. CEC 2017 gives up to 50 points for the sum of mean errors, and 50 for the sum of their "
        "ranks. CEC 2022 gives a point for each run of another algorithm that a run beats: by reaching an "
        "error of 1e-8 sooner, or else by its final error. With results from elsewhere, only final errors "
        "count.",
    )
    page.table("cec scores", scores)
