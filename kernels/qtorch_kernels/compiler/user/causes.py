"""Reads from Numba's report what it could not compile, and where."""

import linecache
import re
import types
from pathlib import Path

from .adoption import ADOPTED

_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_PLACE = re.compile(r'File "(?P<file>[^"\n]+)", line (?P<line>\d+):')
_CALL = re.compile(r">>> (?P<name>[\w.<>]+)\((?P<arguments>.*)\)\s*$", re.MULTILINE)
_PLAIN_WORDS = {
    r"vector\(\w+\(float\d+\)\)": "a whole vector",
    r"lanes\((\w+)\)": r"\1",
    r"Literal\[\w+\]\((.*?)\)": r"\1",
    r"readonly ": "",
    r"Unknown attribute '(\w+)' of type Module\(<module '([\w.]+)'.*": r"there is no code for \2.\1",
    r"Untyped global name '(\w+)': .*<class '([\w.]+)'>": r"the global \1 is a \2, which it cannot read",
}
_LEADS = (  # lines that only lead to the cause
    *("Failed in", "No implementation of", "During", "File ", "There are", "- Of", "Overload", "With arg"),
    *(
        "Rejected",
        "raised from",
        "TypingError: Failed in",
        ">>>",
        "Pass ",
        "- Resolution failure",
        "No match",
    ),
)
_OUR_CALLS = ("ignoring_data", "widening")
_MOST_CHARACTERS = 200


def _lines_of(code: types.CodeType) -> set[int | None]:
    inner = (_lines_of(each) for each in code.co_consts if isinstance(each, types.CodeType))
    return {line for _, _, line in code.co_lines()}.union(*inner)


def _place(report: str) -> tuple[int, str]:
    """Where the report first names a line of the user's, which is the innermost, and that line in words."""
    codes = [function.__code__ for function in reversed(ADOPTED)]
    for found in _PLACE.finditer(report):
        number = int(found["line"])
        for code in codes:
            if Path(code.co_filename).name == Path(found["file"]).name and number in _lines_of(code):
                text = linecache.getline(code.co_filename, number).strip()[:_MOST_CHARACTERS]
                where = f"line {number} of {Path(code.co_filename).name}"
                return found.start(), f", in {where}: `{text}`" if text else f", in {where}"
    return len(report), ""


def _trouble(report: str) -> str | None:
    """The outermost call that failed and is not the user's own, or else the first line that says why."""
    own = {*_OUR_CALLS, *(function.__name__ for function in ADOPTED)}
    if "'_allocate'" in report:  # only a GPU lacks it
        return "it makes arrays, which only the CPU can do"
    if "yield in a closure" in report:
        return "it has a generator expression, in place of which a loop would be compiled"
    for call in _CALL.finditer(report):
        if call["name"] == "setitem" and call["arguments"].startswith("table("):
            return f"it must return one real number, not {call['arguments'].split(', ', 2)[-1]}"
        if call["name"] == "bool" and "lanes" in call["arguments"]:
            return "it branches on a value that depends on the point"
        if call["name"] not in own:
            return f"there is no code for {call['name']}({call['arguments']})"
    lines = (line.strip() for line in report.splitlines())
    return next((line for line in lines if line and not line.startswith(_LEADS)), None)


def cause_in(error: Exception) -> str:
    """In one line."""
    report = _COLOURS.sub("", str(error))
    end, place = _place(report)
    trouble = _trouble(report[:end]) or type(error).__name__
    for pattern, words in _PLAIN_WORDS.items():
        trouble = re.sub(pattern, words, trouble)
    return trouble[:_MOST_CHARACTERS] + place
