import json
import os

import numpy as np

import qtorch
from qtorch.cli import main
from qtorch.problems import bbob
from support import python

COCOPP = """
import json, sys, urllib.request
def offline(*_):
    raise OSError("cocopp looks for its archives when imported, and tests use no network")
urllib.request.urlretrieve = urllib.request.urlopen = offline
import cocopp
targets = json.loads(sys.argv[2])
sets = cocopp.pproc.DataSetList(sys.argv[1])
hits = {f"{each.funcId} {each.dim}": [row.tolist() for row in each.detEvals(targets)] for each in sets}
print(json.dumps(hits))
"""


def test_cocopp_reads_our_hit_counts(tmp_path):
    problems = [bbob(f, dim, instance) for f in (1, 2, 24) for dim in (2, 5) for instance in (1, 2)]
    study = qtorch.sweep(
        {"<de>": "de"}, [*problems, bbob(3, 2, centered=True)], runs=2, max_evals=3000, out=tmp_path / "study"
    )
    assert main(["export", str(study.path), "--out", str(tmp_path / "coco")]) == 0
    done = python(
        COCOPP,
        tmp_path / "coco" / "de",
        json.dumps(study.manifest["targets"]),
        env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)},
    )
    theirs = json.loads(done.stdout.splitlines()[-1])
    assert len(theirs) == 6
    for (name, dim), rows in (
        study.table("hits").query("problem != 'bbob-f03-centered'").groupby(["problem", "dim"])
    ):
        np.testing.assert_array_equal(
            np.nan_to_num(theirs[f"{int(name[-2:])} {dim}"]).T, np.stack(rows["hits"])
        )
