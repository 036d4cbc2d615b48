import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy import signal
from scipy.integrate import cumulative_trapezoid

from qtorch import curve_fit

T = np.linspace(0, 4, 41)
UNEVEN = T**1.3
PLASMA = 6 * T * np.exp(-3 * T) + 1 - np.exp(-4 * T)
BLUR = np.exp(-(np.arange(-3, 4) ** 2) / 4)


def tofts(t, a, b):
    return a * np.convolve(PLASMA, np.exp(-b * t))[: len(t)] * (t[1] - t[0])


def recursive(t, a, b):
    y = np.zeros(len(t))
    for k in range(1, len(t)):
        y[k] = y[k - 1] * np.exp(-b * (t[k] - t[k - 1])) + a * PLASMA[k]
    return y


def peaks(t, *params):
    heights, centres = np.array(params * 3).reshape(-1, 2).T * [[1, 2, 0.5], [0.5, 1.5, 2.5]]
    return np.sum(heights[:, None] * np.exp(-((t - centres[:, None]) ** 2)), axis=0)


def decay(t, b):
    return np.exp(-b * t)


MODELS = {
    "mean": lambda t, a, b: a * (decay(t, b) - np.mean(decay(t, b))) / decay(t, b).std(),
    "extremes": lambda t, a, b: a * t * decay(t, b) / np.max(t * decay(t, b)) + decay(t, b).min(),
    "area": lambda t, a, b: a * decay(t, b) / np.trapezoid(decay(t, b), t),
    "cumsum": lambda t, a, b: a * np.cumsum(PLASMA * np.exp(b * t)) * decay(t, b),
    "integral": lambda t, a, b: a * cumulative_trapezoid(PLASMA * decay(t, b), t, initial=0),
    "Tofts": tofts,
    "recursive": recursive,
    "blurred": lambda t, a, b: np.convolve(a * np.exp(-((t - b) ** 2) * 9), BLUR, mode="same"),
    "both computed": lambda t, a, b: signal.fftconvolve(decay(t, a), t * decay(t, b))[: len(t)],
    "delayed": lambda t, a, b: a * np.interp(t - b / 3, T, PLASMA, left=0),
    "stretched": lambda t, a, b: a * np.interp(t * b, UNEVEN, PLASMA),
    "resampled": lambda t, a, b: np.interp(t, UNEVEN, a * decay(UNEVEN, b)),
    "knots": lambda t, a, b: np.interp(t, [0, b * 1.01, 3.5], [0, a, 1]),
    "peaks": lambda t, a, b: peaks(t, a, b),
    "matrix": lambda t, a, b: np.exp(-np.outer(t, [b, 2 * b, 3])) @ np.array([a, 1, b]),
    "complex": lambda t, a, b: abs(np.sum(a / (np.arange(1, 7) + 1j * b * t[:, None]), 1)),
}
BOUNDS = [0.1, 0.1], [5, 3]


def assert_as_scipy(fit, model, x, y, row):
    params, covariance = scipy.optimize.curve_fit(model, x, y[row], [2, 1.3])
    assert fit.compiled, fit.message
    assert_allclose(np.asarray(fit.params[row].tolist()), params, rtol=1e-5)
    assert_allclose(
        np.asarray(fit.covariance[row].tolist()),
        covariance,
        rtol=1e-3,
        atol=1e-6 * covariance.diagonal().min(),
    )


def noisy(values):
    return values + np.random.default_rng(0).normal(0, 0.005, (3, len(T)))


@pytest.mark.parametrize("name", MODELS)
def test_a_model_of_whole_curves_is_compiled(name):
    model = MODELS[name]
    y = noisy(model(T, 2.0, 1.3))
    assert_as_scipy(curve_fit(model, T, y, bounds=BOUNDS, seed=0), model, T, y, 2)


@pytest.mark.parametrize("name", ["area", "recursive", "delayed", "resampled"])
def test_each_curve_may_have_its_own_x(name):
    model = MODELS[name]
    x = T * np.array([[1.0], [0.8], [1.1]])
    y = noisy(np.array([model(each, 2.0, 1.3) for each in x]))
    assert_as_scipy(curve_fit(model, x, y, bounds=BOUNDS, seed=0), model, x[1], y, 1)


def test_on_a_gpu(use_gpu):
    def model(t, a, b):
        return tofts(t, a, b) + np.interp(t - b / 3, UNEVEN, PLASMA) / decay(t, b).sum()

    y = noisy(model(T, 2.0, 1.3))
    assert_as_scipy(curve_fit(model, T, y, [1.9, 1.2], device=use_gpu()), model, T, y, 2)


def test_a_missing_point_is_gone_before_the_model_sees_x():
    model = MODELS["mean"]
    y = noisy(model(T, 2.0, 1.3))
    y[1, 5] = np.nan
    fit = curve_fit(model, T, y, bounds=BOUNDS, seed=0)
    alone = scipy.optimize.curve_fit(model, np.delete(T, 5), np.delete(y[1], 5), [2, 1.3])[0]
    assert_allclose(fit.params[1], alone, rtol=1e-5)


def test_complex_values():
    def model(t, a, b):
        return np.sum(a / (np.arange(1, 7) + 1j * b * t[:, None]), 1)

    fit = curve_fit(model, T, model(T, 2.0, 1.3), bounds=BOUNDS, seed=0)
    assert fit.compiled
    assert_allclose(fit.params, [2, 1.3], rtol=1e-9)


def test_new_constants_compile_nothing(monkeypatch):
    def fitted(plasma):
        def model(t, a, b):
            return a * np.convolve(plasma, np.exp(-b * t))[: len(t)]

        return curve_fit(model, T, model(T, 2.0, 1.3), [1, 1]).params

    assert_allclose(fitted(PLASMA), [2, 1.3])
    monkeypatch.setattr("qtorch_kernels.compiler.cpu.compile_entry", None)
    assert_allclose(fitted(PLASMA**2), [2, 1.3])
