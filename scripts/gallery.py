"""Runs the examples and the tutorial, and draws their pictures into docs/figures."""

import re
import runpy
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qtorch.algorithms import PRESETS
from qtorch.engine.history import last_generations

ROOT = Path(__file__).resolve().parent.parent
FIGURES = ROOT / "docs" / "figures"
LEAST_SHOWN = 1e-10  # stands for an error of zero on a logarithmic axis


def run(name: str, *arguments: object) -> Any:
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"](*arguments)


@contextmanager
def picture(name: str, **labels: str) -> Iterator[Axes]:
    figure = Figure(figsize=(7, 3), layout="constrained")
    axes = figure.subplots()
    yield axes
    axes.set(**labels)
    figure.savefig(FIGURES / f"{name}.png", dpi=90)


def inverse_kinematics() -> None:
    with picture("inverse_kinematics", xlabel="distance from the target, mm", ylabel="targets") as axes:
        axes.hist(1000 * run("inverse_kinematics").numpy(), 50)


def pose_from_points() -> None:
    with picture(
        "pose_from_points", xlabel="error of the rotation, degrees", ylabel="of the translation"
    ) as axes:
        axes.scatter(*(each.numpy() for each in run("pose_from_points")))


def constrained_design() -> None:
    with picture(
        "constrained_design", xscale="log", xlabel="relative distance from the best known cost"
    ) as axes:
        gaps = run("constrained_design")
        for row, each in enumerate(gaps.values()):
            axes.scatter(
                each.abs().clamp(min=LEAST_SHOWN).numpy(), row + np.linspace(-0.3, 0.3, len(each)), 12
            )
        axes.set_yticks(range(len(gaps)), [name.replace("_", " ") for name in gaps])


def own_algorithm() -> None:
    with picture("own_algorithm", ylabel="median error", xlabel="") as axes:
        medians = (
            run("own_algorithm").table().groupby(["problem", "algorithm"], observed=True)["error"].median()
        )
        medians.clip(lower=LEAST_SHOWN).unstack().plot.bar(ax=axes, logy=True, rot=0)


def truss_trade_off() -> None:
    run("truss_trade_off", FIGURES / "truss_trade_off.png")


def tune_training() -> None:
    run("tune_training", Path())
    shutil.copy("search.png", FIGURES / "tune_training.png")


def tune_rbm() -> None:
    with picture("tune_rbm", ylabel="test error") as axes:
        errors = run("tune_rbm")
        axes.bar(
            [f"{method}\n{algorithm}" for method, algorithm in errors],
            list(errors.values()),
            color=["C0", "C1"],
        )


def denoise_photograph() -> None:
    run("denoise_photograph", FIGURES / "denoise_photograph.jpg")


def sparse_recovery() -> None:
    run("sparse_recovery", FIGURES / "sparse-recovery.svg")


def tutorial() -> None:
    snippets = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text("utf-8"), re.DOTALL
    )
    Path("tutorial.py").write_text("\n".join(snippets), "utf-8")
    table = runpy.run_path("tutorial.py")["study"].table(["curve"])
    with picture("tutorial", yscale="log", xlabel="evaluations", ylabel="median error") as axes:
        for algorithm, runs in table[table["problem"] == "7 atoms"].groupby("algorithm", observed=True):
            medians = np.median(np.stack(runs["curve"]), 0)
            generations = last_generations(len(medians), torch.device("cpu")).numpy()
            population = PRESETS[algorithm].population
            axes.plot(
                np.minimum((generations + 1) * population, runs["nfev"].max()), medians, label=algorithm
            )
        axes.legend()


PICTURES = (
    inverse_kinematics, pose_from_points, constrained_design, own_algorithm, tune_training, tune_rbm,
    denoise_photograph, sparse_recovery, truss_trade_off, tutorial,
)  # fmt: skip

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for draw in PICTURES:
            if draw.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                draw()
