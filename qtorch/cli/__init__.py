"""The `qtorch` command."""

import argparse
import re
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__
from ..targets import KernelError
from . import bias, doctor, export, report, reproduce, sweep

_COMMANDS = {
    "sweep": sweep,
    "report": report,
    "export": export,
    "reproduce": reproduce,
    "bias": bias,
    "doctor": doctor,
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"qtorch: error: {message}\n")


def _joined(arguments: Sequence[str]) -> list[str]:
    """argparse takes the value in `--bounds -5:5` for an option unless it follows an equals sign."""
    joined: list[str] = []
    for argument in arguments:
        if joined and joined[-1].startswith("--") and re.match(r"-[\d.]|-inf", argument):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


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
    return parser.parse_args(_joined(arguments))


def main(arguments: Sequence[str] | None = None) -> int:
    options = parse(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:  # the process is ours, and its user has no use for the line that warned
        warnings.formatwarning = lambda message, *_, **__: f"qtorch: warning: {message}\n"
    try:
        return int(_COMMANDS[options.command].run(options))
    except (ValueError, argparse.ArgumentTypeError, OSError, MemoryError, KernelError) as error:
        cause = (
            error.strerror if isinstance(error, OSError) and error.strerror and not error.filename else error
        )
        print("qtorch: error:", *str(cause).split(), *getattr(error, "__notes__", []), file=sys.stderr)
        return 1 if isinstance(error, OSError | KernelError) else 2
    except KeyboardInterrupt:
        print("qtorch: interrupted; the same command goes on from the runs that were stored", file=sys.stderr)
        return 130
