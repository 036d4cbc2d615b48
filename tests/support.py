import runpy
import subprocess
import sys
from pathlib import Path

import torch

import qtorch
from qtorch import algorithms

TWINS = ["de", "cde", *algorithms.QDE_VARIANTS]  # those with a torch reference
NAMES = list(algorithms.PRESETS)
FAMILIES = [
    "aqde",
    "de",
    "polar-pm13",
    "qfa",
    "qhs",
    "bqde",
    "pso",
    "abc",
    "bat",
    "random",
]  # one for each kernel
DTYPES = [torch.float32, torch.float64]


def example(name):
    return runpy.run_path(Path(__file__).parent.parent / "examples" / f"{name}.py")


OnePlusLambda = example("own_algorithm")["OnePlusLambda"]


def sphere(x):
    return x.square().sum(-1)


class Spy:
    """An objective that keeps every point it is given."""

    def __init__(self, fun=sphere):
        self.fun, self.calls = fun, []

    def __call__(self, x):
        self.calls.append(x.clone())
        return self.fun(x)

    @property
    def points(self):
        return torch.cat(self.calls, 1)


def same(a: qtorch.Result, b: qtorch.Result, rows=slice(None)):
    return all(
        torch.equal(getattr(a, name), getattr(b, name)[rows])
        for name in ("x", "fun", "nfev", "nit", "history")
    )


def python(code, *arguments, **options):
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stderr
    return done
