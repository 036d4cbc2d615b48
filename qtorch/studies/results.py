"""Reads a study's results."""

import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..engine.space import Array

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

    from .statistics import Comparison

SCALARS = ["error", "nfev", "nit", "last_improvement"]
ARRAYS = ["x", "curve", "hits"]
FLOOR = 1e-8  # COCO's last target


class Results:
    """The tables and tests of a study."""

    def __init__(
        self, manifest: dict[str, Any], path: Path | None, parts: "Sequence[Path | pa.Table]"
    ) -> None:
        self.manifest = manifest
        self.path = path
        self._parts = parts
        self._shape = len(manifest["algorithms"]), len(manifest["problems"]), manifest["runs"]
        self._cubes: dict[str, Array] = {}

    @property
    def _own_labels(self) -> list[str]:
        """Without the algorithms that were run elsewhere, which come last."""
        return [entry["label"] for entry in self.manifest["algorithms"] if "outside" not in entry]

    @property
    def _has_fronts(self) -> bool:
        return "objectives" in self.manifest["problems"][0]

    def _require_one_objective(self, what: str) -> None:
        if self._has_fronts:
            raise ValueError(f"a study of several objectives has only final hypervolumes, and so no {what}")

    @cached_property
    def _caveats(self) -> list[str]:
        """What whoever reads a summary of it must know."""
        own = self._cube("error")[: len(self._own_labels), :, : self.manifest.get("own_runs")]
        missing = int(np.isnan(own).sum())
        total = own.size
        unfinished = f"This study is not finished: {missing:,} runs are missing, of {total:,}."
        return [unfinished] * bool(missing) + list(self.manifest["notes"])

    def _warn(self) -> None:
        for caveat in self._caveats:
            checks.warn(caveat)

    def _read(self, columns: list[str]) -> "Iterator[tuple[tuple[Array, Array, Array], pa.Table]]":
        """A chunk at a time, with its rows' positions in the manifest. A run stored twice comes once."""
        from . import storage

        seen = np.zeros(self._shape, bool)
        for source in self._parts:
            part = storage.read_part(source, storage.KEYS + columns) if isinstance(source, Path) else source
            if part is None:
                warnings.warn(
                    f"{source} is damaged and was left out; the same sweep computes it again", stacklevel=3
                )
                continue
            algorithm, problem, run = keys = storage.positions(self.manifest, part, source)
            new = ~seen[keys]
            seen[keys] = True
            if new.any():
                yield (
                    (algorithm[new], problem[new], run[new]),
                    part.select(storage.KEYS + columns).filter(new),
                )

    def _columns(self, names: list[str]) -> Iterator[tuple[tuple[Array, Array, Array], list[Array]]]:
        """As `_read`, in NumPy. Within a chunk the arrays of a column have one length.

        Results from elsewhere come only if errors alone are asked for.
        """

        def array(part: "pa.Table", name: str) -> Array:
            column = part[name].combine_chunks()
            return (
                column.flatten().to_numpy().reshape(len(column), -1) if name in ARRAYS else column.to_numpy()
            )

        whole = (
            each for each in self._read(names) if not any(column.null_count for column in each[1].columns)
        )
        return ((keys, [array(part, name) for name in names]) for keys, part in whole)

    def _cube(self, name: str) -> Array:
        """(algorithms, problems, runs), with NaN where a run is missing."""
        if name not in self._cubes:
            self._cubes[name] = np.full(self._shape, np.nan)
            for keys, (values,) in self._columns([name]):
                self._cubes[name][keys] = values
        return self._cubes[name]

    def table(self, arrays: Sequence[str] = ()) -> "pd.DataFrame":
        """A row for each finished run.

        Args:
            arrays: Any of the further columns "x", "curve", "hits" and "revision".

        Returns:
            Its algorithm, problem, dim, instance, run, error, nfev, nit, last_improvement and group.
            With several objectives also its hypervolume, as a share of the box from the ideal point to the
            reference point.
        """
        import pandas as pd
        import pyarrow as pa

        from .storage import KEYS

        columns = SCALARS + [
            checks.one_of("column", name, [*ARRAYS, "revision"])
            for name in ([arrays] if isinstance(arrays, str) else arrays)
        ]
        found = list(self._read(columns))
        if not found:
            return pd.DataFrame(columns=[*KEYS, *columns, "group"])
        algorithm, problem, run = (
            np.concatenate(each) for each in zip(*(keys for keys, _ in found), strict=True)
        )
        order = np.lexsort((run, problem, algorithm))
        groups = pa.array([entry["group"] for entry in self.manifest["problems"]]).take(problem[order])
        table = (
            pa.concat_tables(part for _, part in found).take(order).append_column("group", groups).to_pandas()
        )
        if self._has_fronts:
            whole = np.array([entry["f_opt"] for entry in self.manifest["problems"]])
            table["hypervolume"] = whole[problem[order]] - table["error"]
        return table

    def summary(self) -> "pd.DataFrame":
        """The median error: a row for each dimension and algorithm, a column for each function group."""
        from . import analysis

        self._warn()
        return analysis.summary(self.manifest, self._cube("error"))

    def medians(self) -> "pd.DataFrame":
        """The error's median and standard deviation for each dimension, function and algorithm."""
        from . import analysis

        self._warn()
        return analysis.medians(self.manifest, self._cube("error"))

    def means(
        self, against: str | None = None, *, floor: float = FLOOR, alpha: float = 0.05
    ) -> "pd.DataFrame":
        """A paper's main table, with a row for each dimension, function and algorithm.

        Args:
            against: The label of the algorithm that all others are tested against. By default the first.
            floor, alpha: As in `compare`. Errors within the floor of zero count as zero.

        Returns:
            The error's mean, std, median, best and worst; the `p` of Wilcoxon's rank-sum test; and as its
            `outcome` "win", "tie" or "loss" for the row's algorithm.

        Raises:
            ValueError: An argument is not valid.
        """
        from . import analysis, tables

        labels = analysis.labels(self.manifest)
        chosen = labels.index(checks.one_of("algorithm", labels[0] if against is None else against, labels))
        analysis.check_levels(floor, alpha)
        self._warn()
        return tables.means(self.manifest, self._cube("error"), chosen, floor, alpha)

    def ert(self) -> "pd.DataFrame":
        """COCO's expected running time, for each dimension, function, algorithm and target."""
        from . import curves, tables

        self._require_one_objective("running times")
        self._warn()
        return tables.ert(self.manifest, *curves.running_times(self))

    def ecdf(self) -> "pd.DataFrame":
        """The `share` of runs and targets reached within so many `evaluations`, by dimension and group."""
        from . import curves

        self._require_one_objective("ECDF")
        self._warn()
        return curves.ecdf(self.manifest, *curves.tallies(self))

    def cec_scores(self) -> "pd.DataFrame":
        """Each algorithm's score by the rules of CEC 2017 and 2022, where the study has the suite."""
        from . import tables

        self._warn()
        hits = np.zeros(self._shape)
        if len(self._own_labels) == len(hits):  # those from elsewhere do not say when they reached the floor
            for keys, (found,) in self._columns(["hits"]):
                hits[keys] = found[:, -1]
        return tables.cec_scores(self.manifest, self._cube("error"), hits, FLOOR)

    def compare(
        self,
        metric: str = "error",
        *,
        by: str = "algorithm",
        group: str | None = None,
        dim: int | None = None,
        blocks: str = "problems",
        floor: float = FLOOR,
        alpha: float = 0.05,
    ) -> "Comparison":
        """Rank tests.

        Args:
            metric: "error" or "last_improvement".
            by: "algorithm", or QDE's "mutation" or "init".
            group, dim: Only these problems.
            blocks: "problems" for each one's median, or "runs" for each run of each.
            floor: Errors this close to zero tie, and so do larger ones this close to each other.
            alpha: The level.

        Returns:
            A `Comparison`.

        Raises:
            ValueError: There are not two treatments and two complete blocks.
        """
        from . import analysis

        cube = self._cube(checks.one_of("metric", metric, analysis.METRICS))
        if metric != "error":
            self._require_one_objective("last improvement")
        analysis.check_levels(floor, alpha)
        self._warn()
        return analysis.compare(
            self.manifest, cube, by, group, dim, blocks, alpha, floor if metric == "error" else None
        )

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(self.manifest[name])} {name}" for name in ("algorithms", "problems"))
        return (
            f"<Study of {counts}, {self.manifest['runs']} runs "
            f"each{f', in {self.path}' if self.path else ''}>"
        )
