import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation, Slerp
from torch.testing import assert_close

from qtorch import quaternion as qt

quaternions = st.lists(st.floats(-10, 10), min_size=4, max_size=4).filter(lambda q: max(map(abs, q)) > 1e-3)


def random(*shape, seed=0):
    return torch.randn(*shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


def rotation(q):
    return Rotation.from_quat(qt.to_xyzw(q).numpy())


def test_units_multiply_as_hamilton_defined():
    one, i, j, k = torch.eye(4)
    assert torch.equal(qt.hamilton(i, j), k)
    assert torch.equal(qt.hamilton(j, i), -k)
    assert torch.equal(qt.hamilton(qt.hamilton(i, j), k), -one)


@pytest.mark.quick
def test_rotations_agree_with_scipy():
    p, q, v = random(50, 4), random(50, 4, seed=1), random(50, 3, seed=2)
    assert_close(qt.to_matrix(qt.hamilton(p, q)).numpy(), (rotation(p) * rotation(q)).as_matrix())
    assert_close(qt.to_matrix(qt.inverse(p)).numpy(), rotation(p).inv().as_matrix())
    assert_close(qt.rotate(p, v).numpy(), rotation(p).apply(v.numpy()))
    turned = qt.sandwich(p, torch.nn.functional.pad(v, (1, 0))) / qt.norm(p)[:, None] ** 2
    assert_close(turned[:, 1:].numpy(), rotation(p).apply(v.numpy()))
    _, angle, axis = qt.to_polar(p)
    assert_close(
        Rotation.from_rotvec((2 * angle[:, None] * axis).numpy()).as_matrix(), rotation(p).as_matrix()
    )


@settings(derandomize=True, deadline=None, max_examples=60)
@given(quaternions, quaternions)
def test_identities(p, q):
    p, q = torch.tensor([p, q], dtype=torch.float64)
    assert_close(qt.norm(qt.hamilton(p, q)), qt.norm(p) * qt.norm(q))
    assert_close(qt.conjugate(qt.hamilton(p, q)), qt.hamilton(qt.conjugate(q), qt.conjugate(p)))
    assert_close(qt.hamilton(p, qt.inverse(p)), p.new_tensor([1, 0, 0, 0]))
    assert_close(qt.from_polar(*qt.to_polar(p)), p)
    assert torch.equal(qt.from_xyzw(qt.to_xyzw(p)), p)


def test_matrices_round_trip_through_half_turns_and_signs():
    half_turns = torch.nn.functional.pad(
        torch.cat([torch.eye(3, dtype=torch.float64), random(20, 3)]), (1, 0)
    )
    q = torch.cat([half_turns, random(50, 4)])
    assert_close(qt.to_matrix(q), qt.to_matrix(-q))
    back = qt.from_matrix(torch.from_numpy(rotation(q).as_matrix()))
    assert_close((back * q).sum(-1).abs(), qt.norm(q))
    assert (back[:, 0] >= 0).all()


def test_broadcasting():
    assert qt.sandwich(random(5, 1, 4), random(3, 4)).shape == (5, 3, 4)
    assert qt.from_polar(2.0, random(5, 1), random(3, 3)).shape == (5, 3, 4)


@pytest.mark.parametrize(
    "function", [qt.norm, qt.inverse, qt.to_polar, qt.to_matrix, lambda q: qt.sandwich(q, q.flip(0))]
)
def test_gradients(function):
    assert torch.autograd.gradcheck(function, random(3, 4).requires_grad_())


def test_real_and_extreme_quaternions():
    q = torch.tensor([[2.0, 0, 0, 0], [0, 0, 0, 0]], requires_grad=True)
    sum(part.sum() for part in qt.to_polar(q)).backward()
    assert q.grad.isfinite().all()
    assert_close(
        qt.norm(torch.tensor([[3e30, 4e30, 0, 0], [3e-30, 4e-30, 0, 0]])),
        torch.tensor([5e30, 5e-30]),
        atol=0,
        rtol=1e-6,
    )


def test_a_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"\(\.\.\., 4\), not \(4, 3\)"):
        qt.conjugate(torch.zeros(4, 3))


def test_rotation_vectors_and_slerp_agree_with_scipy():
    angles = torch.cat([torch.logspace(-12, 0, 25), torch.pi - torch.logspace(-6, 0, 25)]).double()
    vectors = torch.nn.functional.normalize(random(50, 3)) * angles[:, None]
    wanted = qt.from_xyzw(torch.from_numpy(Rotation.from_rotvec(vectors.numpy()).as_quat()))
    assert_close(qt.from_rotvec(vectors), wanted, rtol=1e-13, atol=1e-16)
    assert_close(qt.to_rotvec(-7 * wanted), vectors, rtol=1e-13, atol=0)
    assert_close(qt.to_rotvec(qt.from_rotvec(vectors[:25].float())), vectors[:25].float(), rtol=1e-6, atol=0)
    times = torch.linspace(0, 1, 7).double()
    for p, q in zip(random(20, 4), random(20, 4, seed=1), strict=True):
        between = Slerp([0, 1], rotation(torch.stack([p, q])))(times.numpy())
        assert_close(qt.to_matrix(qt.slerp(p, q, times)).numpy(), between.as_matrix())


def test_gradients_at_the_identity_and_at_half_turns():
    one, half = torch.tensor([[1.0, 0, 0, 0], [0, 0.6, 0, 0.8]], dtype=torch.float64, requires_grad=True)
    for vector in (torch.zeros(3), torch.tensor([0, torch.pi, 0]), torch.full((3,), 1e-3)):
        assert torch.autograd.gradgradcheck(qt.from_rotvec, vector.double().requires_grad_())
        assert torch.autograd.gradcheck(qt.from_rotvec, vector.double().requires_grad_())
    assert torch.autograd.gradcheck(qt.to_rotvec, one) and torch.autograd.gradgradcheck(qt.to_rotvec, one)
    # At a half turn the vector jumps to its negative, which is the same rotation.
    assert torch.autograd.gradcheck(lambda q: qt.to_matrix(qt.from_rotvec(qt.to_rotvec(q))), half)
    jacobian = torch.autograd.functional.jacobian
    assert_close(jacobian(qt.to_rotvec, half), jacobian(qt.to_rotvec, half + 1e-10 * one))
    assert torch.autograd.gradcheck(qt.slerp, [x.detach().requires_grad_() for x in (one, -one, one[0] / 3)])
    assert jacobian(lambda q: qt.slerp(one, q, 0.3), half).isfinite().all()


def test_no_turn_is_the_identity_and_no_rotation_is_nan():
    assert qt.from_polar(1.0, torch.tensor(0.0), torch.zeros(3)).tolist() == [1, 0, 0, 0]
    q = qt.from_matrix(turn := qt.to_matrix(random(4)))
    assert_close(qt.from_matrix(1e-3 * turn), q)
    assert_close(qt.from_matrix(turn.round(decimals=2)), q, atol=0.01, rtol=0)
    for scales in ([1, 1, -1], [-1, -1, -1], [1, 1, 0], [0, 0, 0], [1, 1, 3]):
        assert qt.from_matrix(turn * torch.tensor(scales)).isnan().all()
