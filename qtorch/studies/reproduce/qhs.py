"""The harmony paper: four algorithms on ten functions in [−10, 10]², 20 runs of 15,000 iterations."""

import pandas as pd

from ...algorithms import PSO, QHS
from ...problems import classic
from ..statistics import signed_rank_pvalue
from .common import SHIFTS, Sweep, Tables, beside, final_values, published, verdicts

RUNS = 20  # by default
_ALGORITHMS = {
    "pso": PSO(inertia=0.9, cognitive=2.0, social=2.0),
    "ihs": "ihs",
    "hs": "hs",
    "qhs": QHS(mapping="norm"),
    "qhs, box": "qhs",
}


def _among_the_best(runs: pd.DataFrame) -> list[str]:
    """The lowest mean, and what Wilcoxon's test at 0.05 cannot tell from it."""
    best = runs[runs.mean().idxmin()].to_numpy()
    return [name for name in runs if signed_rank_pvalue(runs[name].to_numpy(), best) >= 0.05]


def run(sweep: Sweep) -> Tables:
    paper = published("qhs_means")
    values = {}
    winners = {}
    for name, shift in SHIFTS.items():
        problems = [classic(each, 2, shift, domain=(-10, 10)) for each in paper.index]
        values[name] = final_values(sweep(name, _ALGORITHMS, problems, max_generations=15_000), paper.index)
        for title, runs in ((name, values[name]), (f"{name}, to 2 decimals", values[name].round(2))):
            winners[title] = {
                each: _among_the_best(runs[each].unstack(0)[paper.columns]) for each in paper.index
            }
    means = beside(paper, values)
    tang = means.loc[("styblinski-tang", "qhs")]
    yield "Mean value", means
    yield "The best, by Wilcoxon's test", pd.DataFrame(winners).map(" ".join)
    conclusions = {
        title: {
            "QHS is among the best on 9 of 10 functions": sum("qhs" in each for each in best.values()) >= 9,
            "QHS alone is best on 4": sum(each == ["qhs"] for each in best.values()) >= 4,
            "QHS ends near -50 on Styblinski–Tang": abs(tang[title.split(",")[0]] + 50) < 0.1,
        }
        for title, best in winners.items()
    }
    yield "The paper's conclusions", verdicts(conclusions)
