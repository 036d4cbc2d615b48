"""What can be known of the CUDA path with no GPU.

`.ci/run` also compiles every kernel for three architectures.
"""

import re
import warnings
from types import SimpleNamespace

import pytest
import torch

import qtorch
from qtorch import algorithms, cli, targets
from qtorch.engine import backends
from qtorch.problems import bbob
from qtorch.targets import cuda, inspection
from qtorch_kernels.objectives.classic import CLASSIC
from support import python, same, sphere


def test_a_kernel_compiles_clean(numba_cuda):
    kernel = cuda.kernels().advance(algorithms.QDE.kernel, CLASSIC, "float32")
    ptx = inspection.ptx_for(kernel, "sm_80")
    found = inspection.inspect(ptx, "sm_80")
    assert (found.spilled, found.doubles) == (0, 0)
    assert found.registers <= 128
    assert not re.search(r"^\s*call", ptx, re.MULTILINE)


def test_doctor_fails_when_a_kernel_does_not_compile(numba_cuda, capsys):
    assert cli.main(["doctor", "--compile", "sm_11", "--algorithms", "random"]) == 1
    assert "FAILED" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("before", "cause"),
    [
        ("sys.modules['numba_cuda'] = None", "numba-cuda is not installed"),
        ("os.environ['NUMBA_ENABLE_CUDASIM'] = '1'", "NUMBA_ENABLE_CUDASIM is set"),
    ],
)
def test_doctor_says_why_it_cannot_compile(before, cause, numba_cuda):
    code = f"import os, sys; {before}; from qtorch.cli import main; assert main(sys.argv[1:])"
    assert cause in python(code, "doctor", "--compile", "sm_80").stderr


@pytest.fixture
def broken_gpu(monkeypatch, numba_cuda):
    """The CUDA launcher on a machine whose driver refuses it."""

    def refuse(*_):
        raise RuntimeError("no kernel image is available")

    monkeypatch.setattr(targets, "FAILURES", {})
    monkeypatch.setattr(targets, "target_for", cuda.CudaTarget)
    monkeypatch.setattr(
        torch.cuda, "current_stream", lambda device: SimpleNamespace(device=device, cuda_stream=0)
    )
    monkeypatch.setattr(cuda.kernels().Kernel, "launch", refuse)


@pytest.mark.parametrize(("fun", "backend"), [(bbob(1, 3), "kernels"), (sphere, "torch")])
def test_auto_falls_back_with_one_warning(fun, backend, request):
    options = {"bounds": [(-5, 5)] * 3, "algorithm": "de", "seed": 0, "max_generations": 5}
    wanted = qtorch.minimize(fun, backend=backend, **options)
    request.getfixturevalue("broken_gpu")
    with pytest.raises(RuntimeError, match="no kernel image"):
        qtorch.minimize(fun, backend="kernels", **options)
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = [qtorch.minimize(fun, **options) for _ in range(2)]
    assert ["no kernel image" in str(warning.message) for warning in caught] == [True]
    assert all(same(result, wanted) and result.backend == backend for result in results)


def test_a_device_without_kernels():
    device, de = torch.device("mps"), algorithms.resolve("de")
    assert backends.choose("auto", device, de)[:2] == (None, device)
    assert backends.choose("auto", device, de, bbob(1, 2))[:2] == (targets.CPU, targets.HOST)
    with pytest.raises(ValueError, match="no kernels for mps"):
        backends.choose("kernels", device, de)


@pytest.mark.gpu
def test_a_side_stream_and_no_wait_for_the_host():
    options = {
        "algorithm": "de",
        "runs": 64,
        "seed": 0,
        "max_generations": 20,
        "device": "cuda",
        "backend": "kernels",
    }
    wanted = qtorch.minimize(sphere, [(-1, 1)] * 8, **options)
    with torch.cuda.stream(torch.cuda.Stream()):
        optimizer = qtorch.Optimizer([(-1, 1)] * 8, **options)
        torch.cuda.set_sync_debug_mode("error")
        try:
            while not optimizer.done:
                optimizer.tell(sphere(optimizer.ask()))
        finally:
            torch.cuda.set_sync_debug_mode("default")
        assert same(optimizer.result(), wanted)
