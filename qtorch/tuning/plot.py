"""The picture of a search."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from .space import Choice, SearchSpace
from .trials import Outcome

_PER_ROW = 3


def draw(space: SearchSpace, outcomes: list[Outcome], sign: int) -> Figure:
    values = np.array([np.nan if each.value is None else each.value for each in outcomes])
    failed, order, count = np.isnan(values), np.arange(len(outcomes)), 1 + len(space.kinds)
    columns, rows = min(count, _PER_ROW), -(-count // _PER_ROW)
    figure = Figure(figsize=(3.4 * columns, 2.8 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    positions = [order, *(np.array([each.code[name] for each in outcomes]) for name in space.kinds)]
    for axes, name, x in zip(panels, ["trial", *space.kinds], positions, strict=False):
        axes.scatter(x, values, c=order, s=14, cmap="viridis")
        if failed.any():  # along the top edge
            axes.plot(
                x[failed],
                [1] * failed.sum(),
                "x",
                color="crimson",
                clip_on=False,
                transform=axes.get_xaxis_transform(),
                label="failed",
            )
        axes.set_xlabel(name, parse_math=False)
    for axes, kind in zip(panels[1:], space.kinds.values(), strict=False):
        if isinstance(kind, Choice):
            labels = [str(getattr(option, "__name__", option))[:20] for option in kind.options]
            axes.set_xticks(range(len(labels)), labels, parse_math=False, rotation=30 * (len(labels) > 4))
            axes.set_xlim(-0.5, len(labels) - 0.5)
        elif kind.log and len(outcomes):
            axes.set_xscale("log")
            if kind.high > 10 * kind.low:
                axes.xaxis.set_minor_formatter(NullFormatter())
    for axes in panels[count:]:
        axes.set_visible(False)
    panels[0].step(
        order, sign * np.fmin.accumulate(sign * values), "k", where="post", lw=1, label="best so far"
    )
    panels[0].set_ylabel("value")
    panels[0].legend(frameon=False)
    if not failed.all() and np.nanmax(values) > 20 * np.nanmin(values) > 0:
        panels[0].set_yscale("log")
    return figure
