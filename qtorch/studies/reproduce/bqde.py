"""The Bloch-sphere paper: BQDE against its DE at D = 30, 50 runs of 10,000 iterations.

The paper's test functions, population and tables are not in the text that we have, so this uses eight
classic functions and our population, and compares with the two ratios in its abstract.
"""

import numpy as np
import pandas as pd

from ...algorithms import BQDE
from ...problems import classic
from ..statistics import signed_rank_pvalue
from ..study import FLOOR
from .common import SHIFTS, Sweep, Tables, verdicts

RUNS = 50  # by default
DIMS = (30,)
_FUNCTIONS = (
    "sphere",
    "rosenbrock",
    "rastrigin",
    "griewank",
    "ackley",
    "schwefel",
    "zakharov",
    "styblinski-tang",
)
_VARIANTS = {"bqde": "bqde", "sum": BQDE(angle="sum"), "difference": BQDE(angle="difference")}
# The baseline's iterations as a multiple of BQDE's, and the paper's ratio of errors. Its BQDE took 20
# times as long.
_BASELINES = {"cde": (1, 0.3), "cde, 3×": (3, np.nan), "cde, 20×": (20, 0.4)}


def run(sweep: Sweep, dims: tuple[int, ...] = DIMS) -> Tables:
    (dim,) = dims[-1:]
    ratios = {}
    conclusions = {}
    iterations = 10_000 * dim // DIMS[0]
    for name, shift in SHIFTS.items():
        problems = [classic(each, dim, shift) for each in _FUNCTIONS]
        studies = [sweep(name, _VARIANTS, problems, max_generations=iterations)] + [
            sweep(f"{name} {label}", {label: "cde"}, problems, max_generations=times * iterations)
            for label, (times, _) in _BASELINES.items()
        ]
        table = pd.concat(study.table() for study in studies)
        errors = table.pivot(index=["problem", "run"], columns="algorithm", values="error").clip(lower=FLOOR)
        means = errors.groupby(level=0).mean()[[*_VARIANTS, *_BASELINES]]
        pvalues = [
            signed_rank_pvalue(*errors.loc[each, ["bqde", "cde"]].to_numpy().T) for each in means.index
        ]
        yield f"Mean error, {name}", means.assign(**{"Wilcoxon's p, bqde and cde": pvalues})
        for variant in _VARIANTS:
            ratios[f"{variant}, {name}"] = np.exp(
                np.log(means[list(_BASELINES)].rdiv(means[variant], axis=0)).mean()
            )
        conclusions[name] = {
            "At most 0.3 times the error at equal iterations": ratios[f"bqde, {name}"]["cde"] <= 0.3,
            "At most 0.4 times the error of 20 times the iterations": ratios[f"bqde, {name}"]["cde, 20×"]
            <= 0.4,
            "A lower error on every function": (means["bqde"] < means["cde"]).all(),
        }
    paper = pd.Series({label: ratio for label, (_, ratio) in _BASELINES.items()})
    yield "Error over the baseline's, geometric mean", pd.DataFrame({"paper": paper} | ratios).T
    yield "The paper's conclusions", verdicts(conclusions)
