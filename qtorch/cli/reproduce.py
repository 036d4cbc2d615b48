"""Run a paper's experiment, and print our results beside the published ones."""

import importlib
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from ..studies.study import Study
from ..studies.sweep import sweep
from . import values

PAPERS = ("qde", "qfa", "qhs", "bqde")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("paper", choices=PAPERS)
    parser.add_argument(
        "--out",
        type=lambda text: Path(text).expanduser(),
        metavar="DIR",
        help="keep the studies and the tables here; the same command resumes",
    )
    parser.add_argument("--runs", type=values.count, help="default: the paper's")
    parser.add_argument("--dim", type=values.count, help="for qfa and bqde: this one in place of the paper's")
    values.add_common(parser)


def run(options: Namespace) -> int:
    from ..studies import text

    experiment = importlib.import_module(f"..studies.reproduce.{options.paper}", __package__)
    runs = experiment.RUNS if options.runs is None else options.runs

    def named_sweep(name: str, algorithms: Any, problems: Any, **limits: Any) -> Study:
        out = options.out and options.out / text.slugs([name])[0]
        limits.setdefault("dtype", "float64")  # the papers' errors need it
        return sweep(
            algorithms,
            problems,
            runs=runs,
            out=out,
            **values.common(options),
            **limits,
        )

    if options.dim is not None and not hasattr(experiment, "DIMS"):
        raise ValueError(f"--dim does not apply to {options.paper}")
    for title, table in experiment.run(named_sweep, *([] if options.dim is None else [(options.dim,)])):
        print(f"\n{title}\n{table.to_string(float_format=text.number, na_rep='')}")
        if options.out:
            flat = (
                table.reset_index(list(range(1, table.index.nlevels))) if table.index.nlevels > 1 else table
            )
            (options.out / f"{text.slugs([title])[0]}.csv").write_text(text.to_csv(flat), "utf-8", newline="")
    return 0
