"""DE and QDE in plain torch: the readable twins of the kernels, drawing the same random numbers.

Populations are (runs, Np, blocks, 4), and settings have one value for each run.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from qtorch_kernels import philox
from qtorch_kernels.algorithms import evolution, qde
from qtorch_kernels.quaternion import PARALLEL

from ..quaternion import hamilton, sandwich


class Generation(NamedTuple):
    seed: int
    numbers: Tensor  # of the runs' streams
    generation: Tensor
    population: Tensor
    low: Tensor  # (blocks, 4)
    high: Tensor
    best: Tensor  # (runs, blocks, 4)
    used: slice  # the coordinates that are not padding

    def indices(self, stop: int) -> Tensor:
        return torch.arange(stop, device=self.population.device)

    def draw(self, draws: Tensor) -> Tensor:
        """Philox words, (runs, Np, len(draws), 4)."""
        individual = self.indices(self.population.shape[1])[:, None]
        a, b, c, d = torch.broadcast_tensors(
            individual, draws, self.generation[:, None, None], self.numbers[:, None, None]
        )
        keys = [self.seed & philox.LOW_WORD, self.seed >> 32]
        for _ in range(philox.ROUNDS):
            p = a * philox.MULTIPLIERS[0]
            q = c * philox.MULTIPLIERS[1]
            a, b, c, d = (
                word & philox.LOW_WORD for word in ((q >> 32) ^ b ^ keys[0], q, (p >> 32) ^ d ^ keys[1], p)
            )
            keys = [key + step for key, step in zip(keys, philox.KEY_STEPS, strict=True)]
        return torch.stack((a, b, c, d), -1)

    def uniform(self, draws: Tensor) -> Tensor:
        bits = 24 if self.population.dtype == torch.float32 else 31
        return (self.draw(draws) >> (32 - bits)).to(self.population.dtype) * 2.0**-bits

    def tosses(self, spacing: int, count: int, probability: Tensor) -> Tensor:
        """(runs, Np, count) events, eight to a draw."""
        words = self.draw(1 + spacing * self.indices(-(-count // 8)))
        halves = torch.stack((words & 0xFFFF, words >> 16), -1).flatten(2)[..., :count]
        return halves < (probability * 65536 + 0.5).long()[:, None, None]

    def donors(self, choices: int) -> tuple[list[Tensor], Tensor]:
        """Three distinct individuals other than the target, and one of `choices` that crossover must take."""
        words = self.draw(self.indices(1))[:, :, 0]
        size = self.population.shape[1]
        taken = self.indices(size).expand_as(words[..., 0])[..., None]
        for k in range(3):
            index = words[..., k] * (size - 1 - k) >> 32
            for earlier in taken.sort(-1).values.unbind(-1):
                index = index + (index >= earlier)
            taken = torch.cat((taken, index[..., None]), -1)
        found = [self.population.take_along_dim(taken[..., k, None, None], 1) for k in (1, 2, 3)]
        return found, words[..., 3:] * choices >> 32

    def clip(self, x: Tensor) -> Tensor:
        return torch.where(x > self.low, x, self.low).minimum(self.high)


def _each(setting: Tensor) -> Tensor:
    return setting[:, None, None, None]


def _pick(setting: Tensor, options: dict[int, Tensor]) -> Tensor:
    (_, chosen), *others = options.items()
    for code, option in others:
        chosen = torch.where(_each(setting) == code, option, chosen)
    return chosen


def uniform_start(now: Generation) -> Tensor:
    return now.clip(now.low + now.uniform(now.indices(len(now.low))) * (now.high - now.low))


def _polar_start(now: Generation) -> Tensor:
    u = now.uniform(now.indices(len(now.low)))
    turn = math.pi * (4 * u[..., 0] - 2)
    height = 2 * u[..., 1] - 1
    around = 2 * math.pi * u[..., 2]
    ring = turn.sin() * ((1 - height) * (1 + height)).sqrt()
    q = torch.stack((turn.cos(), ring * around.cos(), ring * around.sin(), turn.sin() * height), -1)
    holds = ((now.low <= -1) & (now.high >= 1)).flatten()[now.used].all()
    half = (now.high - now.low) / 2
    return now.clip(torch.where(holds, q, now.low + half + half * q))


def _repair(now: Generation, rule: Tensor, trial: Tensor) -> Tensor:
    inside = now.clip(trial)
    halfway = torch.where(inside == trial, trial, now.population + (inside - now.population) / 2)
    reflected = now.clip(inside + (inside - trial))
    return _pick(rule, {evolution.MIDPOINT: halfway, evolution.CLIP: inside, evolution.REFLECT: reflected})


def propose_de(now: Generation, settings: Any) -> Tensor:
    (base, plus, minus), forced = now.donors(now.used.stop - now.used.start)
    width = now.low.numel()
    take = now.tosses(1, width, settings.cr) | (now.indices(width) == forced + now.used.start)
    pulled = now.population + _each(settings.pull) * (now.best[:, None] - now.population)
    mutant = _pick(settings.to_best, {0: base, 1: pulled}) + _each(settings.f) * (plus - minus)
    trial = torch.where(take.unflatten(-1, (-1, 4)), mutant, now.population)
    return torch.where(_each(now.generation) == 0, uniform_start(now), _repair(now, settings.repair, trial))


def _rotor_between(p: Tensor, q: Tensor, share: Tensor) -> Tensor:
    info = torch.finfo(p.dtype)
    a, b = (v[..., 1:] / v[..., 1:].abs().amax(-1, keepdim=True).clamp(min=info.tiny) for v in (p, q))
    normal = torch.linalg.cross(a, b)
    sine = normal.norm(dim=-1, keepdim=True)
    cosine = (a * b).sum(-1, keepdim=True)
    turns = sine > PARALLEL * info.eps * cosine.abs()
    acute = (sine / cosine.abs()).atan()  # the last bit of torch's atan2 depends on the tensor's size
    angle = torch.where(turns, share * torch.where(cosine < 0, math.pi - acute, acute), 0)
    return torch.cat((angle.cos(), torch.where(turns, angle.sin() * normal / sine, 0)), -1)


def _random_rotor(u: Tensor) -> Tensor:
    inner = (1 - u[..., 0]).sqrt()
    outer = u[..., 0].sqrt()
    v = 2 * math.pi * u[..., 1]
    w = 2 * math.pi * u[..., 2]
    return torch.stack((inner * v.cos(), inner * v.sin(), outer * w.cos(), outer * w.sin()), -1)


def propose_qde(now: Generation, settings: Any) -> Tensor:
    blocks = len(now.low)
    alpha = _each(settings.alpha)
    (r1, r2, r3), forced = now.donors(blocks)
    pivot = torch.where(_each(settings.pivot) == qde.BEST, now.best[:, None], 0)
    q1 = r1 - pivot
    q2 = r2 - pivot
    q3 = r3 - pivot
    u = now.uniform(2 + 2 * now.indices(blocks))
    rotor = alpha * _rotor_between(q1, q2, _each(settings.beta))
    mutants = {
        qde.ESD: r3 + alpha * (r2 - r1),
        qde.EGSD: q3 + hamilton(2 * u - 1, q2 - q1) + pivot,
        qde.PM1: sandwich(rotor, q1) + pivot,
        qde.PM3: sandwich(rotor, q3) + pivot,
        qde.PM13: q3 + sandwich(rotor, q1) + pivot,
        qde.RQ: sandwich(_random_rotor(u), q1) + pivot,
    }
    take = now.tosses(2, blocks, settings.cr) | (now.indices(blocks) == forced)
    trial = _repair(
        now, settings.repair, torch.where(take[..., None], _pick(settings.mutation, mutants), now.population)
    )
    start = _pick(settings.init, {qde.E4: uniform_start(now), qde.POLAR: _polar_start(now)})
    return torch.where(_each(now.generation) == 0, start, trial)


PROPOSALS: dict[str, Callable[[Generation, Any], Tensor]] = {"de": propose_de, "qde": propose_qde}
