"""`curve_fit` takes what SciPy's takes, and gives its answers and errors in any units."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import torch
import xarray
from numpy.testing import assert_allclose
from scipy import optimize, special

from curves.models import X, decay, simulated, stubborn
from qtorch import FitStatus, curve_fit

TIGHT = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}
Y = simulated(6)[0]


def assert_like(fit, params, covariance, curve=()):
    """The parameters agree to a hundredth of an error, and the errors to 1%."""
    errors, fit = np.sqrt(covariance.diagonal()), fit.numpy()
    assert fit.success[curve], fit.message
    assert_allclose((fit.params[curve] - params) / errors, 0, atol=0.01, err_msg=fit.message)
    assert_allclose(fit.stderr[curve], errors, rtol=0.01, err_msg=fit.message)


def peak(x, height, centre, width, level):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + level


def voigt(x, height, centre, width, level):
    return height * width * special.voigt_profile(x - centre, abs(width), 0.3 * abs(width)) + level


def normalised(x, height, centre, width, level):
    shape = 1 / (1 + ((x - centre) / width) ** 2)
    return height * shape / shape.mean() + level


def from_its_start(x, height, centre, width, level):
    return peak(x, height, centre, width, level) + level * (x - x.min()) / (x.max() - x.min())


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("model", [peak, voigt, normalised, from_its_start])
def test_no_units_origin_or_neighbour_changes_a_fit(model, seed):
    """SciPy fits each curve alone, near zero and in units of 1."""
    rng = np.random.default_rng(seed)
    count, x_unit, y_unit = rng.integers(1, 9), 10 ** rng.uniform(-12, 12), 10 ** rng.uniform(-25, 25)
    x_origin, y_origin = rng.choice([0, 6e4, 1.7e7]), rng.choice([0, 1e4]) * (model is not from_its_start)
    x = np.linspace(-5, 5, 40) + rng.uniform(-1, 1, (count, 1)) * (seed % 2)
    truths = rng.uniform([2, -1, 0.8, 0.5], [5, 1, 1.5, 1], (count, 4))
    y = np.array([model(*pair, *truth) for *pair, truth in zip(x, truths, strict=True)]) + rng.normal(
        0, 0.03, x.shape
    )
    y[rng.random(y.shape) < 0.1 * (seed % 3 == 0)] = np.nan
    y[0, 0] = np.nan if seed % 3 == 0 else y[0, 0]
    units, origins = np.array([y_unit, x_unit, x_unit, y_unit]), np.array([0, x_origin, 0, y_origin])
    xdata = x_unit * (x_origin + (x if seed % 2 else x[0]))
    fit = curve_fit(model, xdata, y_unit * (y_origin + y), units * (origins + np.array([3, 0, 1, 0.7])))
    for k in range(count):
        params, covariance = optimize.curve_fit(model, x[k], y[k], truths[k], nan_policy="omit", **TIGHT)
        assert_like(fit, units * (origins + params), covariance * np.outer(units, units), k)


@pytest.mark.parametrize(
    "line", [lambda t, a, b, c: (a * t + b) * t + c, lambda t, a, b, c: np.real((a * t + b) * t + c)]
)
@pytest.mark.parametrize("loss", ["linear", "huber"])
def test_a_parabola_over_years_has_its_errors(line, loss):
    years = np.linspace(0, 6, 50)
    y = 1 + years + 0.2 * years**2 + np.random.default_rng(0).normal(0, 0.1, 50)
    params, covariance = np.polyfit(years, y, 2, cov=True)
    shift = np.array([[1, 0, 0], [-2 * 2020, 1, 0], [2020**2, -2020, 1]])
    fit = curve_fit(line, 2020 + years, y, [0, 0, 0], loss=loss)
    assert_like(fit, shift @ params, shift @ covariance @ shift.T)


def test_float32_gives_way_where_it_is_not_the_model():
    t = 1.7e9 + np.linspace(0, 300, 21)
    fit = curve_fit(
        lambda t, a, b: a * np.exp((1.7e9 - t) / b),
        np.stack([t, t]),
        [3 * np.exp(-X)] * 2,
        [1, 50],
        dtype="float32",
    )
    assert fit.compiled and fit.params.dtype == torch.float32 and "in float64" in fit.message
    assert_allclose(fit.params, [[3, 75]] * 2, rtol=1e-5)


def test_a_trace_that_is_right_only_near_the_start_is_found_out():
    def capped(x, size, rate, level):
        y = decay(x, size, rate, level)
        if isinstance(y, np.ndarray):
            y = np.minimum(y, 2.5)
        return y

    fit = curve_fit(capped, X, capped(X, 4, 1, 0.5), [0.5, 1, 0.1])
    assert not fit.compiled and "compiled code gave other values" in fit.message
    assert_allclose(fit.params, [4, 1, 0.5], rtol=1e-6)


def plane(u, v, a, b):
    return a * u + np.exp(b * v)


U, V = np.meshgrid(np.linspace(0, 1, 7), np.linspace(0, 2, 3))
DAYS = pd.date_range("2024-03-01", periods=21)
KINDS = {
    "mesh": ((U, V), lambda x, a, b: plane(*x, a, b).ravel()),
    "open mesh": ((U[:1], V[:, :1]), lambda x, a, b: plane(*x, a, b).ravel()),
    "rows": (np.c_[U.ravel(), V.ravel()], lambda x, a, b: plane(x[:, 0], x[:, 1], a, b)),
    "frame": (
        pd.DataFrame({"u": U.ravel(), "v": V.ravel(), "name": "a"}),
        lambda x, a, b: plane(x["u"], x.v, a, b),
    ),
    "dict": ({"u": U.ravel(), "v": V.ravel()}, lambda x, a, b: plane(x["u"], x["v"], a, b)),
    "series": (pd.Series(X, np.arange(21)[::-1]), lambda x, a, b: plane(x / x.std(), x, a, b / 4)),
    "index of dates": (DAYS, lambda x, a, b: plane(x.dayofweek, (x - DAYS[0]).days / 20, a, b)),
    "dates": (
        DAYS.to_numpy(),
        lambda x, a, b: plane(1, (x - np.datetime64("2024-03-01")) / np.timedelta64(20, "D"), a, b),
    ),
    "a column": (X[:, None], lambda x, a, b: plane(1, x / 4, a, b).ravel()),
    "half as many": (np.arange(7.0), lambda x, a, b: np.concatenate([a * x, np.exp(b * x / 7), a + x])),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [(), (2,), (21,)])
def test_xdata_is_anything_that_the_model_accepts(kind, count):
    x, model = KINDS[kind]
    y = np.asarray(model(x, 2.0, 0.7)) + np.random.default_rng(0).normal(0, 0.02, (*count, 21))
    y[..., 5] = np.nan if count == (2,) and kind != "series" else y[..., 5]
    last, fit = (-1,) * len(count), curve_fit(model, x, y, [1, 1])
    kept = ~np.isnan(y[last])
    wanted = optimize.curve_fit(lambda _, *p: np.asarray(model(x, *p))[kept], None, y[last][kept], [1, 1])
    assert_like(fit, *wanted, last)


@pytest.mark.parametrize("sine", [np.sin, lambda angle: np.sin(float(angle))])
def test_a_shared_axis_beside_a_map(sine):
    angles = np.linspace(0.5, 1.2, 6).reshape(2, 3)
    y = decay(X, 3 * np.sin(angles)[..., None], 1.5, 0.2)
    fit = curve_fit(lambda x, size, *rest: decay(x[0], size * sine(x[1]), *rest), (X, angles), y, [1, 1, 0])
    assert_allclose(fit.params, np.broadcast_to([3, 1.5, 0.2], (2, 3, 3)), rtol=1e-7)


def cell(w, series, parallel, capacity):
    return series + parallel / (1 + 1j * w * parallel * capacity)


@pytest.mark.parametrize("convert", [np.asarray, torch.tensor])
def test_complex_values_fit_as_their_parts(convert):
    w, rng = np.geomspace(1, 1e5, 25), np.random.default_rng(0)
    y, sigma = cell(w, 20, 400, 3e-6) + rng.normal(size=(3, 25, 2)) @ [1, 1j], rng.uniform(1, 2, 25)
    y[2, 4] = np.nan
    fit, kept = curve_fit(cell, w, convert(y), [10, 300, 1e-6], sigma), np.arange(25) != 4

    def parts(z):
        return np.r_[z[kept].real, z[kept].imag]

    wanted = optimize.curve_fit(
        lambda w, *p: parts(cell(w, *p)), w, parts(y[2]), [20, 400, 3e-6], np.tile(sigma[kept], 2)
    )
    assert_like(fit, *wanted, 2)


def test_axes_and_labels():
    wanted = curve_fit(decay, X, Y.reshape(2, 3, 21), [1, 1, 0], 1 + X).numpy()
    stack = np.moveaxis(Y.reshape(2, 3, 21), 2, 1)
    sigma = np.broadcast_to((1 + X)[:, None], stack.shape)
    assert np.array_equal(curve_fit(decay, X, stack, [1, 1, 0], sigma, axis=1).params, wanted.params)
    cube = xarray.DataArray(stack, {"row": ["a", "b"], "t": X, "column": [5, 6, 7]}, ("row", "t", "column"))
    starts = [xarray.ones_like(cube.isel(t=0, drop=True)).T, 1, 0]
    for fit in (
        curve_fit(decay, cube.t, cube, starts, 1 + cube.t),
        curve_fit(decay, X, cube, starts, 1 + X, axis="t"),
    ):
        labelled = fit.to_xarray()
        assert labelled["params"].dims == ("row", "column", "param")
        assert labelled["stderr"].sel(row="b", column=6, param="rate") == pytest.approx(
            wanted.stderr[1, 1, 1]
        )
    table = pd.DataFrame(Y.T, X, list("abcdef")).astype("Float64")
    table.iloc[3, 0] = pd.NA
    fit = curve_fit(decay, table.index, table, [1, 1, 0]).to_xarray()
    assert fit["dof"].sel(curve=["a", "b"]).values.tolist() == [17, 18]
    images = plane(U, V, np.array([2, 3])[:, None, None], 0.5)
    fit = curve_fit(lambda x, a, b: plane(*x, a, b), (U, V), images, [1, 1], axis=(1, 2))
    assert fit.compiled and np.allclose(fit.params, [[2, 0.5], [3, 0.5]])


def test_scipys_own_arguments_and_one_step_to_numpy():
    options = {"method": "trf", "jac": "3-point", "maxfev": 5000, "nan_policy": "omit", "ftol": 1e-12}
    options |= {"x_scale": "jac", "full_output": False}
    with pytest.raises(TypeError, match="unexpected keyword argument 'bound'"):
        curve_fit(decay, X, Y[0], bound=(0, 1))
    with pytest.raises(ValueError, match="full_output is not needed"):
        curve_fit(decay, X, Y[0], full_output=True)
    params, covariance = fit = curve_fit(decay, X, Y[0], [1, 1, 0], **options).numpy()
    assert type(params) is type(covariance) is type(fit.interval()[0]) is np.ndarray
    assert_like(fit, *optimize.curve_fit(decay, X, Y[0], [1, 1, 0], **options))
    assert curve_fit(decay, X, Y, [1, 1, 0], maxfev=3).nfev.max() == 3
    for refusing in ({"nan_policy": "raise"}, {"check_finite": True}):
        with pytest.raises(ValueError, match="holds NaN"):
            curve_fit(decay, X, np.where(X == 1, np.nan, Y), [1, 1, 0], **refusing)


@pytest.mark.parametrize(
    "gap", [lambda x: np.where(X == 0, np.nan, x), lambda x: np.ma.masked_where(X == 0, x)]
)
def test_a_missing_x_is_gone_before_the_model_sees_it(gap):
    def since(x, *params):
        return decay(x - x[0], *params)

    assert_like(
        curve_fit(since, gap(X), Y[0], [1, 1, 0]), *optimize.curve_fit(since, X[1:], Y[0, 1:], [1, 1, 0])
    )


def test_not_a_time_is_missing():
    hours = np.arange(21).astype("timedelta64[h]")
    hours[4] = np.timedelta64("NaT")
    kept = np.arange(21) != 4
    assert_like(
        curve_fit(decay, hours, Y[0], [3, 0.2, 0]),
        *optimize.curve_fit(decay, 5 * X[kept], Y[0, kept], [3, 0.2, 0]),
    )


def test_a_square_sigma_is_read_by_its_content():
    y, covariance = simulated(21)[0], 0.01 * 0.6 ** abs(np.subtract.outer(*[np.arange(21)] * 2))
    y[0, 3], kept = np.nan, np.arange(21) != 3
    wanted = optimize.curve_fit(decay, X[kept], y[0, kept], [3, 1, 0], covariance[np.ix_(kept, kept)])
    assert_like(curve_fit(decay, X, y, [3, 1, 0], covariance.tolist()), *wanted, 0)
    deviations = 0.1 + np.add.outer(X, X)
    wanted = optimize.curve_fit(decay, X, y[1], [3, 1, 0], deviations[1])
    assert_like(curve_fit(decay, X, y, [3, 1, 0], deviations), *wanted, 1)


def test_a_list_that_can_be_read_in_two_ways_is_not_passed_over():
    levels = np.array([0.1, 0.2, 0.3])
    low, high = ([np.full(3, end), np.full(3, end), levels] for end in (0.0, 9.0))
    with pytest.warns(RuntimeWarning, match="bound is a list .* one for each parameter"):
        assert_allclose(curve_fit(decay, X, Y[:3], bounds=(low, high)).params[:, 2], levels)


def test_a_robust_loss_heeds_absolute_sigma_and_doubts_a_tiny_scale():
    y, truths = simulated(3000)
    fit = curve_fit(decay, X, y, [3, 1, 0], 0.05, True, loss="cauchy").numpy()
    assert_allclose(((fit.params - truths) / fit.stderr).std(0), 1, atol=0.1)
    with pytest.warns(RuntimeWarning, match="beyond f_scale=0.001"):
        curve_fit(decay, X, y[:50], [3, 1, 0], loss="soft_l1", f_scale=0.001)


def test_a_poisson_fit_expects_no_negative_counts():
    x, counts = np.arange(12.0), np.array([12, 9, 7, 3, 1, *[0] * 7])
    fit = curve_fit(lambda x, level, slope: level + slope * x, x, counts, [5, -0.1], loss="poisson")
    assert fit.success
    assert_allclose(
        fit.params, [32 / 6, -32 / 66], rtol=1e-3
    )  # the line through (11, 0) with the counts' sum
    forced = curve_fit(lambda x, slope: 9 + slope * x, x, counts, bounds=(-3, -1), loss="poisson")
    assert forced.status == FitStatus.NOT_FINITE


def test_fits_on_threads_leave_the_warning_filters_alone():
    meeting, seen = threading.Barrier(2, timeout=60), []

    def fit(_):
        calls = iter(range(10**9))

        def model(x, *params):
            if next(calls) == 0:
                meeting.wait()
            seen.append(warnings.filters is filters)
            return stubborn(x, *params)

        return curve_fit(model, X, Y[0], [1, 1, 0]).success

    curve_fit(stubborn, X, Y[0], [1, 1, 0])
    filters = warnings.filters
    with ThreadPoolExecutor(2) as pool:
        assert all(pool.map(fit, range(2))) and all(seen)
