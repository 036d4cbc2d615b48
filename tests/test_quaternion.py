import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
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
