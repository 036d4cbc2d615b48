import random
import sys

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import qtorch
from qtorch import Status, algorithms
from qtorch.problems import bbob
from support import UNEVEN, Spy, same, sphere

BOX = [(-5.0, 5.0)] * 5


CUBE = [(-5, 5)] * 3


def batch(how):
    return qtorch.Optimizer(BOX, **how).ask().shape[1]


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_the_best_points_survive_an_exception(how, kind):
    def fragile(x):
        if len(spy.calls) == 4:
            raise kind
        return sphere(x)

    spy = Spy(fragile)
    with pytest.raises(kind) as caught:
        qtorch.minimize(spy, BOX, runs=2, **how)
    partial = caught.value.partial_result
    assert torch.equal(partial.fun, sphere(torch.cat(spy.calls[:3], 1)).amin(1))
    assert (partial.status == Status.STOPPED).all()


def test_seeds_replay_and_global_state_is_left_alone(how):
    def run(seed):
        return qtorch.minimize(sphere, BOX, max_evals=100, **how | {"seed": seed})

    def state():
        return (
            torch.get_rng_state().tolist(),
            np.random.get_state()[1].tolist(),
            random.getstate(),
            torch.get_default_dtype(),
            torch.get_num_threads(),
        )

    before, unseeded = state(), run(None)
    assert same(run(0), run(0))
    assert not same(run(0), run(1))
    assert same(run(unseeded.seed), unseeded)
    assert run(None).seed != unseeded.seed
    assert state() == before


def test_nothing_is_evaluated_after_a_callback_asks_to_stop(how):
    spy, seen = Spy(), []
    steps = algorithms.resolve(how["algorithm"])._for(len(BOX)).opening // batch(how) + 2
    calls = []

    def stops(so_far):
        seen.append(so_far)
        calls.append(len(spy.calls))
        return len(seen) == steps

    result = qtorch.minimize(spy, BOX, runs=2, callback=stops, **how)
    assert len(seen) == steps and len(spy.calls) == calls[-1]
    assert (
        torch.equal(result.nfev, seen[-1].nfev) and sum(each.shape[1] for each in spy.calls) >= result.nfev[0]
    )
    if how["algorithm"] in UNEVEN:
        return
    assert len(spy.calls) == steps
    assert torch.equal(torch.stack([each.fun for each in seen[-3:]], 1), result.history)
    assert [int(each.nfev[0]) for each in seen] == [(k + 1) * batch(how) for k in range(steps)]
    assert torch.equal(sphere(seen[0].x), seen[0].fun)
    assert qtorch.minimize(bbob(1, 5), callback=lambda so_far: so_far.nit >= 2, **how).nit == 2


@pytest.mark.quick
def test_each_run_has_its_own_data():
    goals = torch.linspace(-4, 4, 12).reshape(4, 1, 3)
    assert_close(
        qtorch.minimize(lambda x: sphere(x - goals), CUBE, runs=4, seed=0, max_evals=6000).x,
        goals[:, 0],
        atol=1e-3,
        rtol=0,
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"algorithm": "e4-pm4"}, "unknown algorithm 'e4-pm4'; did you mean"),
        ({"algorithm": "qde"}, "only in a sweep"),
        ({"algorithm": qtorch.DE(f=[0.1, 0.2])}, "f must be one number or one for each of 1 runs"),
        ({"runs": 0}, "runs must be at least 1"),
        ({"runs": 2.5}, "runs must be a whole number"),
        ({"seed": -1}, "seed"),
        ({"max_evals": 0}, "max_evals must be at least 1"),
        ({"max_generations": float("nan")}, "max_generations must be a whole number"),
        ({"target": float("nan")}, "target"),
        ({"bounds": None}, "bounds are needed"),
        ({"bounds": (0, 1)}, r"shape \(D, 2\)"),
        ({"bounds": [(0, 1), (0,)]}, "bounds must be real numbers"),
        ({"bounds": [(0, None)]}, "coordinate 0"),
        ({"bounds": [(0.2, 0.8)], "integrality": True}, "hold no integer"),
        ({"integrality": [True, False]}, "each of 3 coordinates"),
        ({"x0": [0, 0]}, "x0 must have shape"),
        ({"constraints": {"type": "eq"}}, "a constraint must be"),
        ({"constraints": lambda x: x[..., 0] > 0}, "real numbers, not torch.bool"),
        ({"dtype": torch.float16}, "dtype"),
        ({"device": "gpu"}, "cannot use the device 'gpu'"),
        ({"backend": "cuda"}, "unknown backend"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        qtorch.minimize(sphere, **{"bounds": CUBE} | options)


def test_a_program_without_a_console(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert qtorch.minimize(sphere, BOX, max_evals=99, progress=True).success
    assert len(qtorch.sweep("de", bbob(1, 2), runs=1, max_evals=9, progress=True).table()) == 1
