"""What goes wrong on a GPU is told truly, and costs no more than it must."""

import warnings

import numpy as np
import pytest
import torch

import qtorch
from qtorch import targets
from qtorch.problems import bbob, classic
from qtorch.targets.cuda import _STEPS
from support import sphere

OPTIONS = {"algorithm": "de", "seed": 0, "max_generations": 3, "device": "cuda", "dtype": torch.float32}
BOX = [(-2, 2)] * 3


def decay(t, height, rate):
    return height * np.exp(-rate * t)


@pytest.fixture
def fault_after(gpus, monkeypatch):
    """Call it with a number of launches. From then on whatever waits for the device raises, as CUDA's do."""

    def arm(launches):
        def wait(stream, why):
            if len(gpus.driver.launches) > launches:
                raise RuntimeError("CUDA error: an illegal memory access was encountered")
            sound(stream, why)

        sound = gpus.wait
        monkeypatch.setattr(gpus, "wait", wait)
        gpus.finished = dict.fromkeys(gpus.defaults, 10**9)

    return arm


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: np.median((x - 1) ** 2), "makes arrays"),
        (lambda x: x[0] + np.random.random(), "random numbers"),
    ],
)
def test_a_function_that_cuda_cannot_take_leaves_the_gpu_to_the_others(function, cause, gpus):
    with pytest.warns(RuntimeWarning, match=f"stand in .* in this call.*{cause}"):
        assert qtorch.minimize(qtorch.fused(function), BOX, **OPTIONS).x.is_cuda
    assert not gpus.driver.launches and not targets.FAILURES
    with warnings.catch_warnings(action="error"):
        qtorch.minimize(qtorch.fused(lambda x: x[0] ** 2), BOX, **OPTIONS)
    assert gpus.driver.launches
    with pytest.raises(targets.KernelError, match=cause):
        qtorch.minimize(qtorch.fused(function), BOX, backend="kernels", **OPTIONS)


@pytest.mark.parametrize("fun", [classic("sphere", 3), sphere], ids=["fused", "stepwise"])
@pytest.mark.parametrize("launches", [0, 2])
def test_a_fault_at_the_next_wait_is_ours_and_keeps_what_was_found(fun, launches, fault_after):
    fault_after(launches)
    with pytest.raises(targets.KernelError, match=r"qtorch's kernel 'de .*illegal memory access") as caught:
        qtorch.minimize(fun, BOX, **OPTIONS | {"max_generations": 3000})
    found = caught.value.partial_result
    assert found.x.is_cpu and not found.success.any()
    assert bool(found.nfev > 0) == bool(found.fun.isfinite()) == (launches > 0)
    assert not launches or torch.allclose(found.fun, sphere(found.x))


def test_a_fault_in_a_fit_is_ours(fault_after):
    fault_after(0)
    t = np.linspace(0, 4, 12)
    with pytest.raises(targets.KernelError, match="kernel 'curve_fit") as caught:
        qtorch.curve_fit(decay, t, decay(t, 2, 1), [1, 1], device="cuda")
    assert caught.value.partial_result.params.is_cpu


def test_a_fault_in_a_sweep_is_ours(fault_after):
    fault_after(0)
    with pytest.raises(targets.KernelError, match="kernel 'de bbob"):
        qtorch.sweep("de", bbob(1, 2), runs=2, max_generations=2, device="cuda")


def test_an_error_of_the_objective_stays_its_own(gpus):
    def broken(x):
        raise RuntimeError("the solver diverged")

    with pytest.raises(RuntimeError, match="diverged") as caught:
        qtorch.minimize(broken, BOX, **OPTIONS)
    assert not isinstance(caught.value, targets.KernelError)


@pytest.mark.parametrize(("dim", "most"), [(2, 128), (40, 64)])
def test_the_first_launch_is_short(dim, most, gpus):
    qtorch.minimize(bbob(21, dim), target=1e12, **OPTIONS | {"max_generations": 10**6})
    assert gpus.driver.launches[0].arguments[_STEPS] <= most


def test_users_code_of_unknown_cost_starts_with_one_wave_or_one_step(gpus):
    gpus.driver.card = gpus.driver.card._replace(multiprocessors=2)
    points = torch.rand(50 * 32, 2)
    assert torch.equal(qtorch.fused(lambda x: x[0] + x[1])(points.cuda()).cpu(), points.sum(1))
    assert gpus.driver.launches[0].grid == (4, 1) and sum(each.grid[0] for each in gpus.driver.launches) == 50
    gpus.driver.launches.clear()
    t = np.linspace(0, 4, 12)
    assert qtorch.curve_fit(decay, t, decay(t, 2, 1), [1, 1], device="cuda").success
    assert gpus.driver.launches[0].arguments[1] == 1
