"""A study, with its report and its export. Their libraries are slow to import, so that waits until use."""

import os
from pathlib import Path

from .results import FLOOR, Results


class Study(Results):
    """The runs of a sweep. `manifest` says what was run, and `path` where it is stored, if anywhere."""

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

        self._warn()
        return coco.export(self, Path(path).expanduser())


def load_study(path: str | os.PathLike[str]) -> Study:
    """Open a study's folder, finished or not."""
    from . import storage

    folder = Path(path).expanduser().absolute()
    folder = folder.parent if folder.name == storage.MANIFEST else folder
    parts = storage.part_paths(folder)  # before the manifest, which a running sweep writes before its parts
    return Study(storage.read_manifest(folder), folder, parts)
