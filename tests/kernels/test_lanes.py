"""With NUMBA_BOUNDSCHECK=1, no kernel strays from one view of its memory into the next."""

import os
import subprocess
import sys

import pytest

from support import python

CHECKED = os.environ | {"NUMBA_BOUNDSCHECK": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
STRAY = """
import sys, numba, numpy as np
import qtorch_kernels.compiler.primitives
from qtorch_kernels.lanes import section, table_of

@numba.njit
def write(array, position):
    section(table_of(array), 0, 4)[position] = 1.0

write(np.zeros(8), int(sys.argv[1]))
"""
EVERYTHING = """
import dataclasses, sys, qtorch
from qtorch.problems import bbob, cec, classic, classics
from support import FAMILIES, OnePlusLambda

for name in FAMILIES:
    for population, dim in [(4, 2), (32, 3), (37, 9), (8, 105)]:
        algorithm = dataclasses.replace(qtorch.algorithms.resolve(name), population=population)
        for fun in (bbob(15, dim), bbob(15, dim).tabulate):
            limit = 30_001 if name == "aqde" and dim < 100 else 301
            options = {"algorithm": algorithm, "runs": 3, "seed": 0, "max_evals": limit, "x0": [0] * dim}
            qtorch.minimize(fun, bbob(15, dim).bounds, **options)
for dim in (3, 9):
    rippled = lambda x: (x.square() - (9 * x).cos()).sum(-1)
    qtorch.minimize(rippled, [(-2, 3)] * dim, gradient=True, runs=3, seed=0, max_evals=9001)
    qtorch.minimize(bbob(1, dim), algorithm="cmaes", runs=3, seed=0, max_evals=60_001)
    qtorch.minimize(bbob(1, dim), algorithm=OnePlusLambda(population=37), runs=3, seed=0, max_evals=301)
for algorithm in ("hvde", "nsga2", qtorch.baselines.NSGA2(population=5)):
    for count, size in [(2, 1), (3, 100), (10, 7)]:
        problem = qtorch.problems.dtlz(2, count + 1, objectives=count)
        options = {"algorithm": algorithm, "size": size, "runs": 3, "seed": 0, "x0": [0.5] * problem.dim}
        qtorch.pareto(problem, max_evals=[1, 40, 20_001], **options)
        qtorch.pareto(problem, max_evals=301, constraints=lambda x: 0.95 - x[..., 0], **options)
problems = [bbob(f, dim) for f in range(1, 25) for dim in (2, 7)]
problems += [cec(2017, f, 10) for f in range(1, 31)]
problems += [classic(name, 2) for name in classics.CLASSICS]
qtorch.sweep("de", problems, runs=1, max_generations=1)
"""


def test_a_position_outside_its_view_traps():
    python(STRAY, 3, env=CHECKED)
    done = subprocess.run([sys.executable, "-c", STRAY, "4"], env=CHECKED, capture_output=True, check=False)
    assert done.returncode and b"Traceback" not in done.stderr


@pytest.mark.exhaustive
def test_every_kernel_stays_in_its_views():
    python(EVERYTHING, env=CHECKED)
