"""Reads a table as people save it: in any usual encoding, with any usual separator and decimal sign."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

_SEPARATORS = ",;\t|"
_LARGEST_FILE = 2**27  # bytes: some millions of runs
_MOST_TITLE_ROWS = 30
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # how Excel's files start
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # or a number with three decimals


class Row(NamedTuple):
    place: str  # for messages
    cells: list[Any]


class Sheet(NamedTuple):
    header: list[str]
    rows: list[Row]  # none is blank, and each is as long as the header
    separator: str


def tidied(cell: object) -> str:
    """Without the minus signs, wide digits and fixed spaces of typeset text."""
    text = unicodedata.normalize("NFKC", str(cell)).replace("\u200b", "").replace("\ufeff", "")
    return " ".join(text.replace("−", "-").replace("–", "-").split())


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not tidied(cell))


def _text_of(path: Path) -> str:
    if path.stat().st_size > _LARGEST_FILE:
        raise ValueError(f"it is larger than {_LARGEST_FILE >> 20} MB")
    content = path.read_bytes()
    if content.startswith(_WORKBOOKS):
        raise ValueError("it is a workbook; save it as CSV, or pass pandas.read_excel(...)")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if b"\0" in content:
        raise ValueError("it is not text, or is UTF-16 with no byte order mark; save it as CSV in UTF-8")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")  # Excel's, on Windows in the West


def _rows(text: str, separator: str) -> Iterable[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        if not all(map(is_blank, cells)) and not cells[0].startswith("# "):
            yield Row(f"line {reader.line_num}", cells)


def _fitted(row: Row, header: list[str], separator: str) -> Row:
    if not all(map(is_blank, row.cells[len(header) :])):
        hint = "; with decimal commas, the separator must be a semicolon" * (separator == ",")
        raise ValueError(f"{row.place} has {len(row.cells)} cells, and the header {len(header)}{hint}")
    return Row(row.place, (row.cells + [""] * len(header))[: len(header)])


def read(path: Path, is_header: Callable[[list[str]], bool], wanted: str) -> Sheet:
    """What stands above the header is a title. `wanted` says what a header holds."""
    text = _text_of(path)
    try:
        for separator in sorted(_SEPARATORS, key=text.count, reverse=True):
            rows = iter(_rows(text, separator))
            for _, row in zip(range(_MOST_TITLE_ROWS), rows, strict=False):
                if is_header(header := [tidied(each) for each in row.cells]):
                    while not header[-1]:
                        header.pop()
                    body = (each for each in rows if each.cells != row.cells)  # files may have been joined
                    return Sheet(header, [_fitted(each, header, separator) for each in body], separator)
    except csv.Error as error:
        raise ValueError(f"it is no table: {error}") from None
    first = next(filter(str.strip, text.splitlines()), None)
    raise ValueError(
        "it is empty" if first is None else f"no row names {wanted}; it starts with {first[:80]!r}"
    )


def _decimal_sign(text: str) -> str | None:
    """That which this number shows beyond doubt."""
    signs = re.findall("[.,]", text)
    if not signs or _THOUSANDS.fullmatch(text):
        return None
    return signs[-1] if signs.count(signs[-1]) == 1 else ",."[signs[-1] == ","]


def numbers(cells: list[tuple[str, Any]], separator: str) -> list[float]:
    """Of cells with their places. The decimal sign must be the same in all."""
    texts = [re.sub(r"[ '’]", "", tidied(cell)) if isinstance(cell, str) else "" for _, cell in cells]
    shown = {
        sign: place for (place, _), text in zip(cells, texts, strict=True) if (sign := _decimal_sign(text))
    }
    if len(shown) > 1:
        raise ValueError(f"{shown['.']} has a decimal point, and {shown[',']} a decimal comma")
    has_commas = any("," in text for text in texts)
    if has_commas and not shown and (separator != ";" or any("." in text for text in texts)):
        raise ValueError(
            "a comma in its numbers may mark decimals or thousands; write them with a decimal point"
        )
    decimal = next(iter(shown), "," if has_commas else ".")
    grouping = ",."[decimal == ","]

    found = []
    for (place, cell), text in zip(cells, texts, strict=True):
        try:
            if grouping in text and not re.match(
                rf"[+-]?\d{{1,3}}([{grouping}]\d{{3}})+([{decimal}]|$)", text
            ):
                raise ValueError
            plain = text.replace(grouping, "").replace(decimal, ".").replace("∞", "inf")
            number = float(re.sub(r"(?<=\d)[dD](?=[+-]?\d)", "e", plain) if isinstance(cell, str) else cell)
        except (ValueError, TypeError):
            raise ValueError(f"{place} has {str(cell)[:40]!r} where a number should be") from None
        found.append(math.inf if math.isnan(number) else number)  # a study ranks NaN last
    return found
