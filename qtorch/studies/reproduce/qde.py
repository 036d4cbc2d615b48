"""The QDE paper: 13 algorithms on the 24 BBOB functions, D = 3, 20 runs of 100 generations."""

import dataclasses

import pandas as pd
from scipy import stats

from ...algorithms import QDE_VARIANTS
from ...problems import bbob
from .. import analysis
from ..statistics import Comparison
from ..study import Study
from .common import Sweep, Tables, published, verdicts

RUNS = 20  # by default
_PAPERS = [*QDE_VARIANTS, "de"]
_ROTATING = [name for name in QDE_VARIANTS if name.endswith(("pm1", "pm3"))]
_PIVOTED = {
    f"e4-{name} about the best": dataclasses.replace(QDE_VARIANTS[f"e4-{name}"], pivot="best")
    for name in ("pm1", "pm3", "pm13", "rq")
}


def _conclusions(study: Study) -> dict[str, bool]:
    """Each run is a block and no errors are floored, which is how we read the paper's analysis."""

    def compare(metric: str = "error", **scope: str) -> Comparison:
        found = study.compare(metric, blocks="runs", floor=0.0, **scope)  # type: ignore[arg-type]
        return found if "by" in scope else Comparison(found.scores[_PAPERS], found.alpha)

    def beat_de(group: str) -> bool:
        found = compare(group=group)
        return bool(found.ranks[_ROTATING].max() + found.critical_difference < found.ranks["de"])

    overall = compare()
    mutations = compare(by="mutation")
    stopping = compare("last_improvement").ranks
    return {
        "PM1 or PM3 ranks first overall": overall.ranks.index[0] in _ROTATING,
        "DE does not differ significantly from the first": overall.ranks["de"] - overall.ranks.min()
        < overall.critical_difference,
        "PM1 and PM3 beat DE under high conditioning": beat_de("high conditioning"),
        "PM1 and PM3 beat DE on multimodal functions with structure": beat_de("multimodal"),
        "PM13 ranks first under low conditioning": compare(group="low conditioning")
        .ranks.index[0]
        .endswith("pm13"),
        "PM1 and PM3 are the two best mutations": set(mutations.ranks.index[:2]) == {"pm1", "pm3"},
        "The initialisations do not differ significantly": compare(by="init").pvalue >= overall.alpha,
        "Most QDE variants stop improving before DE": (stopping < stopping["de"]).sum()
        > len(QDE_VARIANTS) / 2,
    }


def run(sweep: Sweep) -> Tables:
    algorithms = {name: name for name in _PAPERS} | _PIVOTED | {"aqde": "aqde"}
    studies = {
        name: sweep(
            name,
            algorithms,
            [bbob(f, 3, 1, centered=name == "centred") for f in range(1, 25)],
            max_generations=100,
        )
        for name in ("centred", "COCO")
    }
    medians = {"paper": published("qde_medians")}
    for name, study in studies.items():
        table = study.medians().pivot(index="problem", columns="algorithm", values="median")
        medians[name] = table[analysis.labels(study.manifest)].set_axis(medians["paper"].index)
    side_by_side = pd.concat({name: table.stack() for name, table in medians.items()}, axis=1).rename_axis(
        ["function", "algorithm"]
    )
    yield "Median error", side_by_side.sort_index(level=0, sort_remaining=False, kind="stable")
    likeness = {
        name: stats.spearmanr(
            *side_by_side[["paper", name]].dropna().clip(lower=1e-14).to_numpy().T
        ).statistic
        for name in studies
    }
    yield "Rank correlation with the paper's medians", pd.DataFrame(likeness, ["Spearman's ρ"])
    ranks = {name: study.compare(blocks="runs").ranks for name, study in studies.items()}
    yield "Mean rank, with errors under 1e-8 tied", pd.DataFrame(ranks).sort_values("COCO")
    yield "The paper's conclusions", verdicts({name: _conclusions(study) for name, study in studies.items()})
