"""Reads the values of command-line options."""

import importlib.machinery
import importlib.util
import os
import re
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from decimal import Decimal
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from ..studies.sheets import tidied

_LONGEST_RANGE = 1_000_000  # numbers, so that a slip such as 1-1e9 is refused before it fills the memory


def words(text: str) -> list[str]:
    found = [word.strip() for word in text.split(",") if word.strip()]
    if not found:
        raise ArgumentTypeError("expected a list separated by commas, and got nothing")
    return found


def count(text: str) -> int:
    """A whole number, also as 1e6, 1_000_000, 1,000,000, 10^6 or 1M."""
    plain = tidied(text)
    if re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+", plain):
        raise ArgumentTypeError(
            f"{text} is ambiguous; write {plain.replace('.', '')} or {plain.partition('.')[0]}"
        )
    if re.fullmatch(r"[1-9]\d{0,2}([,' ’]\d{3})+", plain):
        plain = re.sub(r"\D", "", plain)
    plain = re.sub(r"^10(\^|\*\*)(?=\d+$)", "1e", re.sub(r"M$", "e6", re.sub(r"[kK]$", "e3", plain)))
    try:
        number = Decimal(plain)
        if number.adjusted() < 30 and number == number.to_integral_value():
            return int(number)
    except (ArithmeticError, ValueError):
        pass
    raise ArgumentTypeError(f"expected a whole number, not {text!r}")


def real(text: str) -> float:
    try:
        return float(tidied(text))
    except ValueError:
        hint = "; the decimal sign is a point" * ("," in text)
        raise ArgumentTypeError(f"expected a number, not {text!r}{hint}") from None


def _numbers(text: str) -> list[str]:
    """A list in which a comma cannot have been meant as part of a number."""
    if re.search(r"\d,0\d\d(?![\d.])", plain := tidied(text)):
        raise ArgumentTypeError(f"in {text!r} a comma separates values; write numbers without one")
    return words(plain.replace(";", ",").strip("[]()"))


def counts(text: str) -> list[int]:
    """Whole numbers and ranges: 1-5,8."""
    found: list[int] = []
    for word in _numbers(text):
        if not (match := re.fullmatch(r"[fF]?(\d{1,18})(?:\s*(?:-|\.\.)\s*[fF]?(\d{1,18}))?", word)):
            raise ArgumentTypeError(f"expected whole numbers or ranges such as 1-5,8, not {word!r}")
        first = int(match[1])
        last = int(match[2] or match[1])
        if not 0 <= last - first < _LONGEST_RANGE - len(found):
            raise ArgumentTypeError(f"the range {word} {'runs backwards' if last < first else 'is too long'}")
        found += range(first, last + 1)
    return list(dict.fromkeys(found))


def scalar(text: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def setting(text: str) -> tuple[str, list[Any]]:
    name, sign, listed = text.partition("=")
    if not sign:
        raise ArgumentTypeError(f"expected NAME=VALUE,VALUE such as cr=0.5,0.9, not {text!r}")
    read = count if name.strip().lower() in ("population", "np") else scalar
    return name.strip(), [read(word) for word in _numbers(listed)]


def bounds(text: str) -> list[tuple[float, float]]:
    pairs = []
    for word in _numbers(text):
        try:
            low, high = map(float, word.split(":"))
        except ValueError:
            raise ArgumentTypeError(
                f"expected LOW:HIGH for each coordinate, such as -5:5,0:1, not {word!r}"
            ) from None
        pairs.append((low, high))
    return pairs


def add_common(parser: ArgumentParser) -> None:
    """The options of every command that runs a sweep."""
    parser.add_argument("--seed", type=count, default=0, help="default: 0")
    parser.add_argument("--device", default="auto", help="a torch device (default: a GPU if there is one)")
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")


def common(options: Namespace) -> dict[str, Any]:
    """Those options, as arguments of `sweep`."""
    return {"seed": options.seed, "device": options.device, "progress": not options.quiet}


def grid(settings: list[tuple[str, list[Any]]] | None) -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {}
    for name, listed in settings or []:
        found[name] = list(dict.fromkeys([*found.get(name, []), *listed]))
    return found


def _from_file(path: Path) -> ModuleType:
    """It may import the files beside it. A module of the same name, such as `test`, is left in its place."""
    sys.path.append(os.fspath(path.parent))
    name = re.sub(r"\W", "_", path.stem)
    while found := sys.modules.get(name) or importlib.util.find_spec(name):
        if (file := getattr(found, "__file__", None) or getattr(found, "origin", None)) and Path(
            file
        ).resolve() == path:
            return importlib.import_module(name)
        name += "_"
    loader = importlib.machinery.SourceFileLoader(name, os.fspath(path))
    sys.modules[name] = module = ModuleType(name)
    module.__file__ = loader.path
    try:
        loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module


def imported(text: str) -> Any:
    """The object that `module:name` or `path/file.py:name` names. The working directory comes first."""
    source, _, name = (part.strip() for part in text.rpartition(":"))
    if not (source := source.rstrip(":")) or not name:
        raise ValueError(f"expected module:name or file.py:name, not {text!r}")
    path = Path(source if source.lower().endswith(".py") else f"{source}.py").expanduser()
    sys.path.append(os.fspath(Path.cwd()))
    try:
        if not path.is_file() and len(path.parts) > 1:
            raise ImportError(f"there is no file {path}")
        module = (
            _from_file(path.resolve())
            if path.is_file()
            else importlib.import_module(source.removesuffix(".py"))
        )
        return reduce(getattr, name.removesuffix("()").split("."), module)
    except (ImportError, AttributeError, SyntaxError, TypeError) as error:
        raise ValueError(f"cannot load {text}: {error}") from error


def algorithms(names: list[str]) -> list[Any]:
    return [imported(name) if ":" in name else name for name in names]
