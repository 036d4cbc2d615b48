"""Reads a study's results."""

import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..engine.space import Array

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

SCALARS = ["error", "nfev", "nit", "last_improvement"]
ARRAYS = ["x", "curve", "hits"]


class Study:
    """The runs of a sweep. `manifest` says what was run, and `path` where it is stored, if anywhere."""

    def __init__(
        self, manifest: dict[str, Any], path: Path | None, parts: "Sequence[Path | pa.Table]"
    ) -> None:
        self.manifest, self.path, self._parts = manifest, path, parts

    def _read(self, columns: list[str]) -> "Iterator[tuple[tuple[Array, Array, Array], pa.Table]]":
        """A chunk at a time, with its rows' positions in the manifest. A run stored twice comes once."""
        from . import storage

        seen = np.zeros(
            [len(self.manifest["algorithms"]), len(self.manifest["problems"]), self.manifest["runs"]], bool
        )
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

    def table(self, arrays: Sequence[str] = ()) -> "pd.DataFrame":
        """A row for each finished run. `arrays` adds any of the columns `x`, `curve` and `hits`."""
        import pandas as pd
        import pyarrow as pa

        from .. import checks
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
        """The median error, with a row for each dimension and algorithm and a column for each function group."""
        table = self.table()
        medians = (
            table.groupby(["dim", "algorithm", "group"], sort=False)["error"].median().unstack(sort=False)
        )
        return medians.sort_index(level="dim", sort_remaining=False, kind="stable").rename_axis(columns=None)

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(self.manifest[name])} {name}" for name in ("algorithms", "problems"))
        return f"<Study of {counts}, {self.manifest['runs']} runs each{f', in {self.path}' if self.path else ''}>"


def load_study(path: str | os.PathLike[str]) -> Study:
    """Open a study's folder, finished or not."""
    from . import storage

    folder = Path(path).expanduser().absolute()
    parts = storage.part_paths(folder)  # before the manifest, which a running sweep writes before its parts
    return Study(storage.read_manifest(folder), folder, parts)
