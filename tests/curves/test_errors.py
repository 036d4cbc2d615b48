import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

from curves.models import BOX, X, decay, simulated, stubborn
from qtorch import curve_fit


@pytest.mark.parametrize("kind", ["estimated", "absolute", "poisson", "huber"])
def test_intervals_cover_the_truth(kind):
    random, (y, truths), options = np.random.default_rng(1), simulated(3000), {}
    if kind == "absolute":
        options = {"sigma": 0.05, "absolute_sigma": True}
    elif kind == "poisson":
        truths, options = truths * [100, 1, 20] + [0, 0, 20], {"loss": kind}
        y = random.poisson(decay(X, *truths.T[..., None]))
    elif kind == "huber":
        y, options = (
            y + (random.random(y.shape) < 0.05) * random.normal(0, 0.3, y.shape),
            {"loss": kind, "f_scale": 0.07},
        )
    low, high = map(np.asarray, curve_fit(decay, X, y, [3, 1, 0.5], **options).interval())
    assert_allclose(
        ((low <= truths) & (truths <= high)).mean(0), 0.95, atol=0.04 if kind == "huber" else 0.015
    )


@pytest.mark.parametrize("wrapped", [decay, stubborn])
def test_what_the_data_do_not_determine_gets_no_error(wrapped):
    y = simulated(30)[0]
    fit = curve_fit(
        lambda x, a, b, rate, level, unused: wrapped(x, a * b, rate, level), X, y, [1, 2, 1, 0, 1]
    )
    plain = curve_fit(decay, X, y, [1, 1, 0])
    assert (fit.undetermined.numpy() == [True, True, False, False, True]).all()
    assert fit.stderr[fit.undetermined].isinf().all() and fit.success.all()
    assert_allclose(fit.stderr[:, 2:4], plain.stderr[:, 1:] * (18 / 16) ** 0.5, rtol=1e-4)
    assert curve_fit(wrapped, X, np.full(21, 0.5), bounds=BOX, seed=0).undetermined.any()
    assert curve_fit(wrapped, X[:3], y[0, :3], [3, 1, 0]).undetermined.all()


def test_a_bound_is_flagged_and_equal_bounds_fix():
    y = simulated(1, ends=([3, 1, 0.5], [3, 1, 0.5]))[0][0]
    pressed, fixed = (curve_fit(decay, X, y, bounds=([0, 0, low], [10, 5, 0.4]), seed=0) for low in (0, 0.4))
    params, covariance = scipy.optimize.curve_fit(lambda x, a, b: decay(x, a, b, 0.4), X, y)
    assert_allclose([pressed.params, fixed.params], [[*params, 0.4]] * 2, rtol=1e-6)
    assert pressed.at_bound.tolist() == pressed.stderr.isnan().tolist() == [False, False, True]
    assert_allclose(fixed.stderr, [*np.sqrt(covariance.diagonal()), 0], rtol=1e-5)
    assert (fixed.dof, fixed.at_bound.any(), fixed.undetermined.any()) == (19, False, False)
    assert_allclose(
        curve_fit(decay, X, y, bounds=([3, 1, 0.5],) * 2).residual, ((decay(X, 3, 1, 0.5) - y) ** 2).sum()
    )
