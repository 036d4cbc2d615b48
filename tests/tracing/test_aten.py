"""torch's operations give in a kernel what they give in torch, and so do their gradients."""

import linecache
import math

import pytest
import torch
import torch.nn.functional as F
from torch import nn

from qtorch import quaternion
from qtorch.tracing import UntraceableError

from .comparing import DIM, RUNS, assert_as_torch, assert_close, points, traced

GENERATOR = torch.Generator().manual_seed(0)


def normal(*shape):
    return torch.randn(shape, dtype=torch.float64, generator=GENERATOR)


def module(make):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return make().double().eval()


VECTOR, MATRIX, WIDE, TABLE = normal(DIM), normal(DIM, DIM), normal(DIM, 23), normal(9)
OWN, OWN_MATRIX = normal(RUNS, 1, DIM), normal(RUNS, DIM, 11)
PAIRS = torch.triu_indices(DIM, DIM, 1)
PICKS = torch.tensor([4, 0, 0, 3, 5, 1, 4])
OWN_PICKS = torch.randint(DIM, (RUNS, 1, 3), generator=GENERATOR)
NETWORK = module(
    lambda: nn.Sequential(nn.Linear(DIM, 9), nn.LayerNorm(9), nn.SiLU(), nn.Dropout(), nn.Linear(9, 2))
)
NORMED = module(lambda: nn.BatchNorm1d(DIM))
CONVOLUTION = module(lambda: nn.Conv1d(2, 3, 2, padding=1, stride=2))
CELL = module(lambda: nn.GRUCell(2, 5))


def square(x):
    return x[..., :, None] * x.flip(-1)[..., None, :] + MATRIX


def written_in_place(x):
    y = torch.zeros(*x.shape[:2], 9, dtype=x.dtype)
    y[..., 1:7] = x
    view = y[..., ::2]
    view *= 3
    y[..., 0] += x.sum(-1)
    y[..., PICKS[:2]] = x[..., :2]
    y[y < -1] = 0.25
    return y.clamp_(max=2)


def constant_changes_after_use(x):
    weights = torch.ones(DIM, dtype=x.dtype)
    first = x * weights
    weights += VECTOR
    return first * weights


def without_gradient(x):
    with torch.no_grad():
        scale = x.abs().sum(-1, keepdim=True)
    return x / scale + x * x.detach() + F.mish(x.detach())


def recurrent(x):
    state = None
    for pair in x.flatten(0, 1).split(2, -1):
        state = CELL(pair, state)
    return state.unflatten(0, x.shape[:2])


def pendulum(x):
    angle, speed, loss = x[..., 0], x[..., 1], 0
    for step in range(150):
        speed = speed - 0.01 * (angle.sin() * x[..., 2] + 0.1 * speed)
        angle = angle + 0.01 * speed
        loss = loss + (angle - OWN[..., step % DIM]) ** 2 / (step + 1)
    return loss


def diffusion(x):
    heat, path = torch.cat((x, x * x), -1), []
    for _ in range(120):
        heat = (
            heat + 0.1 * (heat.roll(1, -1) + heat.roll(-1, -1) - 2 * heat) - 0.01 * heat.tanh() * x[..., :1]
        )
        path.append(heat[..., 3])
    return torch.stack(path, -1)


def delayed(x):
    past = list(x.unbind(-1))
    for _ in range(200):
        past.append(0.9 * past[-1] + 0.2 * past[-5].sin())
    return past[-1] + past[100]


def turned(x):
    state = x[..., :3]
    for _ in range(60):
        state = (state @ MATRIX[:3]).tanh() @ MATRIX[:, :3] * 0.3 + x[..., 3:]
    return state


UNARY = "sin cos tan exp expm1 exp2 sinh cosh tanh asinh atan erf erfc sigmoid abs neg square sign floor ceil"
UNARY += " round trunc frac relu sinc deg2rad reciprocal"
POSITIVE = "sqrt rsqrt log log1p log2 log10 lgamma i0"
ACTIVATIONS = "gelu silu elu selu celu softplus mish leaky_relu hardtanh relu6 hardswish softsign logsigmoid"
ACTIVATIONS += " tanhshrink softshrink hardshrink"

FUNCTIONS = {
    "unary": lambda x: torch.cat([getattr(torch, name)(x) for name in UNARY.split()], -1),
    "positive": lambda x: torch.cat([getattr(torch, name)(x.abs() + 0.1) for name in POSITIVE.split()], -1),
    "inverse": lambda x: (x / 2).asin() + (x / 3).acos() + (x / 2).atanh() + (x.abs() + 1.1).acosh(),
    "activations": lambda x: torch.cat([getattr(F, name)(x) for name in ACTIVATIONS.split()], -1),
    "tanh gelu": lambda x: F.gelu(x, approximate="tanh") + F.glu(x).sum(-1, keepdim=True),
    "binary": lambda x: (
        x.atan2(VECTOR) + x.hypot(OWN) + x.maximum(VECTOR) + torch.min(x, -x.flip(-1)) + x % 0.7
    ),
    "scalars": lambda x: (2 - x) / 3 + 1.5 / (3 + x) + 2**x + x.sub(VECTOR, alpha=0.3) + x.fmod(0.6),
    "powers": lambda x: (
        x**2 + x**3 + x**-2 + x**0 + x.abs() ** 0.5 + x.abs() ** 1.5 + x.abs() ** VECTOR.abs()
    ),
    "division": lambda x: x.div(0.3, rounding_mode="floor") + x.div(0.3, rounding_mode="trunc"),
    "ternary": lambda x: x.addcmul(x, VECTOR, value=2) + x.lerp(OWN, 0.3) + x.addcdiv(x, VECTOR),
    "clamps": lambda x: x.clamp(-1, 0.5) + x.clamp(min=VECTOR) + x.clamp_max(0) + x.log().nan_to_num(3.0),
    "where": lambda x: torch.where((x > 0) & ~(x > OWN) | (x < -1), x, 0.5) + x.masked_fill(VECTOR > 0, 2),
    "truths": lambda x: (
        ((x > 0) + (x > 1)) * x + (x > 0).sum(-1, True) + (x > 1).any(-1, True) + (x < 1).all(-1, True)
    ),
    "xor": lambda x: ((x > 0) ^ (x > 1)) * x + x.isfinite() + x.log().isnan(),
    "integers": lambda x: (3 * x).long() * x + (3 * x).int() // 2 + (3 * x).long() % 2,
    "losses": lambda x: (
        F.smooth_l1_loss(x, OWN.expand_as(x), reduction="none") + F.mse_loss(x, -x, reduction="none")
    ),
    "views": lambda x: (
        x.view(RUNS, -1, 2, 3).transpose(-1, -2).reshape(x.shape) * x.unfold(-1, 6, 1)[..., 0, :]
    ),
    "merged axes": lambda x: (
        (x.reshape(-1, 3).cumsum(1) @ MATRIX[:3]).view(*x.shape[:2], -1)
        + x.flatten().sin().view_as(x)[..., :1]
    ),
    "points first": lambda x: (x.permute(2, 1, 0).contiguous().cumprod(0) * OWN.permute(2, 1, 0)).permute(
        2, 1, 0
    ),
    "slices": lambda x: (
        x[..., 1::2] * x[..., :3] + x.narrow(-1, 2, 3) + x.chunk(2, -1)[1] + x[..., 0:0].sum(-1, True)
    ),
    "joins": lambda x: torch.cat((x, OWN.expand_as(x), torch.stack((x, x.exp()), 2).flatten(2)), -1),
    "moves": lambda x: (
        x.roll(2, -1) * x.flip(-1) + x.repeat(1, 1, 2)[..., 3:9] + x.repeat_interleave(2, -1)[..., :6]
    ),
    "pads": lambda x: (
        F.pad(x, (2, -1), value=0.5) * F.pad(x, (1, 0), "reflect") * F.pad(x, (0, 1), "circular")
    ),
    "indices": lambda x: x[..., PICKS] * x.index_select(-1, PICKS.flip(0)) + x[..., VECTOR > 0].sum(-1, True),
    "pairs": lambda x: square(x)[..., PAIRS[0], PAIRS[1]] / (x[..., PAIRS[0]] - x[..., PAIRS[1]] + 5),
    "gathers": lambda x: (
        x.gather(-1, PICKS.expand(*x.shape[:2], -1))[..., :3] * x.take_along_dim(OWN_PICKS, -1)
    ),
    "scatters": lambda x: (
        x.index_add(-1, PICKS[:6], x * x) + x.scatter_add(-1, PICKS[1:].expand_as(x), x.sin())
    ),
    "tables": lambda x: (
        TABLE[(2 * x).long()] * x + MATRIX[x.abs().long(), (x + 2).long()] + MATRIX[x[..., 0].long()]
    ),
    "triangles": lambda x: (
        square(x).triu(1).sum(-1) + square(x).tril().sum(-2) + square(x).diagonal(0, -1, -2)
    ),
    "diagonal": lambda x: (torch.diag_embed(x) + MATRIX).square().sum(-1),
    "reductions": lambda x: square(x).sum((-1, -2)) + x.mean(-1) + x.prod(-1) + square(x).mean(-2).amax(-1),
    "moments": lambda x: x.var(-1) + x.std(-1, correction=0) + x.logsumexp(-1) + x.median(-1).values,
    "extremes": lambda x: x.max(-1).values * x.argmin(-1) + x.min(-1).indices + square(x).amin((-1, -2)),
    "ties": lambda x: (
        x.clamp(max=0.5).amax(-1) + (x * 0).norm(dim=-1) + (x * 0).abs().sum(-1) + x.maximum(x).sum(-1)
    ),
    "scans": lambda x: (
        x.cumsum(-1) * x.cumprod(-1) + x.logcumsumexp(-1) + x.cummax(-1).values + x.cummin(-1).indices
    ),
    "differences": lambda x: x.diff(2) + torch.trapezoid(x, VECTOR)[..., None],
    "sorting": lambda x: x.sort().values * x.argsort(descending=True) + x.topk(3).values.sum(-1, True),
    "tour": lambda x: MATRIX[x.argsort(), x.argsort().roll(1, -1)],
    "softmax": lambda x: x.softmax(-1) * x.log_softmax(-1) + square(x).softmax(-2)[..., 0],
    "norms": lambda x: (
        sum(x.norm(p, dim=-1) for p in (1, 2, 3, math.inf)) + torch.linalg.matrix_norm(square(x))
    ),
    "distances": lambda x: (
        F.normalize(x, dim=-1)[..., 0] + F.cosine_similarity(x, OWN, -1) + F.pairwise_distance(x, OWN)
    ),
    "cdist": lambda x: torch.cdist(x, MATRIX[:4]) + torch.cdist(x, OWN, p=1),
    "atoms": lambda x: torch.cdist(x.unflatten(-1, (3, 2)), x.unflatten(-1, (3, 2))).flatten(2),
    "matrices": lambda x: (
        (x @ WIDE).tanh() @ WIDE.T + (MATRIX @ x[..., None])[..., 0] + (x @ VECTOR)[..., None]
    ),
    "own matrices": lambda x: x @ OWN_MATRIX + torch.einsum("rnd,rdk->rnk", x * x, OWN_MATRIX),
    "both computed": lambda x: (square(x) @ square(x).mT).flatten(2),
    "einsum": lambda x: torch.einsum("rni,ij,rnj->rn", x, MATRIX, x) + torch.einsum("...ii", square(x)),
    "cross": lambda x: torch.linalg.cross(x[..., :3], x[..., 3:]) + torch.linalg.vecdot(x, OWN)[..., None],
    "network": NETWORK,
    "batch norm": lambda x: NORMED(x.flatten(0, 1)).view_as(x),
    "convolution": lambda x: CONVOLUTION(x.reshape(-1, 2, 3)).view(*x.shape[:2], -1),
    "recurrent": recurrent,
    "complex": lambda x: (
        ((x + 1j * VECTOR) ** 2 / (2j + x.flip(-1)) * torch.exp(1j * x).conj()).sum(-1).abs()
    ),
    "complex parts": lambda x: torch.view_as_real(torch.polar(x.abs(), x.flip(-1)).sqrt().log()).flatten(2),
    "complex views": lambda x: (
        torch.view_as_complex(x.unflatten(-1, (3, 2))).conj().imag * (x[..., 3:] + 1j).angle()
    ),
    "complex matrices": lambda x: (torch.complex(x, x * x) @ torch.complex(MATRIX, MATRIX.T)).sin().real,
    "rotations": lambda x: quaternion.rotate(x[..., None, :4], MATRIX[:, :3]).flatten(2),
    "quaternions": lambda x: quaternion.to_rotvec(
        quaternion.slerp(x[..., :4], quaternion.inverse(x[..., 2:]), 0.3)
    ),
    "from matrices": lambda x: quaternion.from_matrix(
        quaternion.to_matrix(quaternion.from_rotvec(x[..., :3]))
    ),
    "polar form": lambda x: quaternion.from_polar(*quaternion.to_polar(quaternion.to_xyzw(x[..., :4]))),
    "in place": written_in_place,
    "changing constant": constant_changes_after_use,
    "own input": lambda x: x.mul_(2).sin(),
    "detached": without_gradient,
    "constant": lambda x: torch.ones_like(x) * OWN,
    "pendulum": pendulum,
    "diffusion": diffusion,
    "delayed": delayed,
    "turned": turned,
}


def as_scores(function):
    """Each output has another weight, so that none can stand in for another."""

    def scores(x):
        values = function(x).reshape(*x.shape[:2], -1)
        return (values * torch.arange(values.shape[-1], dtype=x.dtype, device=x.device).cos()).sum(-1)

    return scores


@pytest.mark.parametrize("name", FUNCTIONS)
def test_values_and_gradients(name):
    assert_as_torch(as_scores(FUNCTIONS[name]), gradient=name not in ("division", "changing constant"))


@pytest.mark.parametrize("name", ["pairs", "tables", "network", "pendulum", "diffusion", "delayed", "turned"])
def test_many_values_with_no_gradient(name):
    x = points(33)
    found = traced(FUNCTIONS[name], as_constraint=True).scores(x).constraints
    assert_close(found, FUNCTIONS[name](x).view_as(found), 1e-9)


@pytest.mark.parametrize("name", ["pendulum", "diffusion", "delayed", "turned"])
def test_a_long_python_loop_is_a_loop_again(name):
    code = traced(as_scores(FUNCTIONS[name]), with_gradient=True).plan.code
    assert len(linecache.getlines(f"<{code.name}>")) < 1500


@pytest.mark.parametrize("runs", [1, 2, 3, 23])
def test_the_code_is_the_same_for_any_runs_and_data(runs):
    def made(runs):
        own, scale = normal(runs, 1, 23), float(normal(1))
        return lambda x: (scale * (x @ WIDE - own).abs()).sum(-1)

    assert traced(made(runs), runs).plan.code.name == traced(made(7), 7).plan.code.name
    assert_as_torch(made(runs), runs=runs)


def test_float64_inside_a_float32_search_keeps_its_digits(use_target):
    device = use_target()
    times = (1.7e9 + torch.arange(12, dtype=torch.float64) / 7).to(device)

    def phases(x):
        return ((times + x[..., :1]).sin().softmax(-1) * x[..., 1:2]).square().sum(-1)

    assert_as_torch(phases, tolerance=2e-5, dtype=torch.float32, device=device)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)
def test_every_kind_of_step_on_a_gpu(dtype, use_gpu):
    device = use_gpu()
    table, wide, own = (each.to(device, dtype) for each in (TABLE, WIDE, OWN))
    first, second = PAIRS.to(device)

    def everything(x):
        state = x[..., 0]
        for step in range(80):
            state = 0.9 * state + 0.1 * (state * x[..., 1] + own[..., step % DIM]).tanh()
        pairs = (x[..., first] - x[..., second]).square().sum(-1)
        return state + pairs + (x @ wide).softmax(-1).amax(-1) + (table[x.abs().long()] * x).sum(-1)

    assert_as_torch(
        everything, tolerance=1e-5 if dtype == torch.float32 else 1e-9, dtype=dtype, device=device
    )


def branches(x):
    if x.sum() > 0:
        return x.sum(-1)
    return -x.sum(-1)


COUNTER = torch.zeros(1)
REFUSED = {
    "branches on a value.*`if x.sum": branches,
    "mixes runs or points.*with mean.*x.mean\\(0": lambda x: (x - x.mean(0)).sum(-1),
    "mixes runs or points.*with amax": lambda x: x.amax((1, 2), keepdim=True)[..., 0].expand(x.shape[:2]),
    "mixes runs or points.*with sub": lambda x: (x - x[:1]).sum(-1),
    "mixes runs or points.*with flip": lambda x: x.flip(1).sum(-1),
    "mixes runs or points.*with bmm": lambda x: (x @ x.mT).sum(-1),
    "mixes runs or points.*with add": lambda x: (x + x.transpose(0, 2)).sum(-1),
    "mixes runs or points.*in what it returns": lambda x: x.sum(-1).T.reshape(x.shape[:2]),
    "differs from point to point": lambda x: x.sum(-1) + torch.arange(x.shape[1]),
    "random numbers with randn_like": lambda x: (x + torch.randn_like(x)).sum(-1),
    "random numbers with rand": lambda x: x.sum(-1) + torch.rand(()),
    "no code for .*svd.*line \\d+ of test_aten.py": lambda x: torch.linalg.svdvals(square(x)).sum(-1),
    "out of torch, with numpy": lambda x: torch.from_numpy(x.numpy().sum(-1)),
    "out of torch, with tolist": lambda x: x.sum(-1) * (x.tolist()[0][0][0] < 9),
    "outlives the call": lambda x: x.sum(-1) + 0 * COUNTER.add_(1),
    "selects by a mask": lambda x: x[x < 9].view_as(x).sum(-1),
    "computes in torch.float16": lambda x: x.half().sum(-1),
    "bits of a value": lambda x: x.view(torch.int64).sum(-1),
    "on integers": lambda x: (x.long() & 3).sum(-1),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_taken_is_named(message):
    with pytest.raises(UntraceableError, match=message):
        traced(REFUSED[message])


def test_it_is_recorded_in_inference_mode_too():
    with torch.inference_mode():
        assert_as_torch(as_scores(NETWORK), gradient=False)
