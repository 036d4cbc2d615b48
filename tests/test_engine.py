import os
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen
from torch.testing import assert_close

import qtorch
from qtorch.problems import bbob
from support import Spy, same, sphere

BOX = [(-5, 5)] * 3


@pytest.mark.quick
def test_bounds_in_every_form_are_the_same_box():
    forms = [
        BOX,
        np.array(BOX),
        torch.tensor(BOX),
        Bounds([-5] * 3, 5),
        zip([-5] * 3, [5] * 3, strict=True),
        list(torch.tensor(BOX)),
    ]
    first, *others = (qtorch.minimize(sphere, bounds, seed=0, max_evals=100) for bounds in forms)
    assert all(same(first, other) for other in others)


def test_the_dtype_follows_tensors_then_defaults():
    def dtype(*arguments, **options):
        return qtorch.minimize(*arguments, max_evals=1, **options).x.dtype

    assert dtype(sphere, BOX) == dtype(bbob(1, 3), x0=torch.zeros(3)) == torch.float32
    assert (
        dtype(sphere, torch.tensor(BOX).double())
        == dtype(sphere, BOX, x0=torch.zeros(3).double())
        == torch.float64
    )
    assert dtype(bbob(1, 3)) == torch.float64


@pytest.mark.quick
def test_each_run_has_its_own_data():
    goals = torch.linspace(-4, 4, 12).reshape(4, 1, 3)
    assert_close(
        qtorch.minimize(lambda x: sphere(x - goals), BOX, runs=4, seed=0, max_evals=6000).x,
        goals[:, 0],
        atol=1e-3,
        rtol=0,
    )


def test_settings_per_run_equal_separate_calls():
    def run(f):
        return qtorch.minimize(bbob(2, 4), algorithm=qtorch.DE(f=f), runs=2, seed=0, max_evals=500)

    mixed = run(torch.tensor([0.25, 0.75]))
    assert torch.equal(mixed.x, torch.stack([run(0.25).x[0], run(0.75).x[1]]))


@pytest.mark.quick
def test_pointwise():
    result = qtorch.minimize(qtorch.pointwise(rosen), BOX, seed=0, target=1e-10, dtype=torch.float64)
    assert result.success
    assert_close(result.best.x, torch.ones(3).double(), atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    "constraints",
    [
        lambda x: 3 - x.sum(-1),
        [lambda x: 1 - x, lambda x: x[..., 0] - 4],
        qtorch.Equality(lambda x: x.sum(-1) - 3, 1e-3),
        LinearConstraint([[1, 1, 1]], 3, np.inf),
        NonlinearConstraint(np.sum, 3, 4),
        Bounds(1, 2),
    ],
)
def test_constraints_in_every_form(constraints):
    result = qtorch.minimize(
        sphere, BOX, constraints=constraints, seed=0, max_evals=20_000, dtype=torch.float64
    )
    assert result.success
    assert_close(result.x[0], torch.ones(3).double(), atol=2e-3, rtol=0)


def test_constraint_values_can_come_with_the_objectives():
    optimizer = qtorch.Optimizer(BOX, seed=0, max_evals=900)
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.tell(sphere(x).tolist(), constraints=(1 - x).numpy())
    assert same(
        optimizer.result(), qtorch.minimize(sphere, BOX, constraints=lambda x: 1 - x, seed=0, max_evals=900)
    )


@pytest.mark.quick
def test_a_unit_quaternion_variable():
    goal, spy = (
        torch.tensor([0.5, -0.5, 0.5, 0.5]),
        Spy(lambda x: sphere(x[..., 1:] - goal) + x[..., 0].abs()),
    )
    result = qtorch.minimize(spy, [(-1, 1), qtorch.UnitQuaternion()], seed=0, max_evals=6000)
    assert_close(spy.points[..., 1:].norm(dim=-1), torch.ones(1, 6000))
    assert_close(result.x[0, 1:], goal, atol=1e-3, rtol=0)


def test_ask_and_tell_keep_their_turns():
    optimizer = qtorch.Optimizer(BOX, seed=0, max_generations=0)
    with pytest.raises(RuntimeError, match="ask"):
        optimizer.tell(torch.zeros(1, 30))
    assert optimizer.result().status == qtorch.Status.RUNNING
    x = optimizer.ask()
    assert x.is_contiguous()
    with pytest.raises(ValueError, match="shape"):
        optimizer.tell(torch.zeros(3))
    assert torch.equal(x, optimizer.ask())
    optimizer.tell(sphere(x))
    with pytest.raises(RuntimeError, match="done"):
        optimizer.ask()


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_ends_a_fused_run_and_keeps_its_points():
    problem = bbob(23, 20)
    qtorch.minimize(problem, max_evals=1)
    timer = threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    with pytest.raises(KeyboardInterrupt) as caught:
        qtorch.minimize(problem, runs=16, max_evals=10**10)
    partial = caught.value.partial_result
    assert_close(problem(partial.x), partial.fun)


def test_a_checkpoint_that_does_not_fit_is_refused_and_changes_nothing():
    optimizer = qtorch.Optimizer(BOX, algorithm="de", seed=0)
    before, state = optimizer.ask(), optimizer.state_dict()
    for wrong, cause in [
        (qtorch.Optimizer(BOX, algorithm="de", runs=2).state_dict(), "runs: 2 there, 1 here"),
        (qtorch.Optimizer(BOX, algorithm="e4-rq").state_dict(), "algorithm"),
        (qtorch.Optimizer(BOX, algorithm=qtorch.DE(f=0.9)).state_dict(), "other settings"),
        (qtorch.Optimizer([(0, 1)] * 3, algorithm="de").state_dict(), "bounds"),
        (state | {"version": 99}, "version 99"),
        (state | {"notes": torch.zeros(2)}, "damaged"),
        ({}, "not the state_dict"),
    ]:
        with pytest.raises(ValueError, match=cause):
            optimizer.load_state_dict(wrong)
    assert torch.equal(optimizer.ask(), before)


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parent / "data").glob("checkpoint-v*.pt")), ids=lambda path: path.name
)
def test_stored_checkpoints_still_open(path):
    saved = torch.load(path, weights_only=True)
    optimizer = qtorch.Optimizer(BOX, algorithm=saved["algorithm"], runs=2, dtype=torch.float64)
    optimizer.load_state_dict(saved["state"])
    assert_close((optimizer.result().history, optimizer.ask()), (saved["history"], saved["next"]))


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
        qtorch.minimize(sphere, **{"bounds": BOX} | options)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"population": 3}, "at least 4"),
        ({"cr": 1.5}, r"cr must lie in \[0, 1\]"),
        ({"mutation": "pm2"}, "unknown mutation"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(ValueError, match=cause):
        qtorch.QDE(**settings)
