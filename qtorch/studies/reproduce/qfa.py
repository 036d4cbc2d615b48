"""The firefly paper: five algorithms on ten functions, D = 10, 30 and 50, 25 runs of 5,000·D evaluations."""

import pandas as pd

from ...algorithms import DE, QFA
from ...problems import classic
from ..statistics import Comparison
from .common import SHIFTS, Sweep, Tables, beside, final_values, published, verdicts

RUNS = 25  # by default
DIMS = (10, 30, 50)
_DOMAINS = {"sphere": (-600, 600), "rastrigin": (-15, 15)}
_ALGORITHMS = {
    "fa": "fa",
    "de": DE(population=100, f=0.9, cr=0.5),
    "bat": "bat",
    "abc": "abc",
    "qfa": QFA(mapping="norm"),
    "qfa, box": "qfa",
}
_MEASURES = ["min", "max", "mean", "std", "median"]


def _friedman(values: pd.Series, algorithms: pd.Index) -> Comparison:
    """As in the paper, each of five measures of each function is a block."""
    measures = values.groupby(level=[0, 1]).agg(_MEASURES).stack().unstack(1)
    return Comparison(measures[algorithms].fillna(0.0), 0.05)


def _conclusions(tests: list[Comparison]) -> dict[str, bool]:
    def ahead(name: str, others: list[str], significantly: bool) -> bool:
        return all(
            test.ranks[name] + significantly * test.control_difference < test.ranks[others].min()
            and (test.pvalue < test.alpha or not significantly)
            for test in tests
        )

    return {
        "QFA ranks before FA in every dimension": ahead("qfa", ["fa"], False),
        "QFA ranks before FA, DE and BA in every dimension": ahead("qfa", ["fa", "de", "bat"], False),
        "ABC is significantly the best in every dimension": ahead("abc", ["qfa", "fa", "de", "bat"], True),
    }


def run(sweep: Sweep, dims: tuple[int, ...] = DIMS) -> Tables:
    paper = published("qfa_means")
    values = {}
    for name, shift in SHIFTS.items():
        for dim in dims:
            problems = [classic(each, dim, shift, domain=_DOMAINS.get(each)) for each in paper.index]
            values[name, dim] = final_values(
                sweep(f"{name} {dim}", _ALGORITHMS, problems, max_evals=5000 * dim), paper.index
            )
    table = beside(paper, {name: values[name, dims[-1]] for name in SHIFTS})
    yield f"Mean value at D = {dims[-1]}", table if dims[-1] == DIMS[-1] else table.drop(columns="paper")
    tests = {key: _friedman(each, paper.columns) for key, each in values.items()}
    ranks = {
        f"{name}, D = {dim}": {
            **test.ranks,
            "Friedman's p": test.pvalue,
            "Bonferroni–Dunn CD": test.control_difference,
        }
        for (name, dim), test in tests.items()
    }
    yield "Mean rank", pd.DataFrame(ranks).T
    yield (
        "The paper's conclusions",
        verdicts({name: _conclusions([tests[name, dim] for dim in dims]) for name in SHIFTS}),
    )
