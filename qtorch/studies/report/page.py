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
    r"(cec-scores|d\d+-(summary|ecdf|median|std|means|convergence|(ranks|tests|best|wilcoxon|ert|means)-.*))"
    r"\.(svg|pdf|csv|tex)"
)
_LEAST_LISTED = 6  # sections, from which a page gets a table of contents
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
nav { columns: 18rem; margin: 1rem 0 }
nav a { display: block } nav .h2 { font-weight: 600 } nav .h3 { margin-left: 1.2rem }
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
        self._links: list[str] = []  # to the sections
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

    def section(self, level: int, title: str) -> None:
        anchor = f"section-{len(self._links) + 1}"
        self._links.append(f'<a class=h{level} href="#{anchor}">{html.escape(title)}</a>')
        self._parts.append(f'<h{level} id="{anchor}">{html.escape(title)}</h{level}>')

    def _write_csv(self, name: str, table: pd.DataFrame) -> None:
        headed = table.rename_axis(f"{table.index.name or ''} ({self._caveat})") if self._caveat else table
        self._path(name, ".csv").write_text(text.to_csv(headed), "utf-8", newline="")

    def data(self, name: str, table: pd.DataFrame) -> None:
        """A table that is too long for the page, as CSV alone."""
        self._write_csv(name, table.set_index(table.columns[0]))

    def table(self, name: str, table: pd.DataFrame, mark_least: bool = False, folded: str = "") -> None:
        self._write_csv(name, table)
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
        contents = ['<nav aria-label="Contents">', *self._links, "</nav>"] * (
            len(self._links) >= _LEAST_LISTED
        )
        body = "\n".join([f"<h1>{self._title}</h1>", *contents, *self._parts])
        path.write_text(
            f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n', "utf-8"
        )
