import os
import runpy
import shlex
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
import torch

import qtorch
from qtorch import algorithms

TWINS = ["de", "cde", *algorithms.QDE_VARIANTS]  # those with a torch reference
SHRINKING = ["lshade", "jso", "lsrtde"]  # their plan follows the budget
UNEVEN = ["aqde", "cmaes", *SHRINKING]  # a generation may take several steps
NAMES = list(algorithms.PRESETS)
FAMILIES = list(
    {each.family: name for name, each in reversed(algorithms.PRESETS.items())}.values()
)  # one for each kernel
CASES = [(name, "kernels") for name in NAMES] + [("de", "torch"), ("polar-pm13", "torch"), ("plugin", "auto")]
TESTS = Path(__file__).parent
PYTHON = shlex.split(os.environ.get("TEST_PYTHON", "")) or [sys.executable]  # under qemu, a command
DTYPES = [torch.float32, torch.float64]


def example(name):
    return runpy.run_path(Path(__file__).parent.parent / "examples" / f"{name}.py")


OnePlusLambda = example("own_algorithm")["OnePlusLambda"]


def jitted(function):
    """A plain Numba function that may call the lane language."""
    import numba

    from qtorch_kernels.compiler.primitives import read_declarations

    read_declarations()
    return numba.njit(function)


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
        [*PYTHON, "-c", code, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=600,
        **options,
    )
    assert done.returncode == 0, done.stderr
    return done


def capped(*arguments, **options):
    """The command line in a process that may use 4 GB, and half a minute."""
    resource = pytest.importorskip("resource")
    cap = partial(resource.setrlimit, resource.RLIMIT_DATA, (4 << 30, 4 << 30))
    line = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        line, preexec_fn=cap, timeout=30, capture_output=True, text=True, check=False, **options
    )


def damaged(value, random):
    """A copy of JSON-like data with one entry dropped, or replaced by nonsense."""
    if not isinstance(value, dict | list) or not value or random.random() < 0.1:
        return random.choice([None, True, -1, 0, 2**70, 10**400, 1.5, float("nan"), "", "de", [], [[]], {}])
    copy, key = value.copy(), random.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if random.random() < 0.2:
        del copy[key]
    else:
        copy[key] = damaged(value[key], random)
    return copy


def garbled(data, random):
    """Bytes that are cut short, or have a few changed."""
    at = random.randrange(len(data))
    return data[:at] if random.random() < 0.3 else data[:at] + random.randbytes(3) + data[at + 3 :]
