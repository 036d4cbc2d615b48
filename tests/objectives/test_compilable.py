import io
import itertools
import pickle
import warnings

import numpy as np
import pytest
import torch
from torch import nn

import qtorch
from qtorch import problems

BOX = [(-2, 2)] * 4
QUICK = {"algorithm": "de", "seed": 0, "max_evals": 3200}


def bowl(x):
    return (x - 0.5).square().sum(-1)


@qtorch.compile
def decorated(x):
    return bowl(x)


class Counted:
    def __init__(self, function):
        self.function = function
        self.calls = 0

    def __call__(self, x):
        self.calls += 1
        return self.function(x)


@pytest.fixture(autouse=True)
def no_stray_warning():
    with warnings.catch_warnings(action="error"):
        yield


@pytest.mark.quick
def test_each_run_has_its_own_data_and_the_function_is_not_called_in_the_loop(use_target):
    device = use_target()
    centres = torch.linspace(-1, 1, 16).view(4, 1, 4).to(device)
    function = Counted(lambda x: (x - centres).abs().sum(-1))
    result = qtorch.minimize(qtorch.compile(function), BOX, runs=4, device=device, **QUICK)
    assert (result.x - centres[:, 0]).abs().max() < 1e-2
    assert function.calls < 10


def test_every_algorithm_and_backend(how):
    result = qtorch.minimize(qtorch.compile(bowl), BOX, runs=3, max_evals=600, **how)
    torch.testing.assert_close(result.fun, bowl(result.x))


def test_a_run_does_not_depend_on_the_batch():
    few, many = (qtorch.minimize(qtorch.compile(bowl), BOX, runs=runs, **QUICK) for runs in (1, 40))
    assert torch.equal(few.history[0], many.history[0])


def test_new_values_and_other_runs_compile_nothing_and_are_heeded(monkeypatch):
    state = {"centres": torch.zeros(3, 1, 4), "level": 1.0}
    compiled = qtorch.compile(lambda x: (x - state["centres"]).square().sum(-1) + state["level"])

    def assert_found():
        result = qtorch.minimize(compiled, BOX, runs=len(state["centres"]), **QUICK)
        assert (result.x - state["centres"][:, 0]).abs().max() < 0.02
        assert (result.fun - state["level"]).abs().max() < 1e-4

    assert_found()
    monkeypatch.setattr("qtorch_kernels.compiler.cpu.compile_entry", None)
    state["centres"].numpy()[1] = 1.0  # which torch does not notice
    assert_found()
    state["level"] = 0.37
    assert_found()
    for runs in (1, 4):
        state["centres"] = torch.rand(runs, 1, 4)
        assert_found()


def test_a_change_that_no_probe_would_show_is_heeded():
    pit = torch.tensor(9.0)
    compiled = qtorch.compile(lambda x: bowl(x) - 5 * (bowl(x) < 1e-3) * (pit < 1))
    assert qtorch.minimize(compiled, BOX, **QUICK).fun > -1
    pit.zero_()
    assert qtorch.minimize(compiled, BOX, **QUICK).fun < -4


def test_a_module_is_seen_as_it_is_trained():
    layer = nn.Sequential(nn.Linear(4, 1), nn.Flatten(-2))
    compiled = qtorch.compile(layer)
    for _ in range(2):
        result = qtorch.minimize(compiled, BOX, **QUICK)
        assert torch.equal(result.x.sign(), -layer[0].weight.detach().sign())
        layer[0].weight.data.neg_()


def test_constraints_with_several_values(use_target):
    device = use_target()
    ceilings = torch.tensor([[[0.0, 0.2]], [[0.3, 1.0]]]).to(device)
    below = Counted(lambda x: x[..., :2] - ceilings)
    equal = qtorch.Equality(qtorch.compile(lambda x: x[..., 2:] - x.new_tensor([1.0, -1.0])), 1e-3)
    options = {"runs": 2, "seed": 0, "max_evals": 4000, "device": device}
    result = qtorch.minimize(qtorch.compile(bowl), BOX, constraints=[qtorch.compile(below), equal], **options)
    wanted = torch.tensor([[0, 0.2, 1, -1], [0.3, 0.5, 1, -1]])
    assert (result.x.cpu() - wanted).abs().max() < 1e-2 and not result.violation.any()
    assert below.calls < 10


@pytest.mark.parametrize(
    "kinds", list(itertools.product(["plain", "compiled", "fused"], repeat=2)), ids="-".join
)
def test_it_goes_with_every_other_kind(kinds):
    def long_way(x):
        for _ in range(20):
            x = x * 1.0 + 0.0
        return x

    def made(kind, batched, pointwise):
        return {"plain": batched, "compiled": qtorch.compile(batched), "fused": qtorch.fused(pointwise)}[kind]

    objective = made(kinds[0], lambda x: long_way(x)[..., 0] ** 2, lambda x: x[0] ** 2)
    constraint = made(kinds[1], lambda x: 1 - long_way(x)[..., 0], lambda x: 1 - x[0])
    assert qtorch.minimize(objective, BOX, constraints=constraint, **QUICK).fun == pytest.approx(1, abs=1e-3)


def test_probes_stay_in_each_runs_box():
    bounds = np.array([[(0, 1), (0, 3)], [(5, 6), (-3, 0)]])
    seen = []

    def function(x):
        seen.append(x.detach().clone())
        return bowl(x)

    qtorch.minimize(qtorch.compile(function), bounds, runs=2, integrality=[False, True], **QUICK)
    x = torch.cat(seen, 1).numpy()
    assert ((bounds[:, None, :, 0] <= x) & (x <= bounds[:, None, :, 1])).all() and (x[..., 1] % 1 == 0).all()


NOISE = np.random.default_rng(0)
STEPWISE = {
    "branches on a value.*line \\d+ of test_compilable.py": lambda x: bowl(x) if x.sum() < 1e9 else -bowl(x),
    "mixes runs or points.*with mean": lambda x: bowl(x) + 0 * x.mean(),
    "random numbers": lambda x: bowl(x) + 1e-9 * torch.rand(x.shape[:2]),
    "changes from call to call": lambda x: bowl(x) + 1e-9 * NOISE.random(),
    "no code for .*eig": lambda x: torch.linalg.eigvalsh(torch.diag_embed((x - 0.5) ** 2)).sum(-1),
    "compiled code gives a value": lambda x: bowl(x) * x.shape[1],
    "out of torch": lambda x: bowl(torch.from_numpy(x.numpy())).numpy(),
}


@pytest.mark.parametrize("cause", STEPWISE)
def test_what_it_cannot_take_runs_stepwise_with_one_warning(cause):
    state = torch.get_rng_state()
    with pytest.warns(RuntimeWarning, match=f"runs stepwise.*{cause}") as caught:
        result = qtorch.minimize(qtorch.compile(STEPWISE[cause]), BOX, runs=3, **QUICK)
    assert len(caught) == 1 and caught[0].filename == __file__
    torch.set_rng_state(state)
    plain = qtorch.minimize(STEPWISE[cause], BOX, runs=3, **QUICK)
    assert torch.equal(result.x, plain.x) or "changes" in cause


def test_a_function_that_changes_during_the_search_is_found_out():
    def function(x):
        return bowl(x) + (counted.calls > 5)

    counted = Counted(function)
    with pytest.warns(RuntimeWarning, match="stepwise in torch"):
        assert qtorch.minimize(qtorch.compile(counted), BOX, **QUICK).fun >= 1


def test_a_large_network_runs_in_torch(caplog):
    network = nn.Sequential(nn.Linear(4, 512), nn.Tanh(), nn.Linear(512, 512), nn.Linear(512, 1))
    options = QUICK | {"max_evals": 320}
    result = qtorch.minimize(qtorch.compile(network), BOX, **options)
    assert torch.equal(result.x, qtorch.minimize(network, BOX, **options).x)
    assert any("runs in torch" in each for each in caplog.messages)


def test_errors_are_those_of_the_plain_function():
    with pytest.raises(ValueError, match="returned shape"):
        qtorch.minimize(qtorch.compile(lambda x: x), BOX)
    with pytest.raises(NameError, match="typo"):
        qtorch.minimize(qtorch.compile(lambda x: typo), BOX)  # noqa: F821
    with pytest.raises(ValueError, match="bool"):
        qtorch.minimize(decorated, BOX, constraints=qtorch.compile(lambda x: x[..., 0] < 0))
    for wrong in (3, qtorch.pointwise(sum)):
        with pytest.raises(ValueError, match="compile takes a torch function"):
            qtorch.compile(wrong)
    assert qtorch.compile(decorated) is decorated


def test_a_float32_search_of_values_that_it_cannot_tell_apart_is_warned_of():
    with pytest.warns(RuntimeWarning, match="differ by only"):
        qtorch.minimize(qtorch.compile(lambda x: bowl(x).double() + 1e8), BOX, **QUICK)


def test_in_a_sweep_that_is_resumed(tmp_path):
    function = Counted(bowl)
    options = {"runs": 4, "seed": 0, "max_evals": 3200}
    listed = [problems.custom(decorated, BOX), problems.custom(qtorch.compile(function), BOX, name="other")]
    study = qtorch.sweep(["de", "aqde"], listed, **options)
    assert study.table()["error"].max() < 1e-4 and function.calls < 20
    for _ in range(2):
        stored = qtorch.sweep("de", listed[:1], out=tmp_path / "study", **options)
    assert len(stored.table()) == 4
    with pytest.warns(RuntimeWarning, match="runs stepwise") as caught:
        qtorch.sweep(
            ["de", "pso"], problems.custom(qtorch.compile(next(iter(STEPWISE.values()))), BOX), **options
        )
    assert len(caught) == 1


def test_it_is_pickled():
    x = torch.rand(2, 3, 4)
    for compiled in (decorated, qtorch.compile(bowl), qtorch.compile(nn.Linear(4, 1))):
        torch.save(compiled, stored := io.BytesIO())
        stored.seek(0)
        for copy in (torch.load(stored, weights_only=False), pickle.loads(pickle.dumps(compiled))):
            assert type(copy) is type(compiled) and torch.equal(copy(x), compiled(x))


# Calls on tensors.

FIRST, SECOND = torch.triu_indices(24, 24, 1)


def pairs(x):
    return (x[..., FIRST] - x[..., SECOND]).square().add(1).reciprocal().sum(-1)


def many_points(*shape):
    return torch.rand(*shape, 24, dtype=torch.float64, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("shape", [(), (5,), (2, 3), (2, 3, 4), (9000,), (3, 3000)], ids=str)
def test_it_is_called_as_the_function_is_and_autograd_goes_through(shape):
    largest = []
    compiled = qtorch.compile(lambda x: largest.append(x.numel()) or pairs(x))
    x = many_points(*shape).requires_grad_()
    weights = torch.rand(shape, dtype=torch.float64)
    compiled(x)
    largest.clear()
    found, wanted = (each(x * 2) * weights for each in (compiled, pairs))
    assert (max(largest) < x.numel()) == (x.numel() > 1e5)  # which shows that the kernel did the work
    torch.testing.assert_close(found, wanted)
    torch.testing.assert_close(*(torch.autograd.grad(each.sum(), x) for each in (found, wanted)))
    torch.testing.assert_close(compiled(x.detach()), pairs(x.detach()))


def test_second_derivatives_transforms_and_parameters_are_left_to_torch():
    x = many_points(9000).requires_grad_()
    scale = torch.ones(24, dtype=torch.float64, requires_grad=True)

    def derivatives(wrap):
        (slopes,) = torch.autograd.grad(wrap(pairs)(x).sum(), x, create_graph=True)
        return (
            torch.autograd.grad(slopes.square().sum(), x),
            torch.func.grad(lambda y: wrap(pairs)(y).sum())(x.detach()),
            torch.autograd.grad(wrap(lambda y: pairs(y * scale))(x).sum(), scale),
        )

    torch.testing.assert_close(derivatives(qtorch.compile), derivatives(lambda function: function))


def test_a_derivative_of_the_users_own_is_kept():
    class Straight(torch.autograd.Function):
        forward = staticmethod(lambda context, x: x.round())
        backward = staticmethod(lambda context, slopes: slopes)

    x = many_points(9000).requires_grad_()

    def function(x):
        return pairs(Straight.apply(5 * x))

    found, wanted = (torch.autograd.grad(each(x).sum(), x) for each in (qtorch.compile(function), function))
    torch.testing.assert_close(found, wanted)


def test_one_compiled_function_may_call_another():
    outer = qtorch.compile(lambda x: 2 * decorated(x))
    assert qtorch.minimize(outer, BOX, **QUICK).fun < 1e-4
