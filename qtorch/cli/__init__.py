"""The `qtorch` command."""

import argparse
import io
import re
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from ..fingerprints import is_installed
from ..targets import KernelError
from . import bias, doctor, export, report, reproduce, sweep, values

_COMMANDS = {
    "sweep": sweep,
    "report": report,
    "export": export,
    "reproduce": reproduce,
    "bias": bias,
    "doctor": doctor,
}


class _Store(argparse.Action):
    """A list that is given again is joined. Of another option the last value counts, and we say so."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        options: argparse.Namespace,
        value: Any,
        flag: str | None = None,
    ) -> None:
        given = vars(options).setdefault("given", set())
        earlier = getattr(options, self.dest)
        if self.dest in given and isinstance(value, list):
            value = earlier + value if self.type is values.bounds else list(dict.fromkeys(earlier + value))
        elif self.dest in given and value != earlier:
            print(f"qtorch: warning: {flag} is given twice; {value} counts, not {earlier}", file=sys.stderr)
        given.add(self.dest)
        setattr(options, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def add_argument(self, *names: str, **options: Any) -> argparse.Action:
        usual: dict[str, Any] = {"action": _Store} | ({"type": str.lower} if "choices" in options else {})
        return super().add_argument(*names, **usual | options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"qtorch: error: {message}\n")


def _tidied(arguments: Sequence[str]) -> list[str]:
    """Commands and options in any case. argparse would take the value in `--bounds -5:5` for an option."""
    tidied = [first.lower() for first in arguments[:1]]
    for argument in arguments[1:]:
        if re.fullmatch(r"--[\w-]+", tidied[-1]) and re.match(r"-[\d.]|-inf", argument):
            tidied[-1] += f"={argument}"
        else:
            tidied.append(re.sub(r"^--[\w-]+", lambda flag: flag[0].lower().replace("_", "-"), argument))
    return tidied


def _place(error: BaseException | None) -> str:
    """Where in the user's own code it was raised, if it was."""
    if error is None:
        return ""
    frames = [each for each in traceback.extract_tb(error.__traceback__) if not is_installed(each.filename)]
    if frames := [each for each in frames if not each.filename.startswith("<")]:
        return f"({frames[-1].filename}, line {frames[-1].lineno}, in {frames[-1].name})"
    return _place(error.__cause__)


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="qtorch", description="Batched quaternion differential evolution.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"qtorch {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        module.configure(
            commands.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        )
    return parser.parse_args(_tidied(arguments))


def main(arguments: Sequence[str] | None = None) -> int:
    # On Windows a pipe has the system's code page, which lacks most of Unicode.
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.encoding.lower().startswith("utf"):
        sys.stdout.reconfigure(errors="backslashreplace")
    options = parse(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:  # the process is ours, and its user has no use for the line that warned
        warnings.formatwarning = lambda message, *_, **__: f"qtorch: warning: {message}\n"
    try:
        return int(_COMMANDS[options.command].run(options))
    except (ValueError, argparse.ArgumentTypeError, OSError, MemoryError, KernelError) as error:
        cause = (
            error.strerror if isinstance(error, OSError) and error.strerror and not error.filename else error
        )
        print(
            "qtorch: error:",
            *str(cause).split(),
            *filter(None, [_place(error)]),
            *getattr(error, "__notes__", []),
            file=sys.stderr,
        )
        return 1 if isinstance(error, OSError | KernelError) else 2
    except KeyboardInterrupt:
        print("qtorch: interrupted; the same command goes on from the runs that were stored", file=sys.stderr)
        return 130  # the shell's status for Ctrl-C
