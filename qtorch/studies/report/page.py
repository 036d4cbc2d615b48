"""An HTML page that needs no other file, and a folder with each of its figures and tables."""

import base64
import html
import io
import re
import warnings
from pathlib import Path

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from .. import text

_OURS = re.compile(
    r"d\d+-(summary|ecdf|median|std|convergence|(ranks|tests|best|wilcoxon)-.*)\.(svg|pdf|csv|tex)"
)
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff }
body { max-width: 76rem; margin: 2rem auto; padding: 0 1rem }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.5rem } p { max-width: 52rem; overflow-wrap: anywhere }
img { max-width: 100%; vertical-align: top; margin: .4rem 0 }
summary { cursor: pointer; margin: .5rem 0; font-weight: 600 }
.scroll { overflow-x: auto; margin: .8rem 0 }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .6rem; white-space: nowrap; text-align: right }
tr > th:first-child { text-align: left; position: sticky; left: 0; background: inherit }
tr { background: #fff }
tbody tr:nth-child(odd) { background: #f4f4f4 }
thead { border-bottom: 1px solid #888 }
tbody th { font-weight: 400 }
.best { font-weight: 700; color: #05601f }
"""


class Page:
    """Every method takes plain text, and escapes it."""

    def __init__(self, title: str, folder: Path, pdf: bool, caveat: str) -> None:
        """Each figure and table may be used on its own, so each repeats the `caveat`."""
        self._title = html.escape(title)
        self._folder = folder
        self._pdf = pdf
        self._caveat = caveat
        self._written: set[Path] = set()
        self._parts: list[str] = []
        self._names: list[str] = []
        folder.mkdir(parents=True, exist_ok=True)

    def _path(self, name: str, suffix: str) -> Path:
        if name not in self._names:
            self._names.append(name)
        self._written.add(
            path := self._folder / f"{text.slugs(self._names)[self._names.index(name)]}{suffix}"
        )
        return path

    def add(self, tag: str, words: str) -> None:
        self._parts.append(f"<{tag}>{html.escape(words)}</{tag}>")

    def table(self, name: str, table: pd.DataFrame, mark_least: bool = False, folded: str = "") -> None:
        headed = table.rename_axis(f"{table.index.name or ''} ({self._caveat})") if self._caveat else table
        self._path(name, ".csv").write_text(text.to_csv(headed), "utf-8", newline="")
        self._path(name, ".tex").write_text(text.to_latex(table, self._caveat), "utf-8")
        markup = text.to_html(table, mark_least)
        self._parts.append(
            f"<details><summary>{html.escape(folded)}</summary>{markup}</details>" if folded else markup
        )

    def figure(self, name: str, figure: Figure) -> None:
        drawing = io.BytesIO()
        if self._caveat:
            figure.text(
                1, 0, self._caveat, color="crimson", ha="right", va="bottom", fontsize=7, parse_math=False
            )
        with (
            matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "qtorch", "pdf.fonttype": 42}),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has more fonts
            figure.savefig(drawing, format="svg", metadata={"Date": None})
            if self._pdf:
                figure.savefig(self._path(name, ".pdf"))
        self._path(name, ".svg").write_bytes(drawing.getvalue())
        source = f"data:image/svg+xml;base64,{base64.b64encode(drawing.getvalue()).decode()}"
        self._parts.append(f'<img alt="{html.escape(name)}" src="{source}">')

    def save(self, path: Path) -> None:
        for stale in set(self._folder.iterdir()) - self._written:
            if _OURS.fullmatch(stale.name):
                stale.unlink()
        head = (
            '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
            f"<title>{self._title}</title><style>{_STYLE}</style>"
        )
        body = "\n".join([f"<h1>{self._title}</h1>", *self._parts])
        path.write_text(
            f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n', "utf-8"
        )
