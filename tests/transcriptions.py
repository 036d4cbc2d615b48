"""The other papers' algorithms, a line of the paper at a time, on one run.

Each is a generator that yields a generation's points and is sent their values. They draw the same
random numbers as the kernels, so they say which draw they use.
"""

import math

import numpy as np
from scipy.spatial.transform import Rotation


class Dice:
    def __init__(self, seed, run):
        self.seed, self.run = seed, run

    def words(self, generation, individual, number):
        """Philox4x32-10."""
        a, b, c, d, word = int(individual), number, generation, self.run, 2**32
        for k in range(10):
            (p, low_p), (q, low_q) = divmod(a * 0xD2511F53, word), divmod(c * 0xCD9E8D57, word)
            keys = (self.seed + k * 0x9E3779B9) % word, ((self.seed >> 32) + k * 0xBB67AE85) % word
            a, b, c, d = q ^ b ^ keys[0], low_q, p ^ d ^ keys[1], low_p
        return [a, b, c, d]

    def uniform(self, *counter):
        return np.array([word >> 1 for word in self.words(*counter)]) / 2**31

    def normal(self, *counter):
        u = self.uniform(*counter).reshape(2, 2)
        radius, turn = np.sqrt(-2 * np.log(1 - u[:, 0])), 2 * np.pi * u[:, 1]
        return np.stack((radius * np.cos(turn), radius * np.sin(turn)), 1).ravel()

    def vector(self, kind, generation, individual, dim, first=0, step=1):
        return np.concatenate([kind(generation, individual, first + step * k) for k in range(-(-dim // 4))])[
            :dim
        ]

    def scatter(self, generation, count, low, high):
        return np.array(
            [low + (high - low) * self.vector(self.uniform, generation, i, len(low)) for i in range(count)]
        )


def below(word, count):
    return word * count >> 32


def happens(half_word, probability):
    return half_word & 0xFFFF < round(probability * 65536)


def others(words, target, count):
    left = [k for k in range(count) if k != target]
    return [left.pop(below(word, len(left))) for word in words]


def qrand(mapping, normal, share):
    return normal if mapping == "norm" else abs(normal) / np.linalg.norm(normal) * share**0.25


def verify(mapping, q, low, high):
    """The variable that a quaternion stands for, and the quaternion scaled back within its limits."""
    norm = np.linalg.norm(q)
    allowed = np.clip(norm, low, high) if mapping == "norm" else min(norm, 1)
    return allowed if mapping == "norm" else low + (high - low) * allowed**4, q * allowed / norm


def firefly(a, dice, low, high, budget):
    count, dim, mapping = a.population, len(low), getattr(a, "mapping", None)
    if mapping is None:
        s = dice.scatter(0, count, low, high)
    else:
        s = np.array(
            [
                [
                    qrand(mapping, dice.normal(0, i, 2 * d + 1), dice.uniform(0, i, 2 * d)[0])
                    for d in range(dim)
                ]
                for i in range(count)
            ]
        )
    alpha = a.alpha
    for t in range(1, budget):
        if mapping is None:
            points = s = s.clip(low, high)
        else:
            verified = [[verify(mapping, *each) for each in zip(row, low, high, strict=True)] for row in s]
            points, s = (np.array([[pair[k] for pair in row] for row in verified]) for k in (0, 1))
        light = yield points
        alpha *= (1e-4 / 0.9) ** (count / budget)
        before = s.copy()
        for i in range(count):
            weights = []  # of the noise of each move, in the final position
            for j in np.argsort(light, kind="stable"):
                if light[j] < light[i]:
                    beta = a.beta + (1 - a.beta) * math.exp(-a.gamma * ((before[i] - before[j]) ** 2).sum())
                    s[i] = s[i] + beta * (before[j] - s[i])
                    weights = [(1 - beta) * weight for weight in weights] + [1]
            spread = alpha * np.linalg.norm(weights or [1])
            if mapping is None:
                s[i] += spread * (high - low) * dice.vector(dice.normal, t, i, dim)
            else:
                scale = (high - low)[:, None] if mapping == "norm" else 1
                s[i] += spread * scale * np.array([dice.normal(t, i, d) for d in range(dim)])


def harmony(a, dice, low, high, budget):
    memory, values, mapping = [], [], getattr(a, "mapping", None)
    for step in range(budget):
        t, iterations = step - a.population, budget - a.population
        if a.preset == "ihs":
            par = a.first_par + (a.last_par - a.first_par) / iterations * t
            bandwidth = a.first_bandwidth * math.exp(
                math.log(a.last_bandwidth / a.first_bandwidth) / iterations * t
            )
        else:
            par, bandwidth = a.par, a.bandwidth
        new, point = [], []
        for d, width in enumerate(high - low):
            number = d if mapping is None else 2 * d
            (coin, pick, _, _), u = dice.words(step, 0, number), dice.uniform(step, 0, number)[2]
            if t >= 0 and happens(coin, a.hmcr):
                gene = memory[below(pick, a.population)][d]
                if happens(coin >> 16, par):
                    shift = 2 * (u if mapping is None else dice.uniform(step, 0, number + 1)) - 1
                    gene = gene + shift * bandwidth * (1 if mapping == "box" else width)
            else:
                gene = (
                    low[d] + u * width
                    if mapping is None
                    else qrand(mapping, dice.normal(step, 0, number + 1), u)
                )
            x, gene = (
                (np.clip(gene, low[d], high[d]),) * 2
                if mapping is None
                else verify(mapping, gene, low[d], high[d])
            )
            new.append(gene)
            point.append(x)
        (value,) = yield np.array([point])
        if t < 0:
            memory.append(new)
            values.append(value)
        elif value < max(values):
            worst = np.argmax(values)
            memory[worst], values[worst] = new, value


def bloch(a, dice, low, high, budget):
    def between(p, q):
        return math.atan2(np.linalg.norm(np.cross(p, q)), p @ q)

    def points(qubits):
        return np.concatenate([(low * (1 - c) + high * (1 + c)) / 2 for c in qubits.transpose(2, 0, 1)])

    count, dim = a.population, len(low)
    u = np.array([[dice.uniform(0, i, d) for d in range(dim)] for i in range(count)])
    theta, phi = np.arccos(2 * u[..., 0] - 1), 2 * np.pi * u[..., 1]
    p = np.stack((np.cos(theta), np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)), -1)
    values = (yield points(p)).reshape(3, count).min(0)
    for t in range(1, budget):
        best, trial = p[values.argmin()], p.copy()
        for i in range(count):
            words = dice.words(t, i, 0)
            r1, r2 = others(words[:2], i, count)
            for d in range(dim):
                coin, side = dice.words(t, i, 1 + d // 2)[2 * (d % 2) :][:2]
                sign = {"sum": 1, "difference": -1, "either": -1 if happens(side, 0.5) else 1}[a.angle]
                delta = a.pull * between(p[i, d], best[d]) + sign * a.f * between(p[r1, d], p[r2, d])
                axis = np.cross(p[i, d], best[d])
                if (happens(coin, a.cr) or d == below(words[3], dim)) and np.linalg.norm(axis) > 1e-14:
                    trial[i, d] = Rotation.from_rotvec(delta * axis / np.linalg.norm(axis)).apply(p[i, d])
                if happens(coin >> 16, a.hadamard):
                    x, y, z = trial[i, d]
                    trial[i, d] = z, -y, x
        scores = (yield points(trial)).reshape(3, count).min(0)
        p[scores < values], values = trial[scores < values], np.minimum(scores, values)


def common_de(a, dice, low, high, budget):
    x, dim = dice.scatter(0, a.population, low, high), len(low)
    values = yield x
    for t in range(1, budget):
        trial = x.copy()
        for i in range(a.population):
            words = dice.words(t, i, 0)
            _, r1, r2 = others(words[:3], i, a.population)
            mutant = x[i] + a.pull * (x[values.argmin()] - x[i]) + a.f * (x[r1] - x[r2])
            for d in range(dim):
                if happens(dice.words(t, i, 1 + d // 8)[d % 8 // 2] >> 16 * (d % 2), a.cr) or d == below(
                    words[3], dim
                ):
                    inside = np.clip(mutant[d], low[d], high[d])
                    trial[i, d] = inside if inside == mutant[d] else (x[i, d] + inside) / 2
        scores = yield trial
        x, values = np.where((scores <= values)[:, None], trial, x), np.minimum(scores, values)


def swarm(a, dice, low, high, budget):
    x = dice.scatter(0, a.population, low, high)
    own, v, values = x.copy(), np.zeros_like(x), (yield x)
    for t in range(1, budget):
        r1, r2 = (
            np.array([dice.vector(dice.uniform, t, i, len(low), first, 2) for i in range(a.population)])
            for first in (0, 1)
        )
        v = a.inertia * v + a.cognitive * r1 * (own - x) + a.social * r2 * (own[values.argmin()] - x)
        moved = (x + v).clip(low, high)
        x, v = moved, moved - x
        scores = yield x
        own[scores <= values], values = x[scores <= values], np.minimum(scores, values)


def bats(a, dice, low, high, budget):
    x = dice.scatter(0, a.population, low, high)
    v, values = np.zeros_like(x), (yield x)
    best, least = x[values.argmin()], values.min()
    for t in range(1, budget):
        trial, chances = x.copy(), np.array([dice.uniform(t, i, 0) for i in range(a.population)])
        for i in range(a.population):
            frequency = a.min_frequency + (a.max_frequency - a.min_frequency) * chances[i, 0]
            v[i] = (v[i] + (x[i] - best) * frequency).clip(low - high, high - low)
            trial[i] = x[i] + v[i]
            if chances[i, 1] > a.pulse_rate:
                trial[i] = best + a.walk * (high - low) * dice.vector(dice.normal, t, i, len(low), 1)
        trial = trial.clip(low, high)
        scores = yield trial
        accepted = (scores <= values) & (chances[:, 2] < a.loudness)
        x, values = np.where(accepted[:, None], trial, x), np.where(accepted, scores, values)
        if scores.min() < least:
            best, least = trial[scores.argmin()], scores.min()


def bees(a, dice, low, high, budget):
    count = a.population
    x, failures = dice.scatter(0, count, low, high), np.zeros(count)
    values = yield x.copy()
    for t in range(1, budget):
        employed, trial, sources = t % 2 == 1, x.copy(), []
        fitness = np.where(values >= 0, 1 / (1 + abs(values)), 1 + abs(values))
        scout = failures.argmax() if employed and failures.max() > a.limit else None
        for bee in range(count):
            words, u = dice.words(t, bee, 0), dice.uniform(t, bee, 0)
            i = bee if employed else np.searchsorted(fitness.cumsum() / fitness.sum(), u[0], "right")
            (k,), j = others(words[1:2], i, count), below(words[2], len(low))
            trial[bee] = dice.scatter(t, count, low, high)[bee] if bee == scout else x[i]
            if bee != scout:
                trial[bee, j] = np.clip(x[i, j] + (2 * u[3] - 1) * (x[i, j] - x[k, j]), low[j], high[j])
            sources.append(i)
        scores = yield trial
        for bee, i in enumerate(sources):
            failures[i] += 1
            if scores[bee] < values[i] or bee == scout:
                x[i], values[i], failures[i] = trial[bee], scores[bee], 0


def random_search(a, dice, low, high, budget):
    for t in range(budget):
        yield dice.scatter(t, a.population, low, high)
