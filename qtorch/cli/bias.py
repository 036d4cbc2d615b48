"""Test algorithms for a pull to the origin or to the middle of the box."""

from argparse import ArgumentParser, Namespace
from functools import partial

import torch

from ..studies.sweep import sweep
from . import values


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--algorithms",
        type=values.words,
        default="aqde",
        help="names, or FILE:CLASS for your own (default: aqde)",
    )
    add("--grid", type=values.setting, action="append", metavar="NAME=V,V", help="values of a setting")
    add("--dim", type=values.count, default=30, help="default: 30")
    add("--evals", type=values.count, default=50_000, help="for each run (default: 50,000)")
    add("--runs", type=values.count, default=20, help="default: 20")
    values.add_common(parser)


def run(options: Namespace) -> int:
    from ..studies import bias

    limits = {"runs": options.runs, "max_evals": options.evals, "grid": values.grid(options.grid)}
    table = bias.measure(
        partial(
            sweep,
            values.algorithms(options.algorithms),
            dtype=torch.float64,
            **limits,
            **values.common(options),
        ),
        options.dim,
    )
    print(table.rename_axis(index=None).to_string(float_format="{:.3g}".format))
    print(
        "\nEach is the error with a shifted optimum over that without; above "
        f"{bias.THRESHOLD:g} marks a bias.\n"
        "'origin' and 'middle' use an off-centre box, with the unshifted optimum at that point."
    )
    return 0
