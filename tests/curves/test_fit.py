import numpy as np
import pytest
import scipy.optimize
import torch
from numpy.testing import assert_allclose

import qtorch
from curves.models import BOX, X, decay, same, simulated, stubborn
from curves.nist import REGRESSIONS, is_solved
from qtorch import FitStatus, curve_fit

TIGHT = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}


@pytest.mark.parametrize("name", REGRESSIONS)
def test_nist_from_the_second_start(name):
    each = REGRESSIONS[name]
    fit = curve_fit(each.model, each.x, each.y, each.starts[1])
    assert fit.compiled and fit.success
    assert_allclose(fit.params, each.params, rtol=1e-4)
    assert_allclose(fit.stderr, each.stderr, rtol=0.01)


def test_nist_from_a_box():
    solved = [
        is_solved(each, curve_fit(each.model, each.x, each.y, bounds=each.box, seed=seed))
        for each in REGRESSIONS.values()
        for seed in range(3)
    ]
    assert np.mean(solved) >= 0.95


@pytest.mark.parametrize("model", [decay, stubborn])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sigma": 0.02 + X / 50},
        {"sigma": 0.02 + X / 50, "absolute_sigma": True},
        {"sigma": 0.01 * 0.6 ** abs(np.subtract.outer(*[np.arange(21)] * 2)), "absolute_sigma": True},
        {"bounds": BOX},
    ],
    ids=["plain", "sigma", "absolute", "covariance", "bounds"],
)
def test_it_agrees_with_scipy(model, options):
    y = simulated(3)[0]
    params, covariance = curve_fit(model, X, y, [1, 1, 0], **options)
    for k in range(3):
        theirs = scipy.optimize.curve_fit(decay, X, y[k], [1, 1, 0], **options, **TIGHT)
        assert_allclose(params[k], theirs[0], rtol=1e-5)
        assert_allclose(covariance[k], theirs[1], rtol=1e-4)


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
def test_robust_losses_are_scipys(loss):
    y, truths = simulated(1)
    y[0, [4, 15]] += 3
    fit = curve_fit(decay, X, y[0], bounds=BOX, loss=loss, f_scale=0.1, seed=0)
    theirs = scipy.optimize.least_squares(
        lambda p: decay(X, *p) - y[0], truths[0], loss=loss, f_scale=0.1, **TIGHT
    )
    assert_allclose([*fit.params, fit.residual], [*theirs.x, 2 * theirs.cost], rtol=1e-5)


def test_poisson_is_the_maximum_of_the_likelihood():
    counts = np.random.default_rng(0).poisson(decay(X, 9, 1.5, 0.3), (5, 21)).astype(np.uint16)
    fit = curve_fit(decay, X, counts, bounds=(0, [50, 5, 5]), loss="poisson", seed=0)
    assert (counts == 0).any() and fit.success.all()
    for k, y in enumerate(counts):
        theirs = scipy.optimize.minimize(
            lambda p, y=y: 2 * scipy.special.kl_div(y, decay(X, *p)).sum(),
            [9, 1.5, 0.3],
            bounds=[(1e-9, 50)] * 3,
            tol=1e-13,
        )
        assert_allclose([*fit.params[k], fit.residual[k]], [*theirs.x, theirs.fun], rtol=1e-3, atol=1e-5)


def test_an_unknown_frequency():
    def wave(t, size, frequency, phase, level):
        return size * np.sin(frequency * t + phase) + level

    t = np.linspace(0, 10, 50)
    y, truths = simulated(600, 0.2, wave, t, ([0.5, 0.5, -3, -1], [2, 12, 3, 1]))
    fit = curve_fit(wave, t, y, bounds=([0, 0, -np.pi, -2], [5, 15, np.pi, 2]), seed=0)
    assert np.mean(fit.residual.numpy() <= ((wave(t, *truths.T[..., None]) - y) ** 2).sum(1)) >= 0.995
    assert curve_fit(decay, X, simulated(100)[0], bounds=BOX, seed=0).nfev.median() < fit.nfev.median() / 4


@pytest.mark.quick
@pytest.mark.parametrize("model", [decay, stubborn])
def test_a_bad_curve_changes_no_other(model, threads):
    y, low = simulated(70)[0], np.tile(BOX[0], (70, 1)).astype(float)
    clean = curve_fit(model, X, y, bounds=BOX, seed=1)
    y[0], y[1, 2:], y[2, 3], y[3], low[4, 0], y[5] = np.nan, np.nan, np.inf, 1e300, 11, 0
    threads(2)
    fit = curve_fit(model, X, y, bounds=(low, BOX[1]), seed=1)
    wanted = ["TOO_FEW_POINTS", "TOO_FEW_POINTS", "INVALID", "NOT_FINITE", "INVALID", "CONVERGED"]
    assert [FitStatus(each).name for each in fit.status[:6].tolist()] == wanted
    assert fit.params[:5].isnan().all() and fit.compiled == (model is decay)
    assert torch.equal(fit.params[6:], clean.params[6:]) and torch.equal(fit.nfev[6:], clean.nfev[6:])
    assert same(curve_fit(model, X, y[40], bounds=BOX, seed=1), fit, 40)


def test_chunks_change_nothing_and_ctrl_c_keeps_the_finished_ones(monkeypatch, capsys):
    y = simulated(100)[0]
    whole = curve_fit(decay, X, y, bounds=BOX)
    monkeypatch.setitem(qtorch.curves.fitter._CHUNK_BYTES, "cpu", 1)
    assert same(curve_fit(decay, X, y, bounds=BOX, seed=whole.seed, progress=True), whole)
    assert "100/100" in capsys.readouterr().err
    calls, errors_of = iter([0, 1]), qtorch.curves.solution.errors_of

    def interrupted(*given):
        if next(calls):
            raise KeyboardInterrupt
        return errors_of(*given)

    monkeypatch.setattr(qtorch.curves.solution, "errors_of", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        curve_fit(decay, X, y, bounds=BOX, seed=whole.seed)
    assert caught.value.partial_result.success.tolist() == [True] * 32 + [False] * 68


@pytest.mark.parametrize("budget", [2, 5, 20])
def test_the_budget_holds(budget):
    fit = curve_fit(decay, X, simulated(9)[0], bounds=BOX, max_nfev=budget, seed=0)
    assert (
        (fit.nfev == budget).all()
        and (fit.status == FitStatus.MAX_NFEV).all()
        and fit.params.isfinite().all()
    )


def test_open_sides_need_no_start():
    y, truths = simulated(20, 0)
    for bounds in (None, (0, np.inf), scipy.optimize.Bounds([-np.inf, 0, -np.inf], [np.inf, 5, np.inf])):
        assert_allclose(curve_fit(decay, X, y, bounds=bounds, seed=0).params, truths, rtol=1e-8)


@pytest.mark.parametrize(("model", "dtype"), [(decay, torch.float32), (stubborn, torch.float64)])
def test_each_target_agrees_with_scipy(model, dtype, use_target):
    y, device = simulated(35 if model is decay else 3)[0], use_target()
    y[1, 3] = np.nan
    given = [torch.tensor(each, dtype=dtype).to(device) for each in (X, y)]
    fit = curve_fit(model, *given, bounds=BOX, sigma=0.05, seed=0, dtype=dtype)
    assert (fit.params.device.type, fit.stderr.dtype) == (device, dtype) and not qtorch.targets.FAILURES
    for k in (1, -1):
        params, covariance = scipy.optimize.curve_fit(decay, X, y[k], [3, 1, 0], nan_policy="omit")
        assert_allclose(fit.params[k].cpu(), params, atol=2e-4)
        assert_allclose(fit.stderr[k].cpu(), np.sqrt(covariance.diagonal()), rtol=1e-3)
