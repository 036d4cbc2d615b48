import os
import re
import sys

import pytest

from support import capped

SWEEP = ["-m", "qtorch", "sweep", "--algorithms", "de", "--runs", "2", "--out", "study"]


@pytest.mark.parametrize(
    "arguments",
    [
        [*SWEEP, "--functions", "10", "--dims", "65000", "--instances", "1-50"],
        [*SWEEP, "--dims", "2-999", "--instances", "1-200000"],
        [*SWEEP, "--suite", "classic", "--dims", "16000000"],
        [*SWEEP, *(f"--grid={name}={','.join(f'0.{k}1' for k in range(2000))}" for name in ("f", "cr"))],
        ["-c", "import qtorch; qtorch.minimize(qtorch.problems.bbob(15, 9000), algorithm='de')"],
        ["-c", "import qtorch; qtorch.minimize(lambda x: x.sum(-1), [(0, 1)] * 10, runs=100_000)"],
        ["-c", "import qtorch; qtorch.tune(len, {'a': qtorch.Float(0, 1)}, max_evals=10**10)"],
    ],
)
def test_what_cannot_fit_under_a_cap_is_refused_with_its_size(arguments, tmp_path):
    done = capped(*arguments, cwd=tmp_path, env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)})
    assert re.search(r"would need [\d,.]+ GB of memory", done.stderr.splitlines()[-1])
    assert not (tmp_path / "study").exists()
