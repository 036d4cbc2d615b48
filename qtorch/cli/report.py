"""Write a study's HTML report, with its figures as SVG and its tables as CSV and LaTeX."""

from argparse import ArgumentParser, Namespace

from ..studies.results import FLOOR
from ..studies.study import load_study
from . import values


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("study", metavar="DIR")
    add("--out", metavar="FILE", help="default: DIR/report.html")
    add(
        "--blocks",
        choices=["problems", "runs"],
        help="of the rank tests (default: problems, or runs if there is one problem)",
    )
    add("--floor", type=values.real, default=FLOOR, help=f"errors this close to zero tie (default: {FLOOR})")
    add("--alpha", type=values.real, default=0.05, help="the significance level (default: 0.05)")
    add(
        "--against",
        metavar="LABEL",
        help="the algorithm that wins and losses are counted against (default: the first)",
    )
    add(
        "--results",
        action="append",
        metavar="FILE",
        help="a CSV file of final errors of algorithms that were run elsewhere; may be repeated",
    )
    add("--pdf", action="store_true", help="write the figures as PDF too")


def run(options: Namespace) -> int:
    study = load_study(options.study)
    for file in options.results or []:
        study = study.with_results(file)
    print(
        study.report(
            options.out,
            blocks=options.blocks,
            floor=options.floor,
            alpha=options.alpha,
            pdf=options.pdf,
            against=options.against,
        )
    )
    return 0
