"""The host's code on a GPU: devices, streams and waits."""

import copy

import numpy as np
import pytest
import torch
from scipy.optimize import LinearConstraint
from torch import nn
from torch.testing import assert_close

import qtorch
from qtorch import convex, quaternion
from qtorch.problems import bbob, custom
from support import OnePlusLambda, same, sphere

BOX = [(-1, 1)] * 8
OPTIONS = {"algorithm": "de", "runs": 3, "seed": 0, "max_generations": 6, "dtype": torch.float64}
KINDS = {
    "plain": {},
    "the default's strategy": {"algorithm": "aqde-es"},
    "one point at a time": {"algorithm": "qhs"},
    "a large population": {"algorithm": qtorch.DE(population=100), "max_evals": 650},
    "the reference": {"backend": "torch", "bounds": [qtorch.UnitQuaternion(), *BOX[4:]]},
    "a user's algorithm": {"algorithm": OnePlusLambda()},
    "constraints": {
        "constraints": [LinearConstraint(np.ones((1, 8)), 1, 2), qtorch.Equality(lambda x: x[..., 0], 0.5)],
        "x0": [0.2] * 8,
    },
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_host_never_waits_in_a_stepwise_generation(kind, gpus):
    options, waits = {"bounds": BOX} | OPTIONS | KINDS[kind], []

    def fun(x):
        waits.append(len(gpus.waits))
        return sphere(x)

    found = qtorch.minimize(fun, device="cuda:1", progress=True, **options)
    assert len(waits) > 5 and gpus.waits[waits[1] : waits[-1]] == []
    assert found.x.device == found.history.device == found.best.x.device == torch.device("cuda:1")
    assert_close(found.x.cpu(), qtorch.minimize(sphere, **options).x)


def test_with_short_steps_the_host_seldom_waits(gpus):
    """Only to learn how much of the budget they have left. The state grows without a wait."""
    waits = []

    def fun(x):
        waits.append(len(gpus.waits))
        return (x * x - (9 * x).cos()).sum(-1)

    qtorch.minimize(fun, BOX[:2], device="cuda", progress=True, runs=2, seed=0, max_generations=150)
    assert waits[150] == waits[1] and len(set(waits)) < len(waits) / 8


def test_a_target_costs_one_wait_in_each_generation(gpus):
    optimizer = qtorch.Optimizer(BOX, target=-1, device="cuda", **OPTIONS)
    optimizer.tell(sphere(optimizer.ask()))
    gpus.waits.clear()
    optimizer.tell(sphere(optimizer.ask()))
    assert len(gpus.waits) == 1


@pytest.mark.gpu
def test_torch_sees_no_wait_either():
    optimizer = qtorch.Optimizer(BOX, device="cuda", backend="kernels", **OPTIONS)
    torch.cuda.set_sync_debug_mode("error")
    try:
        while not optimizer.done:
            optimizer.tell(sphere(optimizer.ask()))
    finally:
        torch.cuda.set_sync_debug_mode("default")
    assert optimizer.result().success.all()


@pytest.mark.parametrize("backend", ["kernels", "torch"])
def test_the_caller_may_change_streams_between_calls(backend, use_gpu):
    options = OPTIONS | {"device": use_gpu(), "backend": backend}
    wanted, optimizer = qtorch.minimize(sphere, BOX, **options), qtorch.Optimizer(BOX, **options)
    while not optimizer.done:
        with torch.cuda.stream(torch.cuda.Stream()):
            optimizer.tell(sphere(optimizer.ask()))
    assert same(optimizer.result(), wanted)
    with torch.cuda.stream(torch.cuda.Stream()):
        dropped = qtorch.Optimizer(BOX, **options)
    dropped.tell(sphere(dropped.ask()))
    del dropped  # with its kernels still queued


def test_kernels_go_to_the_current_stream_of_their_own_device(gpus):
    ours, other = torch.cuda.Stream(1), torch.cuda.Stream(0)
    with torch.cuda.stream(ours), torch.cuda.stream(other):
        for fun in (sphere, bbob(1, 8)):
            qtorch.minimize(fun, BOX, device="cuda:1", **OPTIONS)
        bbob(1, 8)(torch.zeros(8, dtype=torch.float64, device="cuda:1"))
    assert {(launch.device, launch.stream) for launch in gpus.driver.launches} == {(1, ours.cuda_stream)}


def test_arguments_and_values_from_any_device(use_gpu):
    device = use_gpu()
    box, seen = torch.tensor(BOX, dtype=torch.float64, device=device), []
    options = OPTIONS | {"x0": box[:, 0], "max_evals": torch.tensor([50, 99, 200], device=device)}
    options |= {"algorithm": qtorch.DE(f=torch.full((3,), 0.5, device=device)), "callback": seen.append}
    wanted = qtorch.minimize(sphere, box, **options)
    for fun in (lambda x: sphere(x.cpu()), lambda x: sphere(x).tolist(), qtorch.pointwise(lambda x: x @ x)):
        found = qtorch.minimize(fun, box, constraints=lambda x: -torch.ones(x.shape[:2]), **options)
        assert_close(found.x, wanted.x)
    assert wanted.x.is_cuda and seen[0].fun.is_cuda and wanted.message == ["spent its budget"] * 3


def test_a_users_compiled_objective_with_data_on_the_device(use_gpu):
    distance = qtorch.fused(lambda x, goal: (x[0] - goal[0]) ** 2 + abs(x[1] - goal[1]))
    goals, options = (
        torch.tensor([[0.5, 0], [-0.2, 0.1], [0, 0.9]]).double(),
        OPTIONS | {"backend": "kernels"},
    )
    wanted, device = qtorch.minimize(distance.with_data(goals), BOX[:2], **options), use_gpu()
    found = qtorch.minimize(distance.with_data(goals.to(device)), BOX[:2], **options)
    assert found.x.is_cuda
    assert_close(found.x.cpu(), wanted.x)


def test_a_sweep_on_two_devices(gpus):
    arguments = ["de", OnePlusLambda()], [bbob(1, 2), bbob(21, 2), custom(sphere, BOX)]
    wanted, found = (
        qtorch.sweep(*arguments, runs=8, max_generations=3, device=device).table()
        for device in ("cpu", ["cuda:0", "cuda:1"])
    )
    np.testing.assert_allclose(found["error"], wanted["error"], rtol=1e-9)
    assert {launch.device for launch in gpus.driver.launches} == {0, 1}


def network():
    torch.manual_seed(0)
    model = nn.Sequential(nn.Linear(3, 5), nn.BatchNorm1d(5), nn.Tanh(), nn.Linear(5, 1)).double()
    return model, torch.randn(9, 3).double(), torch.randn(9, 1).double()


@pytest.mark.parametrize("optimizer", ["adamw", "sgd"])
def test_copies_train_on_the_device_without_a_wait(optimizer, gpus):
    def trained(model, x, y):
        copies = qtorch.Copies(model, optimizer, lr=torch.tensor([0.01, 0.1], device=x.device))
        gpus.waits.clear()
        losses = torch.stack([copies.step(nn.functional.mse_loss, x, y) for _ in range(3)])
        assert not gpus.waits
        return losses, copies.evaluate(nn.functional.mse_loss, x, y), copies(x), copies.module(1)(x)

    found = trained(*(each.cuda() for each in network()))
    assert all(each.is_cuda for each in found)
    assert_close([each.cpu() for each in found], trained(*network()))


def test_fit_module(use_gpu):
    def fitted(model, x, y):
        result = qtorch.fit_module(
            model, lambda net: (net(x) - y).abs().mean(), algorithm="de", seed=0, max_evals=150
        )
        assert result.x.device == x.device == model[0].weight.device
        return model[0].weight.detach().cpu()

    wanted, device = fitted(*network()), use_gpu()
    assert_close(fitted(*(copy.deepcopy(each).to(device) for each in network())), wanted)


def test_convex_and_quaternion(use_gpu):
    def solved(device):
        torch.manual_seed(0)
        a, y, q = (torch.randn(*shape, 4).double().to(device) for shape in ((6, 3), (2, 6), (3,)))
        misfit, short = convex.LeastSquares(a, y[0]), {"max_iter": 40, "tol": 0.5}
        found = [
            convex.least_squares(a, y, convex.Ball([0.1, 9.0], q), rho=[1, 2], **short).q,
            convex.least_squares(a, y, convex.Affine(a[:1], y[0, :1]), solver="gradient", **short).q,
            convex.basis_pursuit(a, y, [0.1, 0.2], **short).q,
            convex.admm(misfit, convex.L1(0.1), a, a, y, **short).history.objective,
            convex.gradient_descent(misfit, q, max_iter=5).q,
            convex.kkt(misfit, q, inequalities=lambda x: x[..., 0], nu=[1, 2, 3]).stationarity,
            convex.hr_gradient(misfit, q, [0, 1, 0, 0]),
            quaternion.from_polar(*quaternion.to_polar(quaternion.from_matrix(quaternion.to_matrix(q)))),
        ]
        assert {each.device.type for each in found} == {device}
        return [each.cpu() for each in found]

    wanted = solved("cpu")
    assert_close(solved(use_gpu()), wanted)
