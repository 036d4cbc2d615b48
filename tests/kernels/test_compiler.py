"""A Numba whose internals differ gives one clear message, and leaves alone what needs no kernel."""

import os
import re
import tomllib

import pytest

from qtorch_kernels import errors
from support import TESTS, python

SCRIPT = """
import sys, warnings, numba, numba.core.codegen, numba.core.imputils, numba.np.arrayobj
{damage}
import qtorch, torch
from qtorch import cli

def sphere(x):
    return x.square().sum(-1)

def message(call):
    try:
        call()
    except RuntimeError as error:
        return str(error)

assert qtorch.minimize(sphere, [(-1, 1)], algorithm="de", backend="torch", seed=0).fun < 1e-6
assert qtorch.tune(lambda p: p["a"], dict(a=qtorch.Float(0, 1)), max_evals=9, seed=0).best_value < 0.5
assert len(qtorch.load_study(sys.argv[1]).summary())
print(message(lambda: qtorch.minimize(qtorch.fused(lambda x: x[0] ** 2), [(-1, 1)], algorithm="de")))
if {all_kernels}:
    print(message(lambda: qtorch.minimize(sphere, [(-1, 1)])))
    with warnings.catch_warnings(record=True) as told:
        assert qtorch.minimize(sphere, [(-1, 1)], algorithm="de", seed=0).backend == "torch"
    print(*(each.message for each in told))
"""


@pytest.mark.parametrize(
    ("damage", "all_kernels"),
    [
        ("del numba.core.imputils.RefType", True),
        ("del numba.core.codegen.CPUCodegen._module_pass_manager", True),
        ("del numba.np.arrayobj.populate_array", False),
        ("del numba.core.base.BaseContext.call_internal_no_propagate", False),
    ],
)
def test_a_renamed_internal(damage, all_kernels, tmp_path):
    script = SCRIPT.format(damage=damage, all_kernels=all_kernels)
    done = python(script, TESTS / "data" / "study-v2", env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    lines = done.stdout.splitlines()
    assert len(lines) == 1 + 2 * all_kernels
    for line in lines:
        assert re.search(r'compiler does not work with numba [\d.]+ .*pip install .*"numba>=', line), line


def test_importing_the_package_loads_no_compiler():
    python("import sys, qtorch.cli; assert not {'numba', 'llvmlite'} & sys.modules.keys()")


def test_the_message_names_the_range_that_is_installed():
    project = tomllib.loads((TESTS.parent / "pyproject.toml").read_text("utf-8"))["project"]
    assert errors.TESTED_NUMBA in project["dependencies"]
