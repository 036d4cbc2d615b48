"""A study, with its report and its export. Their libraries are slow to import, so that waits until use."""

import os
from pathlib import Path

from .results import FLOOR, Results


class Study(Results):
    """The runs of a sweep. If it is not finished, each summary, test and report says so.

    Attributes:
        manifest: What was run.
        path: Its folder, or None.
    """

    def report(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        blocks: str | None = None,
        floor: float = FLOOR,
        alpha: float = 0.05,
        pdf: bool = False,
    ) -> Path:
        """Write one HTML page, with its figures and tables in a folder beside it.

        Args:
            path: By default `report.html` in the study.
            blocks: As in `compare`. By default "problems", or "runs" where there is one problem.
            floor, alpha: As in `compare`.
            pdf: Write the figures as PDF too.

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
        report.write(self, page, blocks, floor, alpha, pdf)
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
