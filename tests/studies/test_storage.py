import errno
import subprocess
import sys
import time

import pytest

import qtorch
from qtorch import folders
from qtorch.problems import bbob
from qtorch.studies import storage
from studies.tables import assert_same

PROBLEMS = [bbob(function, 4) for function in (1, 8, 21)]


OPTIONS = {"runs": 6, "max_generations": 30}


SLOW_SWEEP = """
import os, sys, time, qtorch
from qtorch.studies import chunks
chunks._BYTES["cpu"] = 20_000
os.fsync = lambda _: time.sleep(0.03)  # so that a kill often falls inside a write
problems = [qtorch.problems.bbob(function, 4) for function in (1, 8, 21)]
qtorch.sweep("qde,de", problems, runs=6, max_generations=30, out=sys.argv[1])
"""


def test_a_sweep_killed_again_and_again_resumes_to_the_same_table(tmp_path):
    whole = qtorch.sweep("qde,de", PROBLEMS, **OPTIONS)
    for parts, delay in [(0, 0), (3, 0.01), (20, 0.025)]:
        with subprocess.Popen([sys.executable, "-c", SLOW_SWEEP, tmp_path]) as process:
            while not (tmp_path / storage.MANIFEST).exists() or len(storage.part_paths(tmp_path)) < parts:
                assert process.poll() is None
                time.sleep(0.002)
            with pytest.raises(ValueError, match="in use by another sweep"):
                qtorch.sweep("qde,de", PROBLEMS, out=tmp_path, **OPTIONS)
            time.sleep(delay)
            process.kill()
        assert parts <= len(qtorch.load_study(tmp_path).table()) < len(whole.table())
    assert_same(qtorch.sweep("qde,de", PROBLEMS, out=tmp_path, **OPTIONS), whole)
    assert not list(tmp_path.rglob(f"*{folders.UNFINISHED}"))


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[: len(data) // 2], lambda data: b"", lambda data: data[:900] + bytes(64) + data[964:]],
)
def test_a_damaged_file_is_computed_again_with_a_message(tmp_path, computed, caplog, damage):
    whole = qtorch.sweep("de", PROBLEMS, **OPTIONS)
    qtorch.sweep("de", PROBLEMS, out=tmp_path, **OPTIONS)
    path = storage.part_paths(tmp_path)[0]
    path.write_bytes(damage(path.read_bytes()))
    with pytest.warns(UserWarning, match="damaged"):
        lost = 18 - len(qtorch.load_study(tmp_path).table(["x", "curve", "hits"]))
    computed.clear()
    assert_same(qtorch.sweep("de", PROBLEMS, out=tmp_path, **OPTIONS), whole)
    assert 0 < sum(computed) == lost < 18
    assert f"{path} is damaged" in caplog.text


def test_a_full_disk_is_named_and_leaves_the_study_readable(tmp_path, computed, monkeypatch):
    def full(_):
        if len(computed) == 3:
            raise OSError(errno.ENOSPC, "full")

    with monkeypatch.context() as patch:
        patch.setattr(folders.os, "fsync", full)
        with pytest.raises(OSError, match=r"No space left.*resumes"):
            qtorch.sweep("de", PROBLEMS, out=tmp_path, **OPTIONS)
    assert len(qtorch.load_study(tmp_path).table()) == sum(computed[:2])
    assert_same(
        qtorch.sweep("de", PROBLEMS, out=tmp_path, **OPTIONS), qtorch.sweep("de", PROBLEMS, **OPTIONS)
    )


def test_a_folder_of_other_files_is_refused(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(ValueError, match="holds other files"):
        qtorch.sweep("de", PROBLEMS, out=tmp_path)
    with pytest.raises(FileNotFoundError, match="holds no study"):
        qtorch.load_study(tmp_path)
