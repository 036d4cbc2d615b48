"""Every operation gives what NumPy or SciPy gives, for ordinary and extreme numbers, on both targets."""

import cmath
import hashlib
import itertools
import math
import warnings

import numpy as np
import pytest
import torch

import qtorch
from qtorch.objectives.compiled import Compiled, pack_rows
from qtorch.tracing.evaluation import in_numpy
from qtorch_kernels import sources
from qtorch_kernels.lanes import column, device_function, lanes, uniform
from qtorch_kernels.mathematics import OPERATIONS
from qtorch_kernels.records import USERS, Objective
from support import DTYPES

# In ulps, beside what an ulp of the operands does to the result.
LOOSER = {"gammaln": 64, "gamma": 64, "erfc": 16, "ndtr": 16, "power": 8}
LOOSER |= dict.fromkeys(("j0", "j1", "i0", "i1", "i0e", "i1e", "digamma", "wofz_real", "wofz_imag"), 16)
# They pass through zero by cancellation, so there they are exact only to an ulp of 1.
CANCELLING = {"sin", "cos", "sinc", "gammaln", "logaddexp", "j0", "j1", "digamma"}
# Their operands are taken as exact, so a reduction of the argument must be too.
EXACT_OPERANDS = {"sin", "cos", "fmod", "remainder", "floor_divide"}


class Table(Compiled):
    """All operations in one kernel. A point's last coordinate chooses one."""

    label = "table"

    def __init__(self):
        self.source = (
            "def evaluate(sample):\n for tile in lanes(0, sample.size):\n  x = column(sample.points, tile)"
        )
        for k, each in enumerate(OPERATIONS.values()):
            operands = ", ".join(f"x[{d}]" for d in range(each.arity))
            self.source += f"\n  if uniform(x[3] == {k}.0): sample.scores.values[tile] = op{k}({operands})"
        scope = {f"op{k}": each.lanes for k, each in enumerate(OPERATIONS.values())}
        sources.execute(
            self.source,
            "<operations>",
            scope := scope | {"column": column, "lanes": lanes, "uniform": uniform},
        )
        name = USERS + hashlib.sha256(self.source.encode()).hexdigest()
        self.objective = Objective(name, device_function(scope["evaluate"]))

    def kernel(self, dtype):
        return self.objective

    def pack(self, runs, dtype, device):
        return pack_rows(np.zeros((1, 1)), runs, dtype, device)


TABLE = Table()


def operands(arity, dtype):
    info, rng = np.finfo(dtype), np.random.default_rng(0)
    special = [
        0,
        1,
        2,
        3,
        0.5,
        0.1,
        8,
        10,
        1000,
        20.5,
        88,
        170,
        700,
        1.7e9,
        1e22,
        info.max,
        info.tiny,
        info.tiny / 64,
        np.inf,
    ]
    special = [np.nan, *special, *np.negative(special)]
    grid = np.array(list(itertools.product(special if arity < 3 else special[::5], repeat=arity)))
    scales = 10.0 ** np.concatenate(
        [rng.uniform(-1, 1.3, (600, arity)), rng.uniform(-1, 1, (300, arity)) * np.log10(info.max)]
    )
    return np.concatenate([grid, scales * rng.uniform(-1, 1, scales.shape)]).astype(dtype)


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_every_operation(dtype, use_target):
    device, kind, wrong = use_target(), str(dtype).removeprefix("torch."), {}
    info = np.finfo(kind)
    for k, (name, operation) in enumerate(OPERATIONS.items()):
        given = operands(operation.arity, kind)
        if name in ("sinc", "gammaln"):  # NumPy's and SciPy's own overflow at the ends
            given = given[((abs(given) >= info.tiny) & (abs(given) < info.max / 4) | (given == 0))[:, 0]]
        if name.startswith("voigt"):  # as exact as wofz's modulus; the tests of fits hold it to SciPy's
            continue
        if name.startswith("wofz"):  # further down it overflows, and an infinity's sign means nothing
            given = given[given[:, 1] > -9]
        points = np.zeros((1, len(given), 4), kind)
        points[0, :, : operation.arity], points[..., 3] = given, k
        with warnings.catch_warnings(action="error"):
            found = TABLE.tabulate(torch.from_numpy(points).to(device))[0].cpu().numpy()
        with np.errstate(all="ignore"):
            exact = given.T.astype(kind if name == "nextafter" else float)
            wanted = np.asarray(in_numpy(name)(*exact), float)
            allowed = info.eps * np.maximum(abs(wanted), name in CANCELLING) + info.tiny
            if name.startswith("wofz"):  # each part is exact to an ulp of the modulus
                allowed += info.eps * np.hypot(in_numpy("wofz_real")(*exact), in_numpy("wofz_imag")(*exact))
            if name == "tan":  # as exact as its sine and cosine
                allowed += info.eps * (1 + wanted**2)
            for d in range(operation.arity * (name not in EXACT_OPERANDS)):
                nudged = exact * (1 + 2 * info.eps * (np.arange(operation.arity) == d))[:, None]
                allowed += np.nan_to_num(abs(in_numpy(name)(*nudged) - wanted), posinf=0) * (
                    name != "nextafter"
                )
            right = (abs(found - wanted) <= LOOSER.get(name, 4) * allowed) & np.isfinite(wanted)
            right |= (found == wanted.astype(kind)) | (np.isnan(found) & np.isnan(wanted))
        if not right.all():
            wrong[name] = [
                (*given[at].tolist(), found[at].item(), wanted[at].item())
                for at in np.flatnonzero(~right)[:4]
            ]
    assert not wrong, "\n".join(map(str, wrong.items()))


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_what_can_be_exact_is(dtype):
    @qtorch.fused
    def zero(x):
        a, b, c, d = x
        exact = math.cos(a) + math.log2(b) + math.log10(c) + math.gamma(d) + b ** (d - 2) + math.hypot(d, 12)
        return exact + math.exp2(d) + np.cbrt(c) + math.cosh(a) + math.exp(a) + math.sin(a) + math.erf(a)

    assert zero(torch.tensor([0, 8, 1000, 5], dtype=dtype)) == 1 + 3 + 3 + 24 + 512 + 13 + 32 + 10 + 1 + 1


def c_library(x):
    a, b, c = x
    if a > 5:  # so that it is compiled for one point at a time, from Numba's calls of the C library
        return 0.0
    total = (
        math.erf(a)
        + math.erfc(b)
        + math.gamma(c)
        + math.lgamma(a)
        + math.sinh(b)
        + math.cosh(c)
        + math.tanh(a)
    )
    total += math.asinh(b) + math.acosh(1 + c) + math.atanh(a) + math.asin(b) + math.acos(c) + math.atan(a)
    total += (
        math.log(a)
        + math.log2(b)
        + math.log10(c)
        + math.log1p(a)
        + math.exp(b)
        + math.expm1(c)
        + math.exp2(a)
    )
    total += (
        math.sin(b) + math.cos(c) + math.tan(a) + math.atan2(a, b) + math.hypot(b, c) + math.sqrt(a) + a**b
    )
    total += (
        math.floor(9 * a) + math.ceil(9 * b) + math.trunc(9 * c) + round(9 * a) + round(b, 2) + a % b + a // c
    )
    total += (
        math.copysign(a, -b)
        + math.ldexp(a, 3)
        + math.frexp(9 * b)[0]
        + math.frexp(9 * b)[1]
        + math.nextafter(a, b)
    )
    total += (
        np.cbrt(a)
        + np.logaddexp(a, b)
        + np.exp2(c)
        + np.rint(a)
        + x.sum()
        + np.sum(x[1:])
        + sum(x)
        + TABLED[77]
    )
    return total + abs(cmath.exp(1j * a) + cmath.log(1j + b) + cmath.sqrt(c - 2j) + (a + 1j) ** b)


TABLED = np.arange(200_000.0)


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
@pytest.mark.filterwarnings("ignore:.*one point at a time")
def test_a_gpu_has_all_that_numba_takes_from_the_c_library(dtype, gpus):
    points = torch.from_numpy(np.random.default_rng(0).uniform(0.1, 0.9, (64, 3))).to(dtype)
    found = qtorch.fused(c_library)(points.cuda()).cpu()
    assert gpus.driver.launches
    np.testing.assert_allclose(
        found, [c_library(x) for x in points.double().numpy()], 20 * torch.finfo(dtype).eps
    )
