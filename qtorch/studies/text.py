"""Keeps users' labels as text in file names, CSV, LaTeX and HTML."""

import csv
import html
import io
import math
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break these two would be read as its options
    "*": "{*}",
}


def slugs(labels: Iterable[str]) -> list[str]:
    """File names that are safe everywhere, and distinct even where case does not count."""
    found: list[str] = []
    for label in labels:
        slug = stem = (
            re.sub(r"[^a-z0-9.]+", "-", label.lower().replace("=", "")).strip("-.")[:80] or "unnamed"
        )
        while slug in found:
            slug = f"{stem}-{len(found) + found.count(slug) + len(slug)}"
        found.append(slug)
    return found


def number(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.3g}"
    return str(value)


def _rows(table: pd.DataFrame) -> list[list[Any]]:
    body = zip(table.index, table.itertuples(index=False), strict=True)
    return [[table.index.name or "", *table.columns], *([name, *row] for name, row in body)]


def to_csv(table: pd.DataFrame) -> str:
    """Numbers in full. Text that a spreadsheet would run as a formula gets an apostrophe before it."""

    def cell(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) else value

    text = io.StringIO()
    csv.writer(text).writerows(map(cell, row) for row in _rows(table))
    return text.getvalue()


def to_latex(table: pd.DataFrame) -> str:
    header, *body = (
        " & ".join(" ".join(number(value).split()).translate(str.maketrans(_LATEX)) for value in row) + r" \\"
        for row in _rows(table)
    )
    lines = [
        rf"\begin{{tabular}}{{l{'r' * table.shape[1]}}}",
        r"\hline",
        header,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def to_html(table: pd.DataFrame, mark_least: bool) -> str:
    (header, *body), least = _rows(table), table.min(numeric_only=True)

    def cell(column: Any, value: Any) -> str:
        marked = " class=best" if mark_least and value == least.get(column) else ""
        return f"<td{marked}>{html.escape(number(value))}</td>"

    head = "".join(f"<th>{html.escape(str(name))}</th>" for name in header)
    rows = "".join(
        f"<tr><th>{html.escape(str(name))}</th>{''.join(map(cell, table.columns, row))}</tr>"
        for name, *row in body
    )
    return f"<div class=scroll><table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table></div>"
