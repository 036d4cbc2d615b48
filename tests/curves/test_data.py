import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from curves.models import BOX, X, decay, same, simulated, stubborn
from qtorch import FitStatus, curve_fit
from support import capped

Y = simulated(6)[0]


def test_missing_points_are_left_out_curve_by_curve():
    gone = np.random.default_rng(0).random(Y.shape) < 0.2
    fit = curve_fit(decay, X, np.where(gone, np.nan, Y), [1, 1, 0])
    assert same(curve_fit(decay, X, np.ma.array(np.where(gone, 1e9, Y), mask=gone), [1, 1, 0]), fit)
    assert same(curve_fit(decay, X, Y, [1, 1, 0], np.where(gone, np.inf, 1)), fit)
    assert_allclose(curve_fit(decay, np.where(gone, np.nan, X), Y, [1, 1, 0]).stderr, fit.stderr, rtol=1e-6)
    for k, kept in enumerate(~gone):
        alone = curve_fit(decay, X[kept], Y[k, kept], [1, 1, 0])
        assert_allclose(alone.covariance, fit.covariance[k], rtol=1e-6)
        assert alone.dof == fit.dof[k] == kept.sum() - 3


@pytest.mark.parametrize(
    "convert",
    [
        lambda y: y.astype(np.uint16),
        lambda y: y.astype(">i4"),
        lambda y: np.moveaxis(np.moveaxis(y, -1, 0).copy(), 0, -1),
        lambda y: y[..., ::-1].copy()[..., ::-1],
        lambda y: torch.tensor(y, requires_grad=True),
        lambda y: torch.tensor(y).to(torch.uint8),
        lambda y: y.tolist(),
    ],
)
def test_an_image_in_any_form(convert):
    image = (40 * Y).round().clip(0).reshape(2, 3, 21)
    fit = curve_fit(decay, X, convert(image), [100, 1, 0])
    assert same(fit, curve_fit(decay, X, image, [100, 1, 0]))
    assert (np.asarray(fit.params).shape, fit.covariance.shape, fit.status.shape) == (
        (2, 3, 3),
        (2, 3, 3, 3),
        (2, 3),
    )
    assert curve_fit(decay, X, image[:0], [100, 1, 0]).params.shape == (0, 3, 3)


@pytest.mark.parametrize("wrapped", [decay, stubborn])
@pytest.mark.parametrize("count", [2, 5])
def test_every_shape_of_x(wrapped, count):
    """With two curves and two variables, only the model tells (k, m) from an x for each curve."""

    def surface(x, *params):
        u, v = x
        return wrapped(u * v, *params)

    own, truths = X * np.linspace(1, 2, count)[:, None], simulated(count)[1]
    ones, (shared, apart) = np.ones_like(own), (decay(x, *truths.T[..., None]) for x in (X, own))
    for model, x, y in [
        (wrapped, own, apart),
        (surface, np.stack([X, ones[0]]), shared),
        (surface, (X, ones[0]), shared),
        (surface, np.stack([own, ones], 1), apart),
        (surface, (own, ones), apart),
    ]:
        fit = curve_fit(model, x, y, [3, 1, 0])
        assert_allclose(fit.params, truths, rtol=1e-7)
        assert fit.compiled == (wrapped is decay)


def test_starts_and_bounds_for_each_curve():
    levels, starts = np.linspace(0, 1, 6), np.tile([3.0, 1, 0], (6, 1))
    starts[:, 2], starts[4, 0], starts[5, 1] = levels, np.nan, 99
    fit = curve_fit(decay, X, Y, starts, bounds=([0, 0, levels], [10, 5, levels]))
    assert_allclose(fit.params[:4, 2], levels[:4])
    assert fit.status.tolist() == [FitStatus.CONVERGED] * 4 + [FitStatus.INVALID] * 2
    assert fit.names == ("size", "rate", "level")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"f": None}, "must be a function"),
        ({"f": lambda x, *p: x, "bounds": None}, "how many parameters"),
        ({"f": lambda x, a, b, c: x[:5]}, "each of a curve's 21 points"),
        ({"ydata": Y.T}, "last axis"),
        ({"f": lambda x, a, b, c: 1j * x}, "real numbers"),
        ({"axis": 2}, "axis=2 names no axis"),
        ({"method": "newton"}, "unknown method"),
        ({"nan_policy": "propagate"}, "unknown nan_policy"),
        ({"xdata": np.ones((4, 2, 21))}, "xdata has shape"),
        ({"bounds": [(0, 1)] * 3}, "not a pair for each"),
        ({"bounds": ([0, 6, 0], [1, 5, 1])}, "'rate' must be numbers with low <= high"),
        ({"bounds": ([0, 0, 0], [1, 1])}, "upper bound has shape"),
        ({"bounds": (0, None)}, "None"),
        ({"p0": [1, 1, 3]}, "p0 of 'level'"),
        ({"sigma": np.zeros(21)}, "above 0"),
        ({"sigma": np.ones(6)}, "sigma has shape"),
        ({"sigma": -np.eye(21)}, "positive definite"),
        ({"sigma": 1, "loss": "poisson"}, "does not apply"),
        ({"loss": "hubert"}, "did you mean 'huber'"),
        ({"f_scale": 0}, "f_scale"),
    ],
)
def test_bad_input_is_named(change, cause):
    with pytest.raises(ValueError, match=cause):
        curve_fit(**{"f": decay, "xdata": X, "ydata": Y, "bounds": BOX} | change)


def test_results_that_cannot_fit_are_refused():
    call = "qtorch.curve_fit(lambda x, a: a * x, np.ones(4), np.broadcast_to(np.ones(4), (10**11, 4)), [1])"
    assert "would need" in capped("-c", f"import numpy as np, qtorch; {call}").stderr
