import os
import warnings
from threading import Thread
from unittest import mock

import pytest
import torch

os.environ.pop("NUMBA_ENABLE_CUDASIM", None)  # the tests need the compiler, and call the simulator themselves

from qtorch import targets
from qtorch.targets.cuda import CudaTarget, kernels

torch.set_num_threads(1)  # test processes share the cores, and OpenMP's threads spin while they wait


def waits_at_a_barrier(thread):
    """The simulator polls its threads in a busy loop, which starves them. This sleeps instead."""
    while (alive := Thread.is_alive(thread)) and not thread.syncthreads_blocked:
        thread.join(1e-3)
    return alive


class SimulatorTarget(CudaTarget):
    """The CUDA launcher and kernels on CPU tensors, in numba-cuda's simulator."""

    def words(self, record):
        def word(field):
            if not isinstance(field, torch.Tensor):
                return int(field)
            flat = field.view(-1).numpy()
            return memoryview(flat) if field.dtype == torch.int64 else flat

        return tuple(map(word, record))

    def finish(self):
        pass

    def launch(self, kernel, grid, block, shared, *words):
        with (
            mock.patch("numba.cuda.simulator.kernel.BlockThread.is_alive", waits_at_a_barrier),
            warnings.catch_warnings(action="ignore", category=RuntimeWarning),
        ):
            kernels().simulate(kernel, grid, block, shared, *words)


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and (
        not torch.cuda.is_available() or targets.obstacle(torch.device("cuda"))
    ):
        pytest.skip("needs an NVIDIA GPU and a CUDA extra")


@pytest.fixture
def numba_cuda():
    if obstacle := targets.obstacle(torch.device("cuda")):
        pytest.skip(obstacle)


@pytest.fixture
def simulate(monkeypatch, numba_cuda):
    """Call it to send all later CPU launches of the test through the simulator."""
    return lambda: monkeypatch.setattr(targets, "target_for", SimulatorTarget)


@pytest.fixture(params=["cpu", "simulator", pytest.param("cuda", marks=pytest.mark.gpu)])
def use_target(request):
    """Call it to switch to one target; it returns the device to pass."""
    simulate = request.getfixturevalue("simulate") if request.param == "simulator" else lambda: None

    def switch():
        simulate()
        return "cuda" if request.param == "cuda" else "cpu"

    return switch


@pytest.fixture
def threads():
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)
