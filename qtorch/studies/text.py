"""Keeps users' labels as text in file names, CSV, LaTeX and HTML."""

import csv
import html
import io
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

_LONGEST_LABEL = 48  # characters that a table or a legend has room for
_MOST_DIGITS = 15  # past that, rounding alone tells numbers apart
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


def number(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.3g}"
    return str(value)


def distinct(table: pd.DataFrame, style: str = "g") -> pd.DataFrame:
    """As text. A number has three digits, or as many as tell it from the others in its column."""

    def shown(value: float, digits: int) -> str:
        return f"{value:.{digits - (style == 'e')}{style}}"

    def column(values: pd.Series) -> list[str]:
        ordered = sorted({each for each in values if isinstance(each, float) and not math.isnan(each)})
        digits = dict.fromkeys(ordered, 3)
        for low, high in itertools.pairwise(ordered):
            needed = next((k for k in range(3, _MOST_DIGITS) if shown(low, k) != shown(high, k)), 3)
            digits[low] = max(digits[low], needed)
            digits[high] = needed
        return [shown(each, digits[each]) if each in digits else number(each) for each in values]

    columns = {k: column(table.iloc[:, k]) for k in range(table.shape[1])}
    return pd.DataFrame(columns, table.index).set_axis(table.columns, axis=1)


def shortened(labels: Sequence[str]) -> list[str]:
    """For figures. A long label loses what it shares with the other long ones, and all stay distinct."""
    texts = [" ".join(label.split()) for label in labels]
    parts = {text: re.split(r"(?<=\()|(?<=, )", text) for text in texts if len(text) > _LONGEST_LABEL}
    found: list[str] = []
    for text in texts:
        if text in parts:
            head, *rest = parts[text]
            kin = [each for each in parts.values() if each[0] == head]
            kept = (
                part if any(part not in each for each in kin) or part[-1:] == ")" else "…, " for part in rest
            )
            text = head + re.sub("(…, )+", "…, ", "".join(kept))
        if len(text) > _LONGEST_LABEL:
            text = f"{text[: _LONGEST_LABEL // 2]}…{text[1 - _LONGEST_LABEL // 2 :]}"
        while text in found:
            text += f" #{len(found) + 1}"
        found.append(text)
    return found


def _rows(table: pd.DataFrame) -> list[list[Any]]:
    body = zip(table.index, table.itertuples(index=False), strict=True)
    return [[table.index.name or "", *table.columns], *([name, *row] for name, row in body)]


def to_csv(table: pd.DataFrame) -> str:
    """Numbers in full. Text that a spreadsheet would run as a formula gets an apostrophe before it."""

    def cell(value: object) -> Any:
        return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) else value

    text = io.StringIO()
    csv.writer(text).writerows(map(cell, row) for row in _rows(table))
    return text.getvalue()


def to_latex(table: pd.DataFrame, caveat: str = "") -> str:

    def escaped(value: object) -> str:
        one_line = " ".join(number(value).split())
        return one_line.translate(str.maketrans(_LATEX))

    header, *body = (" & ".join(map(escaped, row)) + r" \\" for row in _rows(distinct(table)))
    note = rf"\multicolumn{{{table.shape[1] + 1}}}{{l}}{{{caveat.translate(str.maketrans(_LATEX))}}} \\"
    lines = [
        rf"\begin{{tabular}}{{l{'r' * table.shape[1]}}}",
        r"\hline",
        header,
        r"\hline",
        *body,
        r"\hline",
        *[note] * bool(caveat),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def to_html(table: pd.DataFrame, mark_least: bool) -> str:
    header, *body = _rows(distinct(table))
    least = table.eq(table.min(numeric_only=True)) & table.ne(math.inf) & mark_least

    def cell(text: str, marked: bool) -> str:
        return f"<td{' class=best' * bool(marked)}>{html.escape(text)}</td>"

    head = "".join(f"<th>{html.escape(str(name))}</th>" for name in header)
    rows = "".join(
        f"<tr><th>{html.escape(str(name))}</th>{''.join(map(cell, row, marks))}</tr>"
        for (name, *row), marks in zip(body, least[table.columns].to_numpy(), strict=True)
    )
    return f"<div class=scroll><table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table></div>"
