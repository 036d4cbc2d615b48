"""Complex arithmetic in a traced model, beside NumPy's and SciPy's."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import optimize, special

from qtorch import curve_fit, tracing

X = np.linspace(0.2, 2.9, 13)
OMEGA = np.geomspace(0.1, 1e5, 31)  # an odd count, so that the parts meet inside a block
FORMULAS = {
    "arithmetic": lambda z, w: (z + 2) * (1j - w) / (z - w * 1j) - 3 / z + np.conj(-z) * w.real + w.imag,
    "powers": lambda z, w: z**3 + w**-2 + z**0 + z**0.7 + z**w + 2**z + np.square(w) + (1j * X) ** z.real,
    "roots": lambda z, w: np.sqrt(z) + np.sqrt(-w) + np.log(z * w) + np.exp(w) + np.exp(1j * z.real),
    "hyperbolic": lambda z, w: np.tanh(z) + np.sinh(w) * np.cosh(z) + np.tanh(900 * z),
    "circular": lambda z, w: np.sin(z) * np.cos(w),
    "polar": lambda z, w: abs(z) + 1j * np.angle(w) + np.angle(z.real - 1) + np.real(w) - np.imag(z.real),
    "Faddeeva": lambda z, w: special.wofz(z) + special.wofz(w) + special.wofz(z.real),
}


def assert_traces(function, params, tolerance=1e-12):
    """Its values, and its slopes beside central differences."""
    graph, params = tracing.Graph(X.shape), np.array(params, float)
    parts = graph.parts_of(function(*(graph.node("parameter", i) for i in range(len(params)))))
    real, imag = (
        np.broadcast_arrays(
            X, *tracing.evaluated(graph, [part, *tracing.slopes(graph, part, len(params))], params, None)
        )[1:]
        for part in map(graph.of, parts)
    )
    value, *slopes = np.array(real) + 1j * np.array(imag)
    assert_allclose(value, function(*params), rtol=tolerance)
    for step, slope in zip(1e-6 * np.eye(len(params)), slopes, strict=True):
        difference = (function(*params + step) - function(*params - step)) / 2e-6
        assert_allclose(slope, difference, rtol=1e-5, atol=1e-8 * abs(value).max())


@pytest.mark.parametrize("name", FORMULAS)
def test_values_and_slopes(name):
    assert_traces(lambda a, b: FORMULAS[name](a * X + 1j * b, b - 0.5j * a * X), [0.8, 0.6])


@pytest.mark.parametrize(("sigma", "gamma"), [(1, 1), (0.05, 0.4), (1e-3, 2), (1e-5, 0.3), (3, 1e-3)])
def test_the_voigt_profile_from_a_gaussian_to_a_lorentzian(sigma, gamma):
    assert_traces(lambda centre, s, g: special.voigt_profile(X - centre, s, g), [0.1, sigma, gamma])


def test_a_voigt_line_may_end_as_a_lorentzian(use_target):
    def line(x, area, sigma, gamma):
        return area * special.voigt_profile(x - 1.5, sigma, gamma)

    fit = curve_fit(line, X, line(X, 2, 0, 0.3), bounds=([0, 0, 0], [9, 0, 2]), seed=0, device=use_target())
    assert fit.compiled
    assert_allclose(fit.numpy().params, [2, 0, 0.3], rtol=1e-9)


def randles(omega, series, transfer, capacity, exponent):
    """A resistor, and then another beside a constant-phase element."""
    return series + 1 / (1 / transfer + capacity * (1j * omega) ** exponent)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_an_impedance_fits_as_its_two_parts_do_in_scipy(dtype, use_target):
    truth = [20, 250, 2e-5, 0.9]
    z = randles(OMEGA, *truth) + np.random.default_rng(0).normal(0, 1, (3, 31, 2)) @ [1, 1j]
    z[2, 5] = np.nan
    sigma, kept = np.linspace(1, 2, 31), np.arange(31) != 5
    options = {"bounds": ([0, 1, 1e-7, 0.5], [100, 1000, 1e-3, 1]), "seed": 0, "dtype": dtype}
    fit = curve_fit(randles, OMEGA, z, sigma=sigma, device=use_target(), **options).numpy()
    assert fit.compiled and fit.success.all() and fit.params.dtype.itemsize == dtype.itemsize

    def in_parts(values):
        return np.concatenate([values.real, values.imag])

    params, covariance = optimize.curve_fit(
        lambda omega, *p: in_parts(randles(omega, *p)),
        OMEGA[kept],
        in_parts(z[2, kept]),
        truth,
        np.tile(sigma[kept], 2),
    )
    errors = np.sqrt(np.diag(covariance))
    assert (abs(fit.params[2] - params) < 0.01 * errors).all()
    assert_allclose(fit.stderr[2], errors, rtol=0.01)


def test_in_torch_too():
    def model(x, height, rate):
        return (height * torch.exp(-1j * rate * x)).real

    x = torch.from_numpy(X)
    fit = curve_fit(model, x, 2 * torch.cos(1.3 * x), [1, 1])
    assert fit.compiled
    assert_allclose(fit.params, [2, 1.3])


def test_what_is_not_traced_still_fits():
    def lag(x, gain, time):
        return gain / (1 + 1j * x * time)

    own_x = np.stack([X, 2 * X])
    fit = curve_fit(lag, own_x, lag(own_x, 2, 0.7), [1, 1])
    assert not fit.compiled and "its own x" in fit.message
    assert_allclose(fit.params, [[2, 0.7]] * 2)
