"""The picture of a search."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from ..engine.space import Array
from ..fronts.drawing import figure_of
from .kinds import Choice, Float
from .space import SearchSpace
from .trials import Outcome, front_of, ranked, values_of

_PER_ROW = 3


def _scatter(axes: Axes, name: str, x: Array, values: Array, states: Array) -> None:
    complete, stopped, failed = (states == each for each in ("complete", "stopped", "failed"))
    if stopped.any():
        axes.plot(x[stopped], values[stopped], ".", color="0.7", label="stopped", zorder=0)
    axes.scatter(x[complete], values[complete], c=np.flatnonzero(complete), s=14, cmap="viridis")
    if failed.any():  # along the top edge
        along_top: Any = {"clip_on": False, "transform": axes.get_xaxis_transform()}
        axes.plot(x[failed], [1] * failed.sum(), "x", color="crimson", label="failed", **along_top)
    axes.set_xlabel(name, parse_math=False)


def _scale(axes: Axes, kind: Float | Choice) -> None:
    if isinstance(kind, Choice):
        labels = [str(getattr(option, "__name__", option))[:20] for option in kind.options]
        axes.set_xticks(range(len(labels)), labels, parse_math=False, rotation=30 * (len(labels) > 4))
        axes.set_xlim(-0.5, len(labels) - 0.5)
    elif kind.log and kind.low < kind.high:
        axes.set_xlim(kind.low / 1.2, kind.high * 1.2)
        axes.set_xscale("log")
        if kind.high > 10 * kind.low:
            axes.xaxis.set_minor_formatter(NullFormatter())


def _curves(axes: Axes, outcomes: list[Outcome], sign: int) -> None:
    best = ranked(outcomes, sign)[:1]
    for each in outcomes + best:
        style: Any = (
            ("crimson", 2) if each in best else ("C0", 0.7) if each.state == "complete" else ("0.7", 0.7)
        )
        axes.plot(np.arange(len(each.curve)) + 1, each.curve, ".-", color=style[0], lw=style[1], ms=2)
    axes.set(xlabel="epoch", ylabel="reported value; the best in red")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def draw(space: SearchSpace, outcomes: list[Outcome], sign: int, importance: Any) -> Figure:
    values = np.array([np.nan if each.value is None else each.value for each in outcomes])
    states = np.array([each.state for each in outcomes], str)
    order = np.arange(len(outcomes))
    learned = any(each.curve for each in outcomes)
    count = 2 + len(space.kinds) + learned
    figure = Figure(figsize=(3.4 * _PER_ROW, 2.8 * (rows := -(-count // _PER_ROW))), layout="constrained")
    first, *panels = (figure.add_subplot(rows, _PER_ROW, k + 1) for k in range(count))
    _scatter(first, "trial", order, values, states)
    best = sign * np.fmin.accumulate(np.where(states == "complete", sign * values, np.nan))
    first.step(order, best, "k", where="post", lw=1, label="best so far")
    first.set_ylabel("value")
    first.legend(frameon=False)
    for axes, (name, kind) in zip(panels, space.kinds.items(), strict=False):
        axes.sharey(first)
        _scatter(axes, name, np.array([each.code.get(name, np.nan) for each in outcomes]), values, states)
        _scale(axes, kind)
    bars = panels[len(space.kinds)]
    ranks = np.argsort(importance)
    bars.barh(range(len(ranks)), np.nan_to_num(importance[ranks]))
    bars.set_yticks(range(len(ranks)), [list(space.kinds)[k] for k in ranks], parse_math=False)
    bars.set_xlabel("importance")
    if learned:
        _curves(panels[-1], outcomes, sign)
    if (states != "failed").any() and np.nanmax(values) > 20 * np.nanmin(values) > 0:
        for axes in [first, *panels[-1:] * learned]:
            axes.set_yscale("log")
    return figure


def draw_front(outcomes: list[Outcome], signs: list[int], names: list[str]) -> Figure:
    shown = {"all trials": outcomes, "front": front_of(outcomes, signs)}
    labels = [name + " (maximised)" * (sign < 0) for name, sign in zip(names, signs, strict=True)]
    return figure_of(
        {label: values_of(each, len(signs)) for label, each in shown.items()}, len(signs), labels, None
    )
