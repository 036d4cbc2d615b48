"""A study's report: its sections, for each dimension."""

import copy
from pathlib import Path
from typing import Any

import pandas as pd

from ...engine.space import Array
from .. import analysis, curves
from ..results import Results
from ..statistics import Comparison
from . import figures, paper
from .page import Page

_METRIC_NAMES = {"error": "final error", "last_improvement": "generation of the last improvement"}
_ERROR = "the best value less the problem's optimal value"
_FRONT_ERROR = (
    "the true front's hypervolume less that of a run's 100 points. Both are shares of the box from the ideal "
    "point to the reference point, which lies a tenth of the true front's extent beyond it"
)


def _introduce(page: Page, study: Results) -> None:
    manifest = study.manifest
    counts = len(study._own_labels), len(manifest["problems"]), manifest.get("own_runs", manifest["runs"])
    limits = [
        f"{manifest[key]:,} {unit}"
        for key, unit in (("max_evals", "evaluations"), ("max_generations", "generations"))
        if manifest[key] is not None
    ]
    has_own_budgets = any(entry["name"].startswith("cec2022-") for entry in manifest["problems"])
    usual = "10,000·D evaluations" + ", or on CEC 2022 its own budgets" * has_own_budgets
    page.add(
        "p",
        f"Algorithms: {counts[0]}. Problems: {counts[1]}. Runs of each on each: {counts[2]:,}, of at most "
        f"{' and '.join(limits) or usual}, in {manifest['dtype']} "
        f"with seed {manifest['seed']}. "
        f"An error is {_FRONT_ERROR if study._has_fronts else _ERROR}. Green marks the least in a column.",
    )
    if outside := analysis.labels(manifest)[counts[0] :]:
        page.add(
            "p",
            f"Run elsewhere: {', '.join(outside)}. Only their final errors are known, so they have no "
            "curves, and nothing here shows that they had the same budget.",
        )
    for caveat in study._caveats:
        page.add("h3", caveat)
    settings = {
        entry["label"]: ", ".join(f"{k}={v}" for k, v in entry["settings"].items())
        for entry in manifest["algorithms"][: counts[0]]
    }
    page.table(
        "settings",
        pd.Series(settings, name="settings").rename_axis("algorithm").to_frame(),
        folded="Settings",
    )


def _against_the_best(comparison: Comparison) -> pd.DataFrame:
    ranks = comparison.ranks
    best = comparison.ranks.index[0]
    columns = {
        "mean rank": ranks,
        "Nemenyi p": comparison.nemenyi[best],
        "Wilcoxon-Holm p": comparison.wilcoxon[best],
        "differs by Bonferroni-Dunn": (ranks - ranks.min() >= comparison.control_difference).map(
            {True: "yes", False: "no"}
        ),
    }
    return pd.DataFrame(columns).rename_axis("algorithm")


def _rank_tests(page: Page, study: Results, dim: int, groups: list[str], options: dict[str, Any]) -> None:
    scopes: list[tuple[str, dict[str, Any]]] = [("all functions", {})]
    scopes += [(group, {"group": group}) for group in groups if len(groups) > 1]
    scopes += [("by mutation", {"by": "mutation"}), ("by initialisation", {"by": "init"})]
    for metric, meaning in ({"error": "hypervolume"} if study._has_fronts else _METRIC_NAMES).items():
        found = []
        for title, scope in scopes:
            try:
                found.append((title, scope, study.compare(metric, dim=dim, **scope, **options)))
            except analysis.TooFewError:
                continue
        if not found:
            return
        page.section(3, f"Ranks by {meaning}")
        page.add(
            "p",
            "Friedman's test, with "
            f"{'each problem’s median' if options['blocks'] == 'problems' else 'each run of each problem'} "
            "as a block. Rank 1 is the lowest. A bar joins what Nemenyi's test cannot tell "
            f"apart at α = {options['alpha']}, "
            "which is everything if Friedman's test finds nothing. "
            + (
                f"Errors within {options['floor']:g} of zero tie."
                if metric == "error"
                else "Stopping early may mean stalling."
            ),
        )
        for title, _, comparison in found:
            page.figure(f"d{dim} ranks {metric} {title}", figures.critical_difference(comparison, title))
        tests = {
            title: (len(each.scores), each.pvalue, each.critical_difference, each.control_difference)
            for title, _, each in found
        }
        columns = ["blocks", "Friedman p", "Nemenyi CD", "Bonferroni-Dunn CD"]
        page.table(
            f"d{dim} tests {metric}",
            pd.DataFrame.from_dict(tests, orient="index", columns=columns),
            folded="The tests",
        )
        if not found[0][1]:
            overall = found[0][2]
            page.table(
                f"d{dim} best {metric}",
                _against_the_best(overall),
                folded="Each algorithm against the best, on all functions",
            )
            page.table(
                f"d{dim} wilcoxon {metric}",
                overall.wilcoxon,
                folded="All pairs: Wilcoxon's p with Holm's correction",
            )


def _targets(page: Page, study: Results, edges: Array, tallies: dict[str, curves.Tally], dim: int) -> None:
    page.section(3, "Targets reached")
    page.add(
        "p",
        f"The share of runs and of COCO's {len(study.manifest['targets'])} error targets, 1e2 to "
        "1e-8, reached within so many evaluations.",
    )
    page.figure(f"d{dim} ecdf", figures.ecdf(edges, tallies, study._own_labels, dim))


def _hypervolumes(page: Page, study: Results, dim: int) -> None:
    runs = study.table().query("dim == @dim")
    page.section(3, "Hypervolumes")
    page.add("p", "The median over runs, as a share of the box. Higher is better.")
    table = runs.groupby(["algorithm", "problem"], sort=False)["hypervolume"].median().unstack(sort=False)
    table.loc["the true front"] = {each["name"]: each["f_opt"] for each in study.manifest["problems"]}
    page.table(f"d{dim} hypervolume", table.rename_axis(columns=None).map("{:.4f}".format))


def _by_function(page: Page, medians: pd.DataFrame, dim: int, floor: float | None) -> None:
    """`floor` is None where there are no curves."""
    page.section(3, "By function")
    shown = "" if floor is None else f" The curves show it with its quartiles, down to {floor:g}."
    page.add("p", f"The median error over instances and runs.{shown}")
    for column, folded in (("median", ""), ("std", "Standard deviations")):
        table = medians.set_index(["algorithm", "problem"])[column].unstack(sort=False)
        page.table(f"d{dim} {column}", table.rename_axis(columns=None), True, folded)


def write(
    study: Results, path: Path, blocks: str | None, floor: float, alpha: float, pdf: bool, against: str | None
) -> None:
    study._warn()
    study = copy.copy(study)
    vars(study)["_warn"] = lambda: None  # once is enough
    medians = study.medians()
    if not medians[medians["algorithm"].isin(study._own_labels)]["runs"].any():
        raise ValueError("the study has no finished runs yet")
    against = study._own_labels[0] if against is None else against
    means = study.means(against, floor=floor, alpha=alpha)
    page = Page(
        f"qtorch study{f': {study.path.name}' if study.path else ''}",
        path.with_name(f"{path.stem}-files"),
        pdf,
        " ".join(caveat.partition(":")[0].rstrip(".") + "." for caveat in study._caveats),
    )
    _introduce(page, study)
    summary = study.summary()
    edges, tallies = curves.tallies(study)
    ecdf = curves.ecdf(study.manifest, edges, tallies)
    bands = {} if study._has_fronts else curves.bands(study)
    ert = None if study._has_fronts else study.ert()
    for dim in summary.index.unique("dim"):
        page.section(2, f"D = {dim}")
        page.section(3, "Median error by function group")
        by_group = summary.loc[dim][[group for size, group in tallies if size == dim and group in summary]]
        page.table(f"d{dim} summary", by_group, True)
        paper.means(page, means[means["dim"] == dim], dim, against, floor, alpha)
        if ert is None:
            _hypervolumes(page, study, dim)
        else:
            _targets(page, study, edges, curves.with_all_functions(tallies, dim), dim)
            page.data(f"d{dim} ecdf", ecdf[ecdf["dim"] == dim])
            paper.ert(page, ert[ert["dim"] == dim], dim)

        single = len(analysis.problems_by(study.manifest, "dim")[dim,]) == 1
        options = {"blocks": blocks or ("runs" if single else "problems"), "floor": floor, "alpha": alpha}
        _rank_tests(page, study, dim, list(by_group.columns), options)

        _by_function(page, medians[medians["dim"] == dim], dim, floor if bands else None)
        if by_name := {name: each for (size, name), each in bands.items() if size == dim}:
            page.figure(f"d{dim} convergence", figures.convergence(by_name, study._own_labels, floor))
    if not (scores := study.cec_scores()).empty:
        paper.cec_scores(page, scores)
    page.save(path)
