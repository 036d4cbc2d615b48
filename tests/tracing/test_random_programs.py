"""Seeded random torch programs, and their gradients, against torch."""

import random

import pytest
import torch
import torch.nn.functional as F

from .comparing import assert_as_torch

BOUNDED = [torch.sin, torch.tanh, torch.sigmoid, F.softsign, torch.atan, lambda y: (1 + y * y).rsqrt()]
UNARY = [
    *BOUNDED,
    torch.abs,
    torch.relu,
    torch.neg,
    F.gelu,
    lambda y: y.clamp(-0.7, 1.1),
    lambda y: 0.3 * y - 1,
]
BINARY = [torch.add, torch.sub, torch.mul, torch.hypot, torch.logaddexp, lambda y, z: y / (2 + z.cos())]
BINARY += [lambda y, z: torch.where(y > z + 0.123, y, z * 0.5), lambda y, z: ((y + 1j * z) * (z - 2j)).imag]
REDUCTIONS = [torch.sum, torch.mean, torch.amax, torch.logsumexp, lambda y, *how: y.cos().prod(*how)]
REDUCTIONS += [lambda y, dim, keepdim: y.norm(dim=dim, keepdim=keepdim)]
ALONG = [torch.cumsum, torch.softmax, lambda y, dim: y.flip(dim), lambda y, dim: y.roll(2, dim)]
LARGEST = 400  # elements of a point's value


class Maker:
    """It runs a program while it draws it, so the same seed gives the same program at every call."""

    def __init__(self, seed, x):
        self.random = random.Random(seed)
        self.x = x
        self.values = [x]
        self.tensors = seed

    def constant(self, *shape):
        self.tensors += 1
        numbers = random.Random(self.tensors)
        return self.x.new_tensor([numbers.gauss(0, 1) for _ in range(torch.Size(shape).numel())]).view(shape)

    def pick(self):
        return self.random.choice(self.values[-3:] if self.random.random() < 0.7 else self.values)

    def like(self, y):
        """A constant or another value that broadcasts with y."""
        shape = [size if self.random.random() < 0.7 else 1 for size in y.shape[2:]]
        if self.random.random() < 0.4:
            return self.constant(self.random.choice([1, len(y)]), 1, *shape)
        other = self.pick().flatten(2)
        count = torch.Size(shape).numel()
        return other.repeat(1, 1, count // other.shape[2] + 1)[..., :count].unflatten(2, shape)

    def loop(self, y):
        other, function, total = self.like(y), self.random.choice(BOUNDED), 0
        mixes = self.random.random() < 0.5
        for _ in range(self.random.choice([3, 70])):
            y = 0.6 * (y.roll(1, -1) if mixes else y) + 0.3 * function(y + other)
            total = total + 0.1 * y.sum(-1, keepdim=True)
        return y + total

    def written(self, y, dim):
        y = y.clone()
        part = y.narrow(dim, 0, (y.shape[dim] + 1) // 2)
        part += self.like(part)
        return y

    def step(self):
        draw = self.random
        y = self.pick()
        dim = draw.randrange(2, y.ndim)
        size = y.shape[dim]
        return draw.choice(
            [
                lambda: draw.choice(UNARY)(y),
                lambda: draw.choice(BINARY)(y, self.like(y)),
                lambda: draw.choice(BINARY)(y, self.like(y)),
                lambda: draw.choice(REDUCTIONS)(y, dim, y.ndim == 3 or draw.random() < 0.5),
                lambda: draw.choice(ALONG)(y, dim),
                lambda: y.movedim(dim, -1)[..., draw.randrange(size) :: draw.randint(1, 3)],
                lambda: y.index_select(
                    dim, y.new_tensor(draw.choices(range(size), k=draw.randint(1, 9))).long()
                ),
                lambda: torch.cat((y, self.like(y).expand_as(y)), dim),
                lambda: torch.stack((y, self.like(y).expand_as(y)), dim),
                lambda: y[..., None] * self.like(y)[..., None, :],
                lambda: y @ self.constant(y.shape[-1], draw.choice([1, 3, 10])) / y.shape[-1],
                lambda: y.flatten(2) @ self.constant(len(y), y.shape[2:].numel(), 5) / 5,
                lambda: F.pad(y, (draw.randrange(3), draw.randrange(3))),
                lambda: self.written(y, dim),
                lambda: self.loop(y),
            ]
        )()

    def scores(self):
        for _ in range(self.random.randint(3, 14)):
            value = self.step()
            if value.shape[2:].numel() <= LARGEST and value.ndim <= 6:
                self.values.append(value)
        flat = [each.flatten(2) for each in self.values[-2:]]
        return sum(each @ self.constant(each.shape[2]) for each in flat)


def check(seed, **setting):
    sizes = random.Random(seed)
    setting |= {"runs": sizes.choice([1, 2, 3, 5]), "dim": sizes.choice([1, 2, 3, 5, 12])}
    assert_as_torch(lambda x: Maker(seed, x).scores(), gradient=seed % 4 > 0, **setting)


@pytest.mark.parametrize("seed", range(30))
def test_on_the_cpu(seed):
    check(seed)


@pytest.mark.parametrize("seed", range(30, 34))
def test_on_a_gpu(seed, use_gpu):
    check(seed, device=use_gpu())


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(100, 300))
def test_many_more(seed):
    check(seed)
