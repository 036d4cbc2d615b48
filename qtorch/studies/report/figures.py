"""Critical-difference diagrams, convergence bands and ECDFs."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...engine.space import Array
from ..curves import Band, Tally, shares
from ..statistics import Comparison
from ..text import shortened

_COLOURS = [colormaps["tab10"](k) for k in (0, 1, 2, 3, 4, 5, 9, 6, 8, 7)]
_DASHES = ["-", "--", ":", "-."]


def plain(labels: Sequence[str]) -> list[str]:
    """Matplotlib reads dollars as mathematics, and hides a legend entry that starts with an underscore."""
    return [" " * text.startswith("_") + text.replace("$", r"\$") for text in shortened(labels)]


def _style(position: int, count: int) -> dict[str, Any]:
    if count in (
        12,
        13,
        14,
    ):  # as in the QDE paper's sweep: a colour for each mutation, a dash for each start
        return {
            "color": _COLOURS[position % 6] if position < 12 else "k",
            "linestyle": _DASHES[position // 6 % 2 if position < 12 else position - 12],
        }
    return {
        "color": _COLOURS[position % len(_COLOURS)],
        "linestyle": _DASHES[position // len(_COLOURS) % len(_DASHES)],
    }


def _panels(
    titles: Sequence[str], labels: Sequence[str], columns: int, size: tuple[float, float]
) -> tuple[Figure, list[Any]]:
    columns = min(columns, len(titles))
    rows = math.ceil(len(titles) / columns)
    width = max(size[0] * columns, 6.5)
    across = max(1, min(len(labels), int(width / (0.75 + 0.08 * max(map(len, plain(labels)))))))
    figure = Figure(
        figsize=(width, size[1] * rows + 0.25 * math.ceil(len(labels) / across) + 0.5), layout="constrained"
    )
    panels = [figure.add_subplot(rows, columns, k + 1) for k in range(len(titles))]
    for axes, title in zip(panels, plain(titles), strict=True):
        axes.set_title(title, fontsize=10)
        axes.tick_params(labelsize=8)
        axes.grid(alpha=0.25)
    handles = [Line2D([], [], **_style(k, len(labels))) for k in range(len(labels))]
    figure.legend(handles, plain(labels), loc="outside upper center", ncols=across, frameon=False, fontsize=9)
    return figure, panels


def convergence(bands: dict[str, dict[int, Band]], labels: Sequence[str], floor: float) -> Figure:
    figure, panels = _panels(list(bands), labels, 4, (2.9, 2.2))
    for axes, by_algorithm in zip(panels, bands.values(), strict=True):
        signed = any((band.quartiles < -floor).any() for band in by_algorithm.values())
        for position, band in by_algorithm.items():
            low, median, high = (
                band.quartiles if signed else np.log10(band.quartiles.clip(min=max(floor, 1e-300)))
            )
            style = _style(position, len(labels))
            axes.fill_between(band.evaluations, low, high, color=style["color"], alpha=0.1, linewidth=0)
            axes.plot(
                band.evaluations, median, linewidth=1.1, marker="o" if len(median) == 1 else "", **style
            )
        axes.set_ylabel("error" if signed else "log10 error", fontsize=8)
    figure.supxlabel("evaluations", fontsize=10)
    return figure


def ecdf(edges: Array, tallies: dict[str, Tally], labels: Sequence[str], dim: int) -> Figure:
    figure, panels = _panels(list(tallies), labels, 3, (3.8, 2.9))
    for axes, tally in zip(panels, tallies.values(), strict=True):
        for position in np.flatnonzero(tally.pairs):
            counts, share = shares(edges, tally, int(position))
            axes.step(
                np.log10(counts / dim),
                share,
                where="post",
                linewidth=1.2,
                **_style(int(position), len(labels)),
            )
        axes.set_ylim(0, 1.01)
    figure.supxlabel("log10(evaluations / D)", fontsize=10)
    figure.supylabel("share of targets reached", fontsize=10)
    return figure


def cliques(ranks: Array, difference: float) -> list[tuple[int, int]]:
    """The longest stretches of sorted ranks that do not differ significantly."""
    ends = np.searchsorted(ranks, ranks + difference, side="left") - 1
    return [(k, end) for k, end in enumerate(ends) if end > k and (k == 0 or end > ends[k - 1])]


def critical_difference(comparison: Comparison, title: str) -> Figure:
    ranks = comparison.ranks.to_numpy()
    difference = comparison.critical_difference
    shown = dict(zip(comparison.scores, plain(list(comparison.scores)), strict=True))  # as in the legends
    names = [shown[name] for name in comparison.ranks.index]
    count = len(ranks)
    bars = cliques(ranks, difference if comparison.pvalue < comparison.alpha else math.inf)
    half = math.ceil(count / 2)
    top = 0.7 + 0.4 * len(bars)
    figure = Figure(figsize=(5.8, 1.0 + 0.19 * (top + half)), layout="constrained")
    axes = figure.add_subplot()
    margin = 0.04 * (count - 1)
    axes.set(
        xlim=(1, count), ylim=(top + half, 0), yticks=[], xticks=range(1, count + 1, math.ceil(count / 14))
    )
    axes.xaxis.tick_top()
    axes.tick_params(labelsize=8)
    axes.spines[["left", "right", "bottom"]].set_visible(False)
    axes.set_title(
        f"{plain([title])[0]}: p = {comparison.pvalue:.2g}, CD = {difference:.2f}, "
        f"{len(comparison.scores):,} blocks",
        fontsize=9,
    )
    for k, (name, rank) in enumerate(zip(names, ranks, strict=True)):
        edge, depth, side = (
            (1 - margin, top + k, "right") if k < half else (count + margin, top + count - 1 - k, "left")
        )
        axes.plot([rank, rank, edge], [0, depth, depth], color="0.35", linewidth=0.8, clip_on=False)
        axes.text(edge, depth, f" {name} ({rank:.2f}) ", ha=side, va="center", fontsize=8)
    for k, (first, last) in enumerate(bars):
        axes.plot(
            ranks[[first, last]],
            [0.4 + 0.4 * k] * 2,
            color=_COLOURS[3],
            linewidth=2.5,
            solid_capstyle="round",
            clip_on=False,
        )
    return figure
