"""What differs on Windows. Elsewhere its refusals are imitated."""

import io
import json
import os
import sys
from pathlib import Path

import pytest

import qtorch
from qtorch import cli, folders, memory
from qtorch.problems import bbob

pytestmark = pytest.mark.quick


def test_output_outside_the_code_page_is_escaped(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    line = ["sweep", "--algorithms=de", "--functions=1", "--dims=2", "--evals=64", "--runs=2", "--device=cpu"]
    assert cli.main([*line, "--out", str(tmp_path / "Łódź")]) == 0
    pipe.flush()
    assert "\\u0141ód\\u017a" in pipe.buffer.getvalue().decode("cp1252")


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Call it with a number of runs. From the second call on, another program has the manifest open."""

    def replace(source, target):
        if Path(target) == manifest and manifest.exists():
            raise PermissionError(13, "Access is denied")
        return allowed(source, target)

    def sweep(runs):
        return qtorch.sweep("de", bbob(1, 2), runs=runs, max_evals=64, out=tmp_path)

    manifest, allowed = tmp_path / "manifest.json", Path.replace
    sweep(2)
    if sys.platform != "win32":
        monkeypatch.setattr(Path, "replace", replace)
    with manifest.open():
        yield sweep


def test_a_program_that_has_the_manifest_open_does_not_end_a_sweep(study, tmp_path):
    assert len(study(2).table()) == 2 and len(study(5).table()) == 5
    assert json.loads((tmp_path / "manifest.json").read_text())["runs"] == 5
    assert sorted(path.name for path in tmp_path.iterdir() if path.name != folders.LOCK) == [
        "manifest.json",
        "runs",
    ]


def test_a_crash_while_the_manifest_is_written_in_place_loses_nothing(study, tmp_path, monkeypatch):
    def crash_in_place(descriptor):
        if (tmp_path / ".manifest.json.spare").exists():
            os.ftruncate(descriptor, 10)
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "fsync", crash_in_place)
        study(4)
    assert len(qtorch.load_study(tmp_path).table()) == 2
    assert len(study(4).table()) == json.loads((tmp_path / "manifest.json").read_text())["runs"] == 4


def test_the_memory_guard_knows_the_machine():
    assert 2**28 < memory._installed_bytes() < 2**46
    with pytest.raises(MemoryError, match="GB"):
        memory.require(2**50, None, "this")
