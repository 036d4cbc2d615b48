import os
import types

from qtorch.fingerprints import fingerprint
from support import TESTS, python

CODE = """
import dataclasses, sys, numpy as np, torch, qtorch
from qtorch.fingerprints import fingerprint
from support import OnePlusLambda, Spy

table, names = {"a": np.arange(3), "b": torch.ones(2, dtype=torch.bfloat16)}, {"x", "y", "z"}
table["self"] = table
def cost(x):
    return [table[name] for name in names if name in {"a", "b"}]
print(*map(fingerprint, (cost, OnePlusLambda, Spy(), qtorch.fused(cost), qtorch.problems.bbob(1, 2))))
"""


def test_they_are_the_same_in_every_process():
    first, second = (
        python(CODE, env=os.environ | {"PYTHONHASHSEED": seed}, cwd=TESTS).stdout for seed in "12"
    )
    assert first == second and len(set(first.split())) == 5


def test_they_follow_a_users_module(tmp_path):
    module = types.ModuleType("settings")
    module.__file__, module.scale, module.unread = str(tmp_path / "settings.py"), 1, 1

    def cost(x):
        return module.scale * x

    before = fingerprint(cost)
    module.unread = 2
    assert fingerprint(cost) == before
    module.scale = 2
    assert fingerprint(cost) != before
