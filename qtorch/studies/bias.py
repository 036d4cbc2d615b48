"""The test for centre bias, after Kudela: does an algorithm do worse once the optimum is moved?"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..problems import classic
from ..problems.classics import CLASSICS
from .results import FLOOR
from .study import Study

FUNCTIONS = (
    "sphere",
    "rastrigin",
    "griewank",
    "ackley",
    "ackley-pairs",
    "xin-she-yang",
)  # optimum at the origin
SHIFT = 0.1  # of the box, as in Kudela's test
THRESHOLD = 10.0  # a ratio above it marks a bias
_ASIDE = 0.2  # how far the off-centre box is moved, as a share of its width


def measure(sweep: Callable[..., Study], dim: int) -> pd.DataFrame:
    """For each algorithm, the geometric mean over the functions of shifted error / unshifted error.

    In the usual box the origin is the middle. A box that is moved aside tells the two apart: the
    optimum is put at each in turn, and compared with one that is at neither.
    """

    def errors(shift: float, aside: float) -> Any:
        def problem(name: str) -> Any:
            low, high = CLASSICS[name].domain
            return classic(name, dim, shift, domain=(low + aside * (high - low), high + aside * (high - low)))

        cube = sweep([problem(name) for name in FUNCTIONS]).table()
        return np.log(cube.groupby(["algorithm", "problem"], sort=False)["error"].mean().clip(lower=FLOOR))

    def ratio(moved: pd.DataFrame, plain: pd.DataFrame) -> Any:
        return np.exp(moved.groupby(level=0, sort=False).mean() - plain.groupby(level=0, sort=False).mean())

    neither = errors(SHIFT, _ASIDE)
    table = pd.DataFrame(
        {
            "ratio": ratio(errors(SHIFT, 0), errors(0, 0)),
            "origin": ratio(neither, errors(0, _ASIDE)),
            "middle": ratio(neither, errors(_ASIDE, _ASIDE)),
        }
    )
    table["bias"] = [_verdict(*row) for row in table.itertuples(index=False)]
    return table


def _verdict(ratio: float, origin: float, middle: float) -> str:
    pulls = ["origin"] * (origin > THRESHOLD) + ["middle of the box"] * (middle > THRESHOLD)
    return " and ".join(pulls) or ("centre" if ratio > THRESHOLD else "none")
