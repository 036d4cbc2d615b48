"""A study, with its report and its export. Their libraries are slow to import, so that waits until use."""

import os
from pathlib import Path
from typing import Any

from .results import FLOOR, Results


class Study(Results):
    """The runs of a sweep. If it is not finished, each summary, test and report says so.

    Attributes:
        manifest: What was run.
        path: Its folder, or None.
    """

    def with_results(self, source: Any, algorithm: str | None = None) -> "Study":
        """Add the final errors of algorithms that were run elsewhere, for the tables and the rank tests.

        Args:
            source: A DataFrame, or the path of a CSV file, with a row for each run: its function, its error,
                and where the study has several its dim and instance. It may also have a column for each
                function, or for each run.
            algorithm: Their label, if no column gives it. By default the file's name.

        Returns:
            A new `Study`. This one, and its folder, stay as they are.

        Raises:
            ValueError: The table cannot be read, or does not fit the study. The message names the line.
        """
        from . import outside

        manifest, part = outside.joined(self.manifest, source, algorithm)
        return Study(manifest, self.path, [*self._parts, part])

    def report(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        blocks: str | None = None,
        floor: float = FLOOR,
        alpha: float = 0.05,
        pdf: bool = False,
        against: str | None = None,
    ) -> Path:
        """Write one HTML page, with its figures and tables in a folder beside it.

        Args:
            path: By default `report.html` in the study.
            blocks: As in `compare`. By default "problems", or "runs" where there is one problem.
            floor, alpha: As in `compare`.
            pdf: Write the figures as PDF too.
            against: As in `means`.

        Returns:
            The page's path.

        Raises:
            ValueError: There is no finished run, or no path that ends in .html.
        """
        from . import report

        if (page := Path(path).expanduser() if path else self.path and self.path / "report.html") is None:
            raise ValueError("this study has no folder, so its report needs a path")
        if page.suffix.lower() not in (".html", ".htm"):
            raise ValueError(f"the report's name must end in .html, and {page} does not")
        report.write(self, page, blocks, floor, alpha, pdf, against)
        return page

    def export_coco(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write the BBOB runs for `cocopp`.

        Args:
            path: A new or empty folder.

        Returns:
            The folder of each algorithm.

        Raises:
            ValueError: There is no BBOB problem, or the folder is not empty.
        """
        from . import coco

        self._warn()
        return coco.export(self, Path(path).expanduser())

    def export_ioh(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write the runs in IOHprofiler's format, for IOHanalyzer and `iohinspector`.

        Args:
            path: A new or empty folder.

        Returns:
            The folder of each algorithm.

        Raises:
            ValueError: The folder is not empty.
        """
        from . import ioh

        self._require_one_objective("export for IOHprofiler")
        self._warn()
        return ioh.export(self, Path(path).expanduser())


def load_study(path: str | os.PathLike[str]) -> Study:
    """Open a study, finished or not, of this or an earlier release.

    Args:
        path: Its folder.

    Returns:
        A `Study`.

    Raises:
        FileNotFoundError: There is none.
        ValueError: Its manifest is damaged.
    """
    from . import storage

    folder = Path(path).expanduser().absolute()
    folder = folder.parent if folder.name == storage.MANIFEST else folder
    parts = storage.part_paths(folder)  # before the manifest, which a running sweep writes before its parts
    return Study(storage.read_manifest(folder), folder, parts)
