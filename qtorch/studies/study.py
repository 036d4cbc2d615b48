"""Reads a study's results."""

import os
import warnings
from collections.abc import Iterator, Sequence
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


class Study:
    """The runs of a sweep. `manifest` says what was run, and `path` where it is stored, if anywhere."""

    def __init__(
        self, manifest: dict[str, Any], path: Path | None, parts: "Sequence[Path | pa.Table]"
    ) -> None:
        self.manifest, self.path, self._parts = manifest, path, parts
        self._shape = len(manifest["algorithms"]), len(manifest["problems"]), manifest["runs"]
        self._cubes: dict[str, Array] = {}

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
            algorithm, problem, run = keys = storage.positions(self.manifest, part)
            new = ~seen[keys]
            seen[keys] = True
            if new.any():
                yield (
                    (algorithm[new], problem[new], run[new]),
                    part.select(storage.KEYS + columns).filter(new),
                )

    def _columns(self, names: list[str]) -> Iterator[tuple[tuple[Array, Array, Array], list[Array]]]:
        """As `_read`, in NumPy. Within a chunk the arrays of a column have one length."""

        def array(part: "pa.Table", name: str) -> Array:
            column = part[name].combine_chunks()
            return (
                column.flatten().to_numpy().reshape(len(column), -1) if name in ARRAYS else column.to_numpy()
            )

        return ((keys, [array(part, name) for name in names]) for keys, part in self._read(names))

    def _cube(self, name: str) -> Array:
        """(algorithms, problems, runs), with NaN where a run is missing."""
        if name not in self._cubes:
            self._cubes[name] = np.full(self._shape, np.nan)
            for keys, (values,) in self._columns([name]):
                self._cubes[name][keys] = values
        return self._cubes[name]

    def table(self, arrays: Sequence[str] = ()) -> "pd.DataFrame":
        """A row for each finished run. `arrays` adds any of the columns `x`, `curve` and `hits`."""
        import pandas as pd
        import pyarrow as pa

        from .storage import KEYS

        columns = SCALARS + [
            checks.one_of("column", name, ARRAYS)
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
        return (
            pa.concat_tables(part for _, part in found).take(order).append_column("group", groups).to_pandas()
        )

    def summary(self) -> "pd.DataFrame":
        """The median error: a row for each dimension and algorithm, a column for each function group."""
        table = self.table()
        medians = (
            table.groupby(["dim", "algorithm", "group"], sort=False)["error"].median().unstack(sort=False)
        )
        return medians.sort_index(level="dim", sort_remaining=False, kind="stable").rename_axis(columns=None)

    def medians(self) -> "pd.DataFrame":
        """The error's median and standard deviation for each dimension, function and algorithm."""
        from . import analysis

        return analysis.medians(self.manifest, self._cube("error"))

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
        """Rank tests on "error" or "last_improvement", by "algorithm" or by QDE's "mutation" or "init".

        A block is one problem's median, or with `blocks="runs"` one run of one problem. Errors within
        `floor` of zero tie.
        """
        from . import analysis

        cube = self._cube(checks.one_of("metric", metric, analysis.METRICS))
        if not floor >= 0:
            raise ValueError(f"floor must be at least 0, not {floor}")
        scores = np.where(abs(cube) <= floor, 0.0, cube) if metric == "error" else cube
        return analysis.compare(self.manifest, scores, by, group, dim, blocks, alpha)

    def report(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        blocks: str | None = None,
        floor: float = FLOOR,
        alpha: float = 0.05,
        pdf: bool = False,
    ) -> Path:
        """Write one HTML page, by default `report.html` in the study, with figures and tables beside it."""
        from . import report

        if (page := Path(path).expanduser() if path else self.path and self.path / "report.html") is None:
            raise ValueError("this study has no folder, so its report needs a path")
        if page.suffix.lower() not in (".html", ".htm"):
            raise ValueError(f"the report's name must end in .html, and {page} does not")
        report.write(self, page, blocks, floor, alpha, pdf)
        return page

    def export_coco(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write the BBOB runs for `cocopp`, and return the folder of each algorithm."""
        from . import coco

        return coco.export(self, Path(path).expanduser())

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(self.manifest[name])} {name}" for name in ("algorithms", "problems"))
        return (
            f"<Study of {counts}, {self.manifest['runs']} runs "
            f"each{f', in {self.path}' if self.path else ''}>"
        )


def load_study(path: str | os.PathLike[str]) -> Study:
    """Open a study's folder, finished or not."""
    from . import storage

    folder = Path(path).expanduser().absolute()
    parts = storage.part_paths(folder)  # before the manifest, which a running sweep writes before its parts
    return Study(storage.read_manifest(folder), folder, parts)
