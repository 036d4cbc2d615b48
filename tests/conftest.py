import shlex
import signal
import sys
import threading
from contextlib import ExitStack

import pytest
import torch

import emulator
from qtorch import cli, targets
from qtorch.targets import inspection
from support import CASES, OnePlusLambda

torch.set_num_threads(1)  # test processes share the cores, and OpenMP's threads spin while they wait

EMULATED, GPU = (pytest.param(name, marks=getattr(pytest.mark, name)) for name in ("emulated", "gpu"))


def pytest_ignore_collect(collection_path, config):
    """The quick tests need no peer, so the files that import one must not be loaded."""
    if config.option.markexpr == "quick" and collection_path.match("test_*.py"):
        return "mark.quick" not in collection_path.read_text("utf-8")
    return None


def pytest_runtest_setup(item):
    if item.get_closest_marker("emulated") and (obstacle := emulator.obstacle()):
        pytest.skip(obstacle)
    if item.get_closest_marker("gpu") and (
        not torch.cuda.is_available() or targets.obstacle(torch.device("cuda", 0))
    ):
        pytest.skip("needs an NVIDIA GPU")


@pytest.fixture
def assembler():
    if inspection.assembler() is None:
        pytest.skip("needs NVIDIA's assembler, ptxas")


@pytest.fixture(autouse=True)
def nothing_told_yet(monkeypatch):
    monkeypatch.setattr(targets, "TOLD", set())


@pytest.fixture(params=[EMULATED])
def gpus():
    """Two emulated GPUs, with their `driver` and the host's `waits`."""
    with emulator.emulating() as found:
        yield found


def _switch(request):
    with ExitStack() as stack:

        def switch():
            if request.param == "emulated":
                stack.enter_context(emulator.emulating())
            return "cpu" if request.param == "cpu" else "cuda"

        yield switch


@pytest.fixture(params=["cpu", EMULATED, GPU])
def use_target(request):
    """Call it to switch to one target; it returns the device to pass."""
    yield from _switch(request)


@pytest.fixture(params=[EMULATED, GPU])
def use_gpu(request):
    """The same, without the CPU."""
    yield from _switch(request)


@pytest.fixture
def threads():
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)


@pytest.fixture(params=CASES, ids="-".join)
def how(request):
    """The arguments that choose each algorithm and backend."""
    name, backend = request.param
    return {"algorithm": OnePlusLambda if name == "plugin" else name, "backend": backend, "seed": 0}


@pytest.fixture
def ctrl_c():
    """Call it with a delay. A background job ignores the signal, so the usual handler is put in place."""
    before, timers = signal.signal(signal.SIGINT, signal.default_int_handler), []

    def after(seconds):
        timers.append(threading.Timer(seconds, signal.raise_signal, [signal.SIGINT]))
        timers[-1].start()

    yield after
    for timer in timers:
        timer.cancel()
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in a new folder, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(line):
        try:
            status = cli.main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
