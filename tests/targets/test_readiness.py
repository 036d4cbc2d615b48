"""Whoever has a GPU and would end up on the CPU is told the cause and the cure."""

import os
import re

import pytest
import torch

import qtorch
from qtorch import cli
from qtorch.targets import readiness
from support import python, sphere


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """Call it with what nvidia-smi answers, and the CUDA version that torch was built for."""

    def describe(answer, cuda):
        (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\n{answer}\n")
        (tmp_path / "nvidia-smi").chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path))
        monkeypatch.setattr(torch.version, "cuda", cuda)
        monkeypatch.setattr(torch.cuda, "is_available", lambda: False)

    if os.name != "posix":
        pytest.skip("the stand-in for nvidia-smi is a shell script")
    monkeypatch.setattr(readiness, "installed_gpu", readiness.installed_gpu.__wrapped__)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    return describe


@pytest.mark.parametrize(
    ("answer", "cuda", "told"),
    [
        (
            "echo 'RTX 3090, 580.65.06'",
            None,
            "built without CUDA and cannot use the RTX 3090; install a CUDA build",
        ),
        (
            "echo 'T4, 535.104.05'",
            "13.0",
            "535.104.05, is older than torch's CUDA 13.0; update it to 580.*for CUDA 12",
        ),
        ("echo 'T4, 470.1'", "12.8", "update it to 525 or later$"),
        ("echo 'Driver/library version mismatch'; exit 18", "12.8", "no answer from a GPU; reinstall"),
        ("echo 'T4, 580.1'", "12.8", "cannot start CUDA"),
    ],
)
def test_a_gpu_that_torch_does_not_see(answer, cuda, told, machine, tmp_path, capsys):
    machine(answer, cuda)
    assert re.search(told, readiness.why_torch_sees_no_gpu())
    with pytest.warns(RuntimeWarning, match=told):  # the command that start.sh runs
        assert not cli.main(
            ["sweep", "--algorithms=de", "--functions=1", "--evals=9", "--out", str(tmp_path / "s")]
        )
    with pytest.raises(ValueError, match=told):
        qtorch.minimize(sphere, [(0, 1)], device="cuda")
    assert cli.main(["doctor", "--algorithms", "de"]) == 1
    assert re.search(f"PROBLEM: .*{told}", capsys.readouterr().out, re.MULTILINE)


def test_a_hidden_gpu(machine, monkeypatch):
    machine("echo 'T4, 580.1'", "12.8")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert "CUDA_VISIBLE_DEVICES='' hides the T4" in readiness.why_torch_sees_no_gpu()


@pytest.mark.parametrize(
    ("extra", "cuda", "capability", "told"),
    [
        (
            12,
            "13.0",
            (8, 0),
            r'extra is for CUDA 12, and torch is for CUDA 13; run pip install ".\[cuda13\]"',
        ),
        (
            13,
            "13.0",
            (7, 0),
            r"too old for CUDA 13: .* 7.0, and needs 7.5; install a torch for CUDA 12.*cuda12",
        ),
        (12, "12.6", (3, 7), "too old for CUDA 12: .*device='cpu'"),
        (12, "11.8", (8, 0), "no kernels for torch's CUDA 11"),
    ],
)
def test_a_gpu_that_the_kernels_cannot_use(extra, cuda, capability, told, gpus, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setattr(readiness, "why_no_compiler", readiness.why_no_compiler.__wrapped__)
        patch.setattr(readiness, "_extra", lambda: extra)
        patch.setattr(torch.version, "cuda", cuda)
        patch.setattr(torch.cuda, "get_device_capability", lambda device: capability)
        with pytest.warns(RuntimeWarning, match=told):
            assert qtorch.minimize(sphere, [(0, 1)], device="cuda", max_evals=64).x.is_cuda
        assert cli.main(["doctor", "--algorithms", "de"]) == 1
    assert re.search(f"PROBLEM: .*{told}", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("before", "cause"),
    [
        ("sys.modules['numba_cuda'] = None", "numba-cuda is not installed; "),
        ("os.environ['NUMBA_ENABLE_CUDASIM'] = '1'", "NUMBA_ENABLE_CUDASIM is set"),
    ],
)
def test_doctor_says_why_it_cannot_compile(before, cause, numba_cuda):
    code = f"import os, sys; {before}; from qtorch.cli import main; assert main(sys.argv[1:])"
    assert cause in python(code, "doctor", "--compile", "sm_80").stderr
