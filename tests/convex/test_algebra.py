"""The identities of the Q-ADMM paper, as properties."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.testing import assert_close

from qtorch import convex as c
from qtorch.quaternion import conjugate, hamilton, inverse

UNITS = torch.eye(4, dtype=torch.float64)
sized = given(st.integers(0, 2**32), st.integers(1, 5), st.integers(1, 5))
quick = settings(max_examples=15, deadline=None, derandomize=True)


def normals(seed):
    random = torch.Generator().manual_seed(seed)
    return lambda *shape: torch.randn(*shape, generator=random, dtype=torch.float64)


@quick
@sized
def test_products_and_involutions(seed, m, n):
    normal = normals(seed)
    a, b = normal(2, m, n, 4), normal(3, 1, n, 2, 4)
    assert_close(c.matmul(a, b), hamilton(a[..., None, :], b[..., None, :, :, :]).sum(-3))
    assert_close(c.hermitian(c.matmul(a, b)), c.matmul(c.hermitian(b), c.hermitian(a)))
    for axis, unit in zip("ijk", UNITS[1:], strict=True):
        assert_close(c.involution(a, axis), -hamilton(hamilton(unit, a), unit))


@quick
@sized
def test_the_three_forms_have_one_inner_product(seed, m, n):
    q, p = normals(seed)(2, m, n, 4)
    wanted = hamilton(conjugate(q), p).sum(-2)[..., 0]
    assert_close(c.inner(q, p), wanted)
    assert_close((c.to_real(q) * c.to_real(p)).sum(-1), wanted)
    assert_close(hamilton(conjugate(c.augmented(q)), c.augmented(p)).sum(-2) / 4, wanted[:, None] * UNITS[0])
    assert torch.equal(c.from_real(c.to_real(q)), q)


@quick
@sized
def test_widely_linear_operators_and_their_adjoints(seed, m, n):
    normal = normals(seed)
    matrices, q, r = normal(4, 2, m, n, 4), normal(3, 2, n, 4), normal(2, m, 4)
    a = c.WidelyLinear(*matrices)
    assert_close(
        a(q), sum(c.matvec(each, c.involution(q, axis)) for each, axis in zip(matrices, "1ijk", strict=True))
    )
    assert_close(c.inner(a(q), r), c.inner(q, a.adjoint(r)))
    assert_close(c.to_real(a(q)), (a.to_real() @ c.to_real(q)[..., None])[..., 0])
    assert_close(c.augmented(a(q)), c.matvec(a.augmented(), c.augmented(q)))
    assert_close(a.adjoint.to_real(), a.to_real().mT)
    assert_close(torch.stack(c.WidelyLinear.from_real(a.to_real()).matrices), matrices)
    assert_close(c.WidelyLinear(None, None, matrices[2])(q), c.matvec(matrices[2], c.involution(q, "j")))


@quick
@sized
def test_gradients_against_finite_differences(seed, m, n):
    normal = normals(seed)
    a, b, q, mu = c.WidelyLinear(*normal(4, m, n, 4)), normal(m, 4), normal(n, 4), normal(4)

    def f(x):
        return (a(x) - b).cos().sum((-2, -1))

    steps = 1e-6 * torch.eye(4 * n, dtype=torch.float64).view(n, 4, n, 4)
    partials, turned = (f(q + steps) - f(q - steps)) / 2e-6, hamilton(hamilton(mu, UNITS), inverse(mu))
    assert_close(c.hr_gradient(f, q, mu), partials @ turned / 4, atol=1e-7, rtol=1e-6)
    assert_close(
        c.hr_gradient(f, q, mu, conjugate=False), partials @ conjugate(turned) / 4, atol=1e-7, rtol=1e-6
    )
    assert_close(c.hr_gradient(lambda x: (a(x) - b).square().sum() / 2, q), a.adjoint(a(q) - b) / 4)


@pytest.mark.parametrize("step", [None, 0.02])
def test_gradient_descent_reaches_least_squares(step):
    normal = normals(0)
    a, b = c.WidelyLinear(normal(9, 3, 4), normal(9, 3, 4)), normal(5, 9, 4)
    found = c.gradient_descent(
        lambda q: (a(q) - b).square().sum((-2, -1)) / 2, 0 * b[:, :3], step=step, tol=1e-10
    )
    assert found.converged.all()
    assert_close(c.to_real(found.q).T, torch.linalg.lstsq(a.to_real(), c.to_real(b).T).solution)


@quick
@sized
def test_proximal_operators_beat_every_other_point(seed, m, n):
    normal = normals(seed)
    a, rho, v, others = (
        c.WidelyLinear(*normal(2, m, n, 4)),
        normal(6).exp(),
        2 * normal(6, n, 4),
        normal(200, 6, n, 4),
    )
    affine = c.Affine(a, a(normal(n, 4)))
    sets = [c.Pure(), c.NonNegative(), c.Cone(), c.Ball(normal(6).abs(), normal(n, 4)), affine]
    for term in [*sets, c.L1(normal(6).abs()), c.LeastSquares(a, normal(m, 4))]:
        q = term.prox(v, rho)
        rivals = q + others * torch.logspace(-3, 0, 200)[:, None, None, None]
        if term in sets:
            assert_close(term.project(q), q)
            rivals = term.project(rivals)
        costs = [term(x) + rho / 2 * c.inner(x - v, x - v) for x in (q, rivals)]
        assert (costs[0] <= costs[1] + 1e-10).all()
