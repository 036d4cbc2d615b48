"""Q-ADMM against CVXPY."""

import math

import cvxpy as cp
import numpy as np
import pytest
import torch
from torch.testing import assert_close

from qtorch import convex as c
from support import example

from .oracle import SETS, image, l1, misfit, normal, optimum, stacked

problem = example("sparse_recovery")["problem"]


@pytest.mark.parametrize("pure", [True, False])
@pytest.mark.parametrize(("m", "n"), [(10, 1000), (12, 30), (9, 6)])
def test_basis_pursuit(m, n, pure):
    (dictionary, (y,)), q = problem(1, m, n), cp.Variable((n, 4))
    wanted = optimum(misfit([dictionary], q, y) + 0.05 * l1(q), *[image([dictionary], q)[:m] == 0] * pure)
    fit = c.basis_pursuit(dictionary, y, beta=0.05, rho=torch.tensor([0.2, 1, 5]), pure=pure)
    assert fit.converged.all()
    np.testing.assert_allclose(fit.objective, wanted, rtol=1e-5)
    model = c.matvec(dictionary, fit.q)
    assert_close(fit.objective, (model - y).square().sum((1, 2)) / 2 + 0.05 * fit.q.norm(dim=-1).sum(-1))
    assert not pure or model[..., 0].abs().max() < 1e-12
    assert fit.q.any(-1).sum(-1).max() <= 4 * m


@pytest.mark.parametrize("solver", ["direct", "gradient"])
@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize(("m", "scale"), [(14, 1), (9, 1), (14, 300)])
def test_constrained_least_squares(name, solver, m, scale):
    matrices, y, q, (ours, theirs) = normal(0, 4, m, 8, 4), normal(1, m, 4), cp.Variable((8, 4)), SETS[name]
    fit = c.least_squares(c.WidelyLinear(*scale * matrices), scale * y, ours, solver=solver, rho=[0.2, 1, 5])
    assert fit.converged.all()
    np.testing.assert_allclose(
        fit.objective / scale**2, optimum(misfit(matrices, q, y), *theirs(q)), rtol=1e-5
    )
    q.value = fit.q[0].numpy()
    assert all(np.max(each.violation()) < 1e-12 for each in theirs(q))


@pytest.mark.parametrize("kind", ["quadratic", "proximal", "smooth"])
def test_a_widely_affine_coupling(kind):
    a, b, target, matrix, y = (
        normal(0, 4, 3, 5, 4),
        normal(1, 2, 3, 4, 4),
        normal(2, 2, 3, 4),
        normal(3, 7, 5, 4),
        normal(4, 7, 4),
    )
    q, p = cp.Variable((5, 4)), cp.Variable((4, 4))
    ours, theirs = {
        "quadratic": (c.LeastSquares(matrix, y), misfit([matrix], q, y)),
        "proximal": (c.L1(2.0), 2 * l1(q)),
        "smooth": (
            lambda x: (x - 1).exp().sum((-2, -1)) + c.inner(x, x),
            cp.sum(cp.exp(q - 1)) + cp.sum_squares(q),
        ),
    }[kind]
    found = c.admm(ours, c.L1(0.7), c.WidelyLinear(*a), c.WidelyLinear(*b), target)
    assert found.converged.all()
    for k in range(2):
        coupling = image(a, q) + image(b, p) == stacked(target[k])
        np.testing.assert_allclose(found.objective[k], optimum(theirs + 0.7 * l1(p), coupling), rtol=1e-5)
        np.testing.assert_allclose(stacked(found.dual[k]), coupling.dual_value, atol=2e-4)


def test_a_term_of_ones_own_sees_the_whole_batch():
    class Box(c.Term):
        def prox(self, v, rho):
            assert (v.shape, rho.shape) == ((2, 3, 4, 4), (2, 3))
            return v.clamp(-limits, limits)

    limits, matrix, y = normal(0, 2, 3, 1, 1).abs() / 9, normal(1, 6, 4, 4), normal(2, 2, 3, 6, 4)
    fit, q = c.proximal_admm(c.LeastSquares(matrix, y), Box()), cp.Variable((4, 4))
    assert fit.iterations.unique().numel() > 1
    np.testing.assert_allclose(
        fit.objective[1, 2],
        optimum(misfit([matrix], q, y[1, 2]), cp.abs(q) <= limits[1, 2].item()),
        rtol=1e-5,
    )


def test_kkt_with_multipliers_from_cvxpy():
    matrix, y, a, b, q = (
        normal(0, 6, 4, 4),
        normal(1, 6, 4),
        normal(2, 4, 1, 4, 4),
        normal(3, 1, 4) / 9,
        cp.Variable((4, 4)),
    )
    constraints = [cp.sum_squares(q) <= 0.05, q[:, 0] >= 0, image(a, q) == stacked(b)]
    cp.Problem(cp.Minimize(misfit([matrix], q, y)), constraints).solve("SCS", eps=1e-11)
    given = {
        "inequalities": [lambda x: c.inner(x, x) - 0.05, lambda x: -x[..., 0]],
        "operator": c.WidelyLinear(*a),
        "b": b,
        "dual": constraints[2].dual_value[None],
    }
    nu, f, best = (
        np.append(constraints[0].dual_value, constraints[1].dual_value),
        c.LeastSquares(matrix, y),
        torch.tensor(q.value),
    )
    assert c.kkt(f, best, nu=nu, **given).satisfied
    assert c.kkt(f, best, **given).stationarity > 0.1
    wrong = c.kkt(f, 2 * best, nu=-nu, **given)
    assert min(wrong[:5]) > 1e-2
    assert not wrong.satisfied


def test_a_rank_deficient_constraint_works_and_a_contradiction_is_named():
    matrix, y, (row, b) = normal(0, 6, 4, 4), normal(1, 6, 4), (normal(2, 1, 4, 4), normal(3, 1, 4))
    twice = torch.cat((row, 2 * row, 0 * row))
    once, repeated = (
        c.least_squares(matrix, y, each)
        for each in (c.Affine(row, b), c.Affine(twice, torch.cat((b, 2 * b, 0 * b))))
    )
    assert_close(repeated.q, once.q)
    with pytest.raises(ValueError, match="no solution"):
        c.Affine(twice, torch.cat((b, b, 0 * b)))
    dictionary, (signal,) = problem(1, 5, 20)
    doubled = c.basis_pursuit(dictionary.repeat(2, 1, 1), signal.repeat(2, 1), 0.1)
    assert_close(doubled.objective, 2 * c.basis_pursuit(dictionary, signal, 0.05).objective)


def test_a_slow_problem_says_so_and_the_others_do_not_wait(monkeypatch):
    dictionary, y = problem(4, 8, 40)
    calls, svd = [], torch.linalg.svd
    monkeypatch.setattr(torch.linalg, "svd", lambda a, **k: calls.append(a.shape) or svd(a, **k))
    with pytest.warns(RuntimeWarning, match="1 of 4 problems did not converge"):
        fit = c.basis_pursuit(dictionary, y, rho=[0.2, 0.2, 1e5, 0.2], adapt=False, max_iter=1000)
    assert calls == [(160, 8), (160, 32)]  # the constraint and the fit, once for all problems
    assert fit.converged.tolist() == [True, True, False, True]
    alone = c.basis_pursuit(dictionary, y[3], rho=0.2, adapt=False)
    assert alone.iterations == fit.iterations[3] < fit.iterations[2] == fit.history.iteration[-1] == 1000
    assert_close((fit.q[3], fit.history.primal_residual[3, -1]), (alone.q, alone.primal_residual))
    assert (fit.history.rho[0] == 0.2).all()


def test_an_infeasible_problem_does_not_converge():
    fit = c.proximal_admm(c.Ball(1.0, torch.full((2, 4), -1.0)), c.Ball([0.5, 5.0]), max_iter=2000)
    assert fit.converged.tolist() == [False, True]


def test_warm_starts_batches_of_dictionaries_and_float32():
    dictionaries, y = torch.stack([problem(1, 6, 25, seed)[0] for seed in (0, 1)]), problem(3, 6, 25)[1]
    fit = c.basis_pursuit(dictionaries[:, None], y, beta=torch.tensor([0.05, 0.1, 1e3]))
    assert fit.converged.all()
    assert not fit.q[:, 2].any()
    assert_close(fit.q[1, 1], c.basis_pursuit(dictionaries[1], y[1], torch.tensor(0.1)).q)
    assert c.basis_pursuit(dictionaries[:, None], y, [0.05, 0.1, 1e3], warm_start=fit).iterations.max() <= 20
    single = c.basis_pursuit(dictionaries[0].float(), y[0].float())
    assert single.converged
    assert_close(single.objective, fit.objective[0, 0].float(), rtol=1e-4, atol=0)
    assert c.basis_pursuit(dictionaries[0], 0 * y[0]).converged
    assert c.basis_pursuit(dictionaries[0], y[:0]).q.shape == (0, 25, 4)


D, Y = normal(0, 3, 5, 4), normal(1, 2, 3, 4)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: c.basis_pursuit(D[..., :3], Y), r"the dictionary must have shape \(\.\.\., m, n, 4\)"),
        (lambda: c.basis_pursuit(D, Y[:, :2]), "y has 2 entries"),
        (lambda: c.basis_pursuit(D.expand(3, 3, 5, 4), Y), "do not broadcast"),
        (lambda: c.basis_pursuit(D, Y, beta=[1, 2, 3]), "do not broadcast"),
        (
            lambda: c.basis_pursuit(D, Y.index_fill(1, torch.tensor(2), math.nan)),
            r"y must be finite.*\(0, 2, 0\)",
        ),
        (lambda: c.basis_pursuit(D * math.inf, Y), "the dictionary must be finite"),
        (lambda: c.basis_pursuit(D, Y, beta=-1), "beta"),
        (lambda: c.basis_pursuit(D, Y, rho=0), "rho"),
        (lambda: c.basis_pursuit(D, Y, maxiter=5), "did you mean 'max_iter'"),
        (lambda: c.basis_pursuit(D, Y, warm_start=Y), "warm start"),
        (lambda: c.least_squares(D, Y, "positive"), "unknown constraint"),
        (lambda: c.least_squares(D, Y, c.Ball(1, Y)), "g takes vectors of 3 entries"),
        (lambda: c.WidelyLinear(D, D[:2]), "one size"),
        (lambda: c.proximal_admm(c.L1(), c.Cone()), "size of q"),
        (lambda: c.hr_gradient(lambda q: q, Y), "real tensor of shape"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
