"""Whoever has a GPU and would end up on the CPU is told the cause and the cure."""

import os
import re

import pytest
import torch

import qtorch
from qtorch import cli
from qtorch.targets import inspection, readiness
from qtorch_kernels import cuda_driver
from support import sphere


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
        ("echo 'T4, 470.1'", "12.8", "update it to 525 or later, or install a torch for CUDA 11"),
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


def no_library():
    raise OSError("libcuda.so.1: cannot open shared object file")


@pytest.mark.parametrize(
    "told", ["too old: .* 3.7, and the kernels need 5.0", "driver does not answer.*libcuda"]
)
def test_a_gpu_that_the_kernels_cannot_use(told, gpus, monkeypatch, capsys):
    gpus.driver.card = gpus.driver.card._replace(capability=37)
    if "driver" in told:
        monkeypatch.setattr(cuda_driver, "_library", no_library)
    with pytest.warns(RuntimeWarning, match=told):
        assert qtorch.minimize(sphere, [(0, 1)], device="cuda", max_evals=64).x.is_cuda
    assert cli.main(["doctor", "--algorithms", "de"]) == 1
    out = capsys.readouterr().out
    assert re.search(f"PROBLEM: .*{told}", out) and "on cuda" not in out


@pytest.mark.parametrize("cuda", ["11.8", "12.4", "14.0"])
def test_any_cuda_build_of_torch_will_do(cuda, gpus, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(torch.version, "cuda", cuda)
        qtorch.minimize(sphere, [(0, 1)], algorithm="de", device="cuda", max_evals=64, backend="kernels")
    assert gpus.driver.launches


def test_doctor_says_why_it_cannot_compile(command, monkeypatch):
    monkeypatch.setattr(inspection, "assembler", lambda: None)
    status, _, error = command("doctor --compile sm_80")
    assert status == 2 and "needs NVIDIA's assembler" in error
