"""Run algorithms on benchmark problems, store every run, and print the median errors."""

import time
from argparse import ArgumentParser, Namespace
from typing import Any

import torch

from .. import checks, memory, problems
from ..algorithms import FOR_FRONTS
from ..engine.backends import BACKENDS
from ..problems.cec_recipes import SUITES
from ..problems.cec_suite import functions_of
from ..problems.classics import CLASSICS
from ..problems.several import DTLZ_DISTANCES, ZDT_DIMS
from ..studies.study import Study
from ..studies.sweep import sweep
from . import values

_USUAL_RUNS = 20
_SUITES_WITH_FRONTS = ("zdt", "dtlz")
_SUITE_OPTIONS = {
    "bbob": ("functions", "instances", "centered"),
    "classic": ("functions", "shift"),
    **{f"cec{year}": ("functions", "data") for year in SUITES},
    "zdt": ("functions",),
    "dtlz": ("functions", "objectives"),
    "": ("bounds", "f_opt"),
}


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--algorithms",
        type=values.words,
        help="names, or FILE:CLASS for your own; qde stands for its 12 variants "
        "(default: qde,de; or for ZDT and DTLZ hvde,nsga2)",
    )
    add(
        "--grid",
        type=values.setting,
        action="append",
        metavar="NAME=V,V",
        help="values of a setting; may be repeated",
    )
    add("--suite", choices=list(filter(None, _SUITE_OPTIONS)), help="default: bbob")
    add("--functions", type=values.words, help="numbers such as 1-5,8, or classic names (default: all)")
    add(
        "--dims",
        type=values.counts,
        help="such as 4,10,40 (default: 3; 10 for CEC; the papers' for ZDT and DTLZ)",
    )
    add("--objectives", type=values.counts, help="of DTLZ, such as 3,5 (default: 3)")
    add("--data", metavar="DIR", help="the CEC organisers' input_data (default: that in opfunu or minionpy)")
    add("--instances", type=values.counts, help="of BBOB, such as 1-5 (default: 1)")
    add(
        "--centered",
        action="store_true",
        default=None,
        help="put BBOB's optima at the origin, as the QDE paper seems to",
    )
    add("--shift", type=values.real, help="move a classic optimum by this share of the range")
    add(
        "--problem",
        metavar="FILE:FUNCTION",
        help="your own objective, from a file or a module, in place of a suite",
    )
    add(
        "--bounds",
        type=values.bounds,
        metavar="LOW:HIGH,...",
        help="of --problem: one pair for all coordinates, or one each",
    )
    add("--f-opt", type=values.real, help="of --problem: what to subtract to get the error (default: 0)")
    add(
        "--runs",
        type=values.count,
        help="for each algorithm and problem (default: 20, or the CEC competition's)",
    )
    add("--generations", type=values.count, help="for each run, after the first population")
    add(
        "--evals",
        type=values.count,
        help="for each run (default without --generations: 10,000 times the dimension, or CEC's budget)",
    )
    add("--out", required=True, metavar="DIR", help="the study's folder; the same command resumes it")
    add("--dtype", choices=list(checks.DTYPES.values()), help="default: float64")
    add("--backend", choices=BACKENDS, default="auto", help="default: auto")
    add("--devices", type=values.words, help="share the work among these, such as cuda:0,cuda:1 or all")
    add("--scheduler", metavar="ADDRESS", help="run the chunks on this dask.distributed cluster")
    values.add_common(parser)


def _own_problems(options: Namespace) -> list[Any]:
    if options.bounds is None:
        raise ValueError("--problem needs --bounds, such as --bounds=-5:5")
    fun = values.imported(options.problem)
    pairs = options.bounds
    dims = [checks.whole("dim", dim, 1, 2**24) for dim in options.dims or [len(pairs)]]
    if len(pairs) > 1 and dims != [len(pairs)]:
        raise ValueError(
            f"--bounds has {len(pairs)} pairs, which does not fit --dims; give one pair for all coordinates"
        )
    return [
        problems.custom(fun, pairs * (dim // len(pairs)), name=options.problem, f_opt=options.f_opt or 0.0)
        for dim in dims
    ]


def _cec_year(options: Namespace) -> int | None:
    return next((year for year in SUITES if options.suite == f"cec{year}"), None)


def _runs(options: Namespace) -> int:
    year = _cec_year(options)
    usual = SUITES[year].runs if year else _USUAL_RUNS
    return usual if options.runs is None else options.runs


def _with_fronts(options: Namespace) -> list[Any]:
    listed = options.functions and values.counts(",".join(options.functions))
    dims = options.dims or [None]
    if options.suite == "zdt":
        return [problems.zdt(function, dim) for dim in dims for function in listed or ZDT_DIMS]
    return [
        problems.dtlz(function, dim, objectives=count)
        for dim in dims
        for count in options.objectives or [3]
        for function in listed or DTLZ_DISTANCES
    ]


def _problems(options: Namespace) -> list[Any]:
    if options.problem and options.suite:
        raise ValueError("give --suite or --problem, not both")
    suite = "" if options.problem else options.suite or "bbob"
    dims = options.dims or [3]
    for name in {name for names in _SUITE_OPTIONS.values() for name in names} - set(_SUITE_OPTIONS[suite]):
        if getattr(options, name) is not None:
            raise ValueError(
                f"--{name.replace('_', '-')} does not apply to {f'--suite {suite}' if suite else '--problem'}"
            )
    if suite in _SUITES_WITH_FRONTS:
        return _with_fronts(options)
    if year := _cec_year(options):
        listed = options.functions and values.counts(",".join(options.functions))
        return [
            problems.cec(year, function, dim, data=options.data)
            for dim in options.dims or [10]
            for function in listed or functions_of(year, dim)
        ]
    instances = options.instances or [1]
    count = 1 if not suite else len(options.functions or CLASSICS)
    size = count * len(instances) * sum(2000 + 200 * dim for dim in dims)
    memory.require(size, None, f"these problems, in up to {max(dims):,} dimensions,")
    if not suite:
        return _own_problems(options)
    if suite == "classic":
        listed = options.functions
        return [
            problems.classic(name, dim, options.shift or 0.0)
            for dim in dims
            for name in listed
            or [name for name, each in CLASSICS.items() if each.dims[0] <= dim <= each.dims[1]]
        ]
    functions = values.counts(",".join(options.functions or ["1-24"]))
    memory.require(2000 * len(functions) * len(instances) * len(dims), None, "so many problems")
    return [problems.bbob(f, dim, i, options.centered) for dim in dims for f in functions for i in instances]


def _devices(options: Namespace) -> Any:
    if options.devices and options.device != "auto":
        raise ValueError("give --device or --devices, not both")
    if [name.lower() for name in options.devices or []] == ["all"]:
        return [f"cuda:{k}" for k in range(torch.cuda.device_count())] or "cpu"
    return (
        [f"cuda:{name}" if name.isdigit() else name for name in options.devices]
        if options.devices
        else options.device
    )


def print_summary(study: Study) -> None:
    from ..studies import text

    for dim, medians in study.summary().groupby(level="dim"):
        table = medians.droplevel("dim").dropna(axis=1, how="all").rename_axis(index=None)
        error = "lack of hypervolume" if study._has_fronts else "error"
        print(f"\nMedian {error}, D = {dim}\n{text.distinct(table, 'e').to_string(col_space=10)}")


def run(options: Namespace) -> int:
    started = time.perf_counter()
    usual = list(FOR_FRONTS) if options.suite in _SUITES_WITH_FRONTS else ["qde", "de"]
    study = sweep(
        values.algorithms(usual if options.algorithms is None else options.algorithms),
        _problems(options),
        runs=_runs(options),
        seed=options.seed,
        max_evals=options.evals,
        max_generations=options.generations,
        out=options.out,
        grid=values.grid(options.grid),
        device=_devices(options),
        client=options.scheduler,
        dtype=options.dtype,
        backend=options.backend,
        progress=not options.quiet,
    )
    print_summary(study)
    manifest = study.manifest
    total = len(manifest["algorithms"]) * len(manifest["problems"]) * manifest["runs"]
    print(f"\n{total:,} runs are in {options.out} ({time.perf_counter() - started:.1f} s).")
    return 0
