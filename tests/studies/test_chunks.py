import pandas as pd
from torch.testing import assert_close

import qtorch
from qtorch.problems import bbob, classic
from qtorch.studies import chunks


def test_a_sweep_on_each_target(use_target):
    def table(device):
        problems = [bbob(1, 2), bbob(21, 2, 3)]
        return qtorch.sweep(["e4-esd", "polar-rq"], problems, runs=1, max_generations=3, device=device).table(
            ["hits"]
        )

    wanted, found = table("cpu"), table(use_target())
    assert_close(found["error"].tolist(), wanted["error"].tolist())
    assert [hits.tolist() for hits in found["hits"]] == [hits.tolist() for hits in wanted["hits"]]


ARRAYS = ["x", "curve", "hits"]


PROBLEMS = [bbob(1, 3), bbob(22, 3, 2), bbob(10, 5), classic("rastrigin", 3, 0.1)]


def test_chunking_changes_nothing(monkeypatch):
    def table():
        return qtorch.sweep("qde,de", PROBLEMS, runs=3, max_evals=400).table(ARRAYS)

    whole = table()
    monkeypatch.setitem(chunks._BYTES, "cpu", 50_000)
    pd.testing.assert_frame_equal(table(), whole, check_exact=True)
    assert len(whole) == 13 * 4 * 3
