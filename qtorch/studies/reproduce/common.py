"""What the experiments share."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from ..study import Study

Sweep = Callable[..., Study]  # `sweep`, with a name for the study in front and the user's options applied
Tables = Iterator[tuple[str, pd.DataFrame]]  # with their titles


def published(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name(f"{name}.csv"), comment="#", index_col=0)


SHIFTS = {"as published": 0.0, "shifted": -0.1}  # downwards, which takes most optima out of the norm's reach


def final_values(study: Study, functions: Iterable[str]) -> pd.Series:
    """Each run's best value, by function, algorithm and run. `functions` names the study's problems."""
    table = study.table()
    entries = study.manifest["problems"]
    f_opt = table["problem"].map({entry["name"]: entry["f_opt"] for entry in entries})
    names = table["problem"].map(
        {entry["name"]: name for entry, name in zip(entries, functions, strict=True)}
    )
    return (table["error"] + f_opt).set_axis([names.rename("function"), table["algorithm"], table["run"]])


def beside(paper: pd.DataFrame, values: dict[str, pd.Series]) -> pd.DataFrame:
    """Mean values by function and algorithm, in the paper's order."""
    means = {name: each.groupby(level=[0, 1], sort=False).mean() for name, each in values.items()}
    table = pd.concat({"paper": paper.stack()} | means, axis=1).rename_axis(["function", "algorithm"])
    return table.loc[paper.index]


def verdicts(conclusions: dict[str, dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(conclusions).map(lambda holds: "holds" if holds else "fails")
