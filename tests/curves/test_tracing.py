import math
import re
from functools import partial

import numpy as np
import pytest
import scipy.optimize
import scipy.special
import torch
from numpy.testing import assert_allclose

from curves.models import X
from qtorch import curve_fit
from qtorch.tracing import derivatives, evaluation, symbols
from qtorch_kernels.mathematics import OPERATIONS

TEMPLATE = np.cos(X)


def in_place(x, a, b):
    y = np.zeros_like(x)
    y += a * np.exp(-(x - x.mean()) / b)
    return y


def aliased(x, a, b):
    y = total = np.zeros_like(x)
    y += a * np.exp(-x / b)
    return total + a


def aliased_copy(x, a, b):
    y = total = 0 * x
    y += a * np.exp(-x / b)
    return total + a


def masked(x, a, b):
    y = np.ones(len(x))
    y[x > 1] = a * x[x > 1] ** b
    return y


def gaussian(x, width):
    return np.exp(-0.5 * (x / width) ** 2) / math.sqrt(2 * math.pi * max(width, 0.01) ** 2)


COMPILED = {
    "torch": lambda x, a, b: a * torch.sigmoid(b * torch.sqrt(x)) + (x * b).tanh().clamp(max=0.5),
    "math": lambda x, a, b: a * gaussian(x, b),
    "where": lambda x, a, b: np.where(x * b > 1.1, a * np.log(x * b), a * x) + (x > b) * x**b,
    "erf": partial(lambda x, a, b, base: a * scipy.special.erf(x - b) + base * b, base=TEMPLATE),
    "in place": in_place,
    "Bessel": lambda x, a, b: a * scipy.special.j0(b * x) + scipy.special.i1e(b * x),
    "gamma": lambda x, a, b: x ** (a - 1) * np.exp(-x / b) / scipy.special.gamma(a) / b**a,
    "Voigt": lambda x, a, b: 5 * scipy.special.voigt_profile(3 * x - 6, a / 2, b),
    "Faddeeva": lambda x, a, b: a * scipy.special.wofz((x - 2 + 0.5j) / b).real,
    "modulus": lambda x, a, b: abs(a / (1 + 1j * b * x)),
    "converted": lambda x, a, b: (float(a) / (np.asarray(x, dtype=float) + np.asarray(b))).ravel(),
    "aliased": aliased,
    "masked": masked,
    "normalised": lambda x, a, b: a * np.exp(-x / b) / np.exp(-x / b).sum(),
    "cumulative": lambda x, a, b: a * torch.exp(-torch.relu(x) / b).cumsum(dim=0),
}
PLAIN = {
    "aliased copy": (aliased_copy, "other values"),
    "branch": (lambda x, a, b: a * np.exp(-x / b) if b > 0 else x, "branches"),
    "percentile": (lambda x, a, b: a * np.exp(-x / b) / np.percentile(np.exp(-x / b), 70), "curve by curve"),
    "Airy": (lambda x, a, b: a * scipy.special.airy(b * x)[0], "many curves at once.*airy"),
    "complex": (lambda x, a, b: abs(a * np.arctan(0.5 + 0.1j * b * x)), "arctan on complex"),
}


def in_numpy(model):
    def call(x, *params):
        try:
            return model(x, *params)
        except (TypeError, AttributeError):
            return model(torch.tensor(x), *torch.tensor(params, dtype=torch.float64)).numpy()

    return call


@pytest.mark.parametrize("name", COMPILED | PLAIN)
@pytest.mark.filterwarnings("ignore:divide by zero", "ignore:invalid value")
def test_a_model_fits_as_in_scipy_and_the_result_says_how(name):
    model, cause = PLAIN.get(name) or (COMPILED[name], "exact")
    y = in_numpy(model)(X, 2.0, 1.3) + np.random.default_rng(0).normal(0, 0.005, (3, 21))
    fit = curve_fit(model, X, y, bounds=([0.1, 0.1], [5, 3]), seed=0)
    params, covariance = scipy.optimize.curve_fit(in_numpy(model), X, y[2], [2, 1.3])
    assert_allclose(fit.params[2], params, rtol=1e-5)
    assert_allclose(fit.covariance[2], covariance, rtol=1e-3)
    assert fit.compiled == (name in COMPILED)
    assert re.search(cause, fit.message)


@pytest.mark.parametrize(
    "name", [*(name for name, each in OPERATIONS.items() if each.slopes and name != "stop_gradient"), "clip"]
)
def test_every_function_and_its_slopes(name):
    theirs = np.clip if name == "clip" else evaluation.in_numpy(name)
    graph, count = symbols.Graph((21,)), 3 if name == "clip" else OPERATIONS[name].arity
    x = (X + 0.1) / 4.57 if name.startswith(("log", "sqrt", "rsqrt", "power", "length")) else (X - 2.03) / 2.7
    x = x + 2 if name == "arccosh" else x
    shapes = [x, 0.41 - x / 7, 0.67 + 0 * x][:count]

    def values(params):
        return np.asarray(theirs(*(each * p for each, p in zip(shapes, params, strict=True))), float)

    output = symbols.call(name, *(graph.node("parameter", i) * each for i, each in enumerate(shapes)))
    assert_allclose(
        evaluation.evaluated(graph, [output], np.ones(count), None)[0], values(np.ones(count)), 1e-12, 1e-14
    )
    for step, slope in zip(1e-6 * np.eye(count), derivatives.slopes(graph, output, count), strict=True):
        found = evaluation.evaluated(graph, [slope], np.ones(count), None)[0]
        assert_allclose(found, (values(1 + step) - values(1 - step)) / 2e-6, 1e-6, 1e-8)


def test_every_primitive_in_the_kernel():
    def model(x, a, b):
        u = a * x / 5 - 0.4
        waves = np.arcsin(u) + np.arccos(u / 2) + np.arctan(u) * np.arctan2(u, b) + np.tan(u) + np.tanh(b * u)
        return waves + np.expm1(-u) + np.log1p(abs(u)) + np.floor(b * x + 0.01) / 9 + np.sinc(u) + (x <= b)

    fit = curve_fit(model, X, model(X, 1.1, 0.77), [1.09, 0.7701])
    assert fit.compiled
    assert_allclose(fit.params, [1.1, 0.77], rtol=1e-12)


def test_new_constants_compile_nothing_and_are_heeded(monkeypatch):
    def fitted(gain, x):
        return curve_fit(lambda x, a: gain * a * x + x.mean(), x, 6 * x + x.mean(), [1]).params.item()

    assert fitted(0.3, X / 7) == pytest.approx(20)
    monkeypatch.setattr("qtorch_kernels.compiler.cpu.compile_entry", None)
    assert fitted(0.6, X[:9] / 3) == pytest.approx(10)


def test_a_models_own_error_comes_through():
    with pytest.raises(NameError, match="typo"):
        curve_fit(lambda x, a: a * typo, X, X, [1])  # noqa: F821


def test_a_long_fit_in_python_says_so_once(monkeypatch, caplog):
    def notes():
        return [each for each in caplog.messages if "this fit is slow" in each]

    def model(x, a):
        return scipy.special.expi(a + x)

    monkeypatch.setattr("qtorch.curves.fit._LONG_SECONDS", 1e9)
    curve_fit(model, X, model(X, 1.0), [1.2])
    monkeypatch.setattr("qtorch.curves.fit._LONG_SECONDS", -1.0)
    curve_fit(lambda x, a: a * x, X, X, [2])
    assert not notes()
    for _ in range(2):
        curve_fit(model, X, model(X, 1.0), [1.2])
    assert len(notes()) == 1 and "expi" in notes()[0]
