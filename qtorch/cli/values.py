"""Reads the values of command-line options."""

import importlib
import os
import re
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from functools import reduce
from pathlib import Path
from typing import Any

_LONGEST_RANGE = 1_000_000


def words(text: str) -> list[str]:
    found = [word.strip() for word in text.split(",") if word.strip()]
    if not found:
        raise ArgumentTypeError("expected a list separated by commas, and got nothing")
    return found


def count(text: str) -> int:
    """A whole number, also as 1e6 or 1_000_000."""
    number = scalar(text)
    if isinstance(number, str | bool) or (isinstance(number, float) and not number.is_integer()):
        raise ArgumentTypeError(f"expected a whole number, not {text!r}")
    return int(number)


def counts(text: str) -> list[int]:
    """Whole numbers and ranges: 1-5,8."""
    found: list[int] = []
    for word in words(text):
        if not (match := re.fullmatch(r"(\d+)(?:\s*[-–]\s*(\d+))?", word)):
            raise ArgumentTypeError(f"expected whole numbers or ranges such as 1-5,8, not {word!r}")
        first, last = int(match[1]), int(match[2] or match[1])
        if not 0 <= last - first < _LONGEST_RANGE:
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
    return name.strip(), [scalar(word) for word in words(listed)]


def bounds(text: str) -> list[tuple[float, float]]:
    pairs = []
    for word in words(text.replace("−", "-")):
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
    if len(found := dict(settings or [])) < len(settings or []):
        raise ValueError("--grid names a setting twice; list its values once, as in cr=0.5,0.9")
    return found


def imported(text: str) -> Any:
    """The object that `module:name` names. The working directory is searched too."""
    module, sign, name = text.partition(":")
    if not (module and sign and name):
        raise ValueError(f"expected module:function or module:class, not {text!r}")
    sys.path.append(os.fspath(Path.cwd()))
    try:
        return reduce(getattr, name.split("."), importlib.import_module(module.removesuffix(".py")))
    except (ImportError, AttributeError, SyntaxError, TypeError) as error:
        raise ValueError(f"cannot load {text}: {error}") from None


def algorithms(names: list[str]) -> list[Any]:
    return [imported(name) if ":" in name else name for name in names]
