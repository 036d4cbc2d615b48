import math
import os
import types

import numpy as np
import pytest

from qtorch_kernels.contents import identity_of
from support import python

SCRIPT = """
import math, sys, numpy as np, torch, qtorch, settings
from qtorch_kernels.compiler import native

compiled, original = [], native.EntryCompiler.__init__
native.EntryCompiler.__init__ = lambda *given: (compiled.append(1), original(*given))[1]
SCALE, TABLE = {scale}, np.array([0.0, {entry}])

def helper(v):
    return {helper}

@qtorch.fused
def in_lanes(x):
    return SCALE * helper(x[0]) + TABLE[1] + settings.OFFSET + {constant}

@qtorch.fused
def by_points(x):
    return np.sum(x * TABLE) + (SCALE if x[0] > 0 else 0) + helper(x[1]) + settings.OFFSET + {constant}

x = torch.tensor([[2.0, 3.0]])
for f in (in_lanes, by_points):
    assert math.isclose(f(x).item(), f(x[0].numpy()), rel_tol=1e-6), f
print(len(compiled))
"""
FIRST = {"scale": 2.0, "entry": 1.0, "helper": "v * v", "constant": 0, "offset": 0}


def test_fused_functions_come_from_disk_until_anything_that_they_read_changes(tmp_path):
    def compilations(**changes):
        (tmp_path / "settings.py").write_text(f"OFFSET = {(FIRST | changes)['offset']}")
        quiet = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        return int(python(SCRIPT.format(**FIRST | changes), cwd=tmp_path, env=quiet).stdout)

    compilations()
    assert compilations() == 0
    compilations(helper="v + v")  # the script checks each value against Python's
    compilations(helper="v + v", offset=5)


def digest(source, **names):
    exec(source, names)
    identity = identity_of(names["f"])
    return identity.digest if identity.portable else None


def module(**names):
    vars(found := types.ModuleType("settings")).update(names)
    return found


TWO = "def a(v): return v\ndef b(v): return -v\ndef f(x): return a(x[0]) + b(x[0]) + c(x[0])\n"
READS = "def f(x): return x[0] * g"


@pytest.mark.parametrize(
    "pair",
    [
        [(f"def f(x): return x[0] + {k}", {}) for k in ("1", "1.0")],
        [(READS, {"g": g}) for g in (0.0, -0.0)],
        [(READS, {"g": g}) for g in (np.float32(1), np.float64(1))],
        [(READS, {"g": (1, (2, g))}) for g in (3, 4)],
        [(READS, {"g": np.arange(5000) == k}) for k in (2500, 2501)],
        [(READS, {"g": g}) for g in (np.zeros((2, 3)), np.zeros((3, 2)))],
        [(READS, {"g": g}) for g in (np.sin, np.cos)],
        [(READS + ".inner.k", {"g": module(inner=module(k=k))}) for k in (1, 2)],
        [(READS + ".k(1)", {"g": module(k=k)}) for k in (lambda v: v, lambda v: -v)],
        [(f"f = lambda x: {text}", vars(math).copy()) for text in ("sin(x[0])", "cos(x[0])")],
        [(f"def f(x, *, k={k}): return x[0] * k", {}) for k in (1, 2)],
        [(TWO + f"c = {name}", {}) for name in "ab"],
        [(f"def f(x, k={k}): return x[0] * k", {}) for k in (1, 2)],
        [(f"f = (lambda k: lambda x: x[0] * k)({k})", {}) for k in (1, 2)],
        [("def h(v): return v * g\ndef f(x): return h(x[0])", {"g": g}) for g in (1, 2)],
    ],
)
def test_a_change_gives_another_digest(pair):
    (first, again), (second, _) = ([digest(source, **names) for _ in range(2)] for source, names in pair)
    assert first == again != second and None not in (first, second)


@pytest.mark.parametrize("value", [object(), [1], np.array([None])])
def test_what_cannot_be_read_gives_none(value):
    assert digest(READS + ".k", g=value) is None
