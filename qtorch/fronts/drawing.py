"""Pictures of fronts."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..engine.space import Array


def _parallel(axes: Any, fronts: dict[str, Array], names: list[str]) -> None:
    """Each objective has an axis of its own, from its least value to its largest."""
    points = np.concatenate([np.zeros((0, len(names))), *fronts.values()])
    low, high = points.min(0, initial=np.inf), points.max(0, initial=-np.inf)
    for k, (label, front) in enumerate(fronts.items()):
        lines = axes.plot(((front - low) / np.where(high > low, high - low, 1)).T, color=f"C{k}", alpha=0.3)
        for line in lines[:1]:
            line.set_label(label)
    ticks = (f"{name}\n{a:.3g} to {b:.3g}" for name, a, b in zip(names, low, high, strict=True))
    axes.set_xticks(range(len(names)), ticks, fontsize=8)
    axes.set_yticks([0, 1], ["least", "largest"])


def figure_of(fronts: dict[str, Array], count: int, names: Any, path: Any) -> Figure:
    """Each front is (n, count)."""
    names = (
        [f"f{k}" for k in range(count)]
        if names is None
        else [names]
        if isinstance(names, str)
        else list(names)
    )
    if len(names) != count:
        raise ValueError(f"names must have an entry for each of {count} objectives, not {len(names)}")
    names = [str(each).replace("$", r"\$") for each in names]  # Matplotlib would read mathematics
    fronts = {label: front[~np.isnan(front).any(1)] for label, front in fronts.items()}
    figure = Figure(figsize=(max(6, 1.1 * count), 4.5), layout="constrained")
    axes: Any = figure.add_subplot(projection="3d" if count == 3 else None)
    if count > 3:
        _parallel(axes, fronts, names)
    else:
        for label, front in fronts.items():
            axes.scatter(*front.T, s=12, label=label)
        axes.set(**{f"{axis}label": name for axis, name in zip("xyz", names, strict=False)})
    if len(fronts) > 1:
        axes.legend(frameon=False)
    if path is not None:
        figure.savefig(Path(path).expanduser())
    return figure
