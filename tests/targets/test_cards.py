"""Launches, chunks and dtypes are fitted to the device that is found."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from distributed import Client
from torch.overrides import TorchFunctionMode

import qtorch
from qtorch import targets
from qtorch.problems import bbob, classic
from qtorch.studies import chunks
from qtorch.targets import cuda, inspection
from qtorch.targets.inspection import CARDS
from qtorch.training import updates
from support import sphere


@pytest.mark.parametrize("card", CARDS.values(), ids=lambda card: f"sm_{card.capability}")
@pytest.mark.parametrize("dim", [4, 16, 24, 40])
def test_shared_memory_leaves_room_for_a_quarter_of_the_cards_warps(card, dim):
    batch = qtorch.Optimizer([(0, 1)] * dim, algorithm="de", dtype=torch.float32)._session.batch
    program = batch.program(classic("sphere", dim).objective)
    _, alone = cuda.shared_memory(program, card)
    _, crowded = cuda.shared_memory(program._replace(job=program.job._replace(runs=10_000)), card)
    assert inspection.occupancy(card, 32, 1, crowded) >= 0.25
    assert crowded == alone or inspection.occupancy(card, 32, 1, alone) < 0.25


def test_a_launch_goes_by_what_the_driver_says(gpus):
    def shared_bytes(**attributes):
        gpus.driver.card = CARDS[80]._replace(multiprocessors=1, **attributes)
        targets.cuda_driver.card.cache_clear()
        qtorch.minimize(classic("sphere", 16), algorithm="de", runs=3, max_generations=0, device="cuda")
        return gpus.driver.launches[-1].shared

    assert shared_bytes() > shared_bytes(shared_bytes=100 * 1024) > shared_bytes(block_shared_bytes=1024) == 0


T = np.linspace(0, 1, 8)
CALLS = {
    "minimize": lambda **more: qtorch.minimize(bbob(1, 2), algorithm="de", max_generations=0, **more),
    "sweep": lambda **more: qtorch.sweep("de", bbob(1, 2), runs=1, max_generations=0, **more),
    "curve_fit": lambda **more: qtorch.curve_fit(
        lambda t, height, rate: height * np.exp(-rate * t), T, T, [1, 1], max_nfev=2, **more
    ),
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(
    ("capability", "dtype", "count"), [(86, None, 1), (86, torch.float64, 0), (80, None, 0)]
)
def test_slow_float64_is_told_once_where_we_chose_it(name, capability, dtype, count, gpus):
    gpus.driver.card = CARDS[capability]
    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(2):
            CALLS[name](device="cuda", dtype=dtype)
    told = [str(each.message) for each in caught if "64 times slower" in str(each.message)]
    assert len(told) == count and all("dtype=torch.float32" in each for each in told)


def test_a_clusters_gpus_get_chunks_that_fill_them(gpus, monkeypatch):
    class Cut(Exception):
        pass

    def first_size(makers, *_):
        raise Cut(len(makers[0]().problem))

    def size(device):
        with pytest.raises(Cut) as caught:
            qtorch.sweep("de", bbob(1, 40), runs=5000, device=device, client=client)
        return caught.value.args[0]

    monkeypatch.setattr("qtorch.studies.workers.on_cluster", first_size)
    options = {"n_workers": 2, "threads_per_worker": 4, "dashboard_address": None, "protocol": "tcp://"}
    with Client(processes=False, host="127.0.0.1", **options) as client:
        monkeypatch.setattr("qtorch.engine.backends.device_for", torch.device)
        assert size("cuda:0") >= chunks._LEAST_RUNS_ON_CUDA > 10 * size("cpu")


class AppleGpu(TorchFunctionMode):
    """Tensors stay on the host. It notes what is sent to MPS."""

    def __init__(self):
        super().__init__()
        self.sent = set()

    def __torch_function__(self, function, types, arguments=(), named=None):
        named = named or {}
        if not any(
            isinstance(each, torch.device) and each.type == "mps" for each in (*arguments, *named.values())
        ):
            return function(*arguments, **named)
        if function is torch.empty:
            return SimpleNamespace(device=torch.device("mps", 0))
        self.sent.add((arguments[0].dtype, bool(named.get("non_blocking"))))
        return arguments[0].clone()


ON_MPS = CALLS | {
    "float64 bounds": lambda **more: qtorch.minimize(
        sphere, torch.tensor([[0.0, 1]]).double(), max_evals=64, **more
    ),
    "a torch problem": lambda **more: qtorch.sweep(
        "pso", qtorch.problems.custom(sphere, [(0, 1)]), max_evals=64, **more
    ),
    "rates": lambda device: updates.factors(
        "adamw",
        dict.fromkeys(updates.DEFAULTS["adamw"], np.full(3, 0.5)),
        1,
        SimpleNamespace(dtype=torch.float32, device=torch.device(device)),
    ),
}


@pytest.mark.parametrize("name", ON_MPS)
def test_nothing_is_sent_to_mps_in_float64_or_without_waiting(name, monkeypatch):
    monkeypatch.setattr(targets, "FAILURES", {})
    with AppleGpu() as gpu:
        ON_MPS[name](device="mps")
    assert all(dtype != torch.float64 and not unwaited for dtype, unwaited in gpu.sent)
    assert gpu.sent or name == "sweep"  # whose results stay on the host


def test_float64_on_mps_is_refused_by_name():
    with AppleGpu(), pytest.raises(ValueError, match=r"mps:0 has no float64"):
        qtorch.minimize(sphere, [(0, 1)], device="mps", dtype=torch.float64)
