"""What the experiments share."""

from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from ..study import Study

Sweep = Callable[..., Study]  # `sweep`, with a name for the study in front and the user's options applied
Tables = Iterator[tuple[str, pd.DataFrame]]  # with their titles


def published(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name(f"{name}.csv"), comment="#", index_col=0)
