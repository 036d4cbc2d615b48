"""Each test makes a trial of what it wants to see, and reads it from the points that are asked for."""

import math

import numpy as np
import pytest
import torch
from scipy import stats
from torch.testing import assert_close

import qtorch
from qtorch import quaternion
from support import sphere

WIDE = 1e6  # a box that repairs nothing


def optimizer(dim, runs=1, device="cpu", budget=10**6, settings=(), **methods):
    algorithm = type("Probe", (qtorch.Variant,), methods)(**dict(settings))
    options = {"runs": runs, "seed": 1, "dtype": torch.float64, "device": device, "max_evals": budget}
    return qtorch.Optimizer([(-WIDE, WIDE)] * dim, algorithm=algorithm, **options)


def first_trials(trial, dim, **options):
    """The first population, and its trials."""
    search = optimizer(dim, trial=trial, **options)
    search.tell(sphere(first := search.ask()))
    return first.cpu(), search.ask().cpu()


def columns(run, *numbers):
    """A vector with these as its first coordinates."""
    return sum(np.where(run.coordinate == k, each, 0) for k, each in enumerate(numbers))


def test_random_numbers_have_their_distributions(use_target):
    def trial(self, run, x):
        numbers = [run.uniform(2, 5), run.normal(1, 3), run.cauchy(1, 0.1), run.cauchy(0.1, 0.3, above=0)]
        numbers += [run.integer(7), run.normal(per="coordinate"), run.normal(per="coordinate"), 0]
        return columns(run, *numbers, *[run.uniform(per="quaternion")] * 8)

    drawn = first_trials(trial, 16, runs=40, device=use_target())[1].flatten(0, 1).T
    truncated = stats.cauchy(0.1, 0.3)
    laws = [stats.uniform(2, 3).cdf, stats.norm(1, 3).cdf, stats.cauchy(1, 0.1).cdf]
    laws += [lambda x: 1 - truncated.sf(x) / truncated.sf(0), None, stats.norm.cdf, stats.norm.cdf]
    for numbers, law in zip(drawn, laws, strict=False):
        test = stats.kstest(numbers, law) if law else stats.chisquare(numbers.long().bincount())
        assert test.pvalue > 1e-3
    assert drawn[3].min() > 0 and drawn[4].max() == 6
    assert (drawn[8:12] == drawn[8]).all() and (drawn[8] != drawn[12]).all()
    assert abs(stats.spearmanr(drawn[[0, 1, 2, 3, 5, 6, 8, 12]].T).statistic - np.eye(8)).max() < 0.1


@pytest.mark.parametrize("dim", [3, 10])
def test_crossovers_take_their_share_and_at_least_one(dim):
    def trial(self, run, x):
        binomial = run.binomial(0.3)
        return (
            binomial + 2 * run.exponential(0.6) + 4 * run.binomial(0, per="quaternion") + 8 * binomial.sum()
        )

    drawn = first_trials(trial, dim, runs=200)[1].flatten(0, 1).long()
    binomial, exponential, by_quaternion = (drawn >> k & 1 for k in range(3))
    assert torch.equal(drawn[:, 0] >> 3, binomial.sum(1)) and binomial.sum(1).min() == 1
    assert_close(binomial.double().mean(0), torch.full([dim], 0.3 + 0.7 / dim).double(), atol=0.025, rtol=0)
    assert exponential.sum(1).double().mean() == pytest.approx((1 - 0.6**dim) / 0.4, abs=0.08)
    assert (exponential != exponential.roll(1, 1)).sum(1).max() == 2  # one stretch
    assert set(by_quaternion.sum(1).tolist()) == ({3} if dim == 3 else {2, 4})


def test_quaternion_algebra_is_that_of_the_library(use_target):
    def trial(self, run, x):
        p, q = x / WIDE, run.best / WIDE
        w, i, j, k = p.components()
        rotor = p.rotor_to(q + 0.1, run.uniform(0.5, 0.5))
        mixed = p.hamilton(q) + p.normalized().sandwich(q.conjugate()) + p.norm() * run.quaternion(k, j, i, w)
        unit = run.rotor().norm() * run.rotor(per="individual").norm()
        return unit * mixed + np.linalg.norm(p) + p.max() - p.min() + (rotor - p.rotor_to(q + 0.1))

    first, trials = first_trials(trial, 8, device=use_target())
    p = first.unflatten(-1, (2, 4)) / WIDE
    q = p[:, sphere(first).argmin(), None].expand_as(p)
    mixed = quaternion.hamilton(p, q) + quaternion.sandwich(
        p / p.norm(dim=-1, keepdim=True), quaternion.conjugate(q)
    )
    flat = p.flatten(2)
    sums = flat.norm(dim=-1) + flat.amax(-1) - flat.amin(-1)
    assert_close(trials, (mixed + p.norm(dim=-1, keepdim=True) * p.flip(-1)).flatten(2) + sums[..., None])


def test_members_are_drawn_evenly_among_those_that_are_left():
    def trial(self, run, x):
        pbest = run.population.pbest(0.4)
        a = run.population.random(x, pbest)
        b = run.population.random(a, x, pbest, a)
        return columns(
            run, x.rank, pbest.rank, a.rank, b.rank, run.population[-1].rank, run.population[2.7].rank
        )

    first, trials = first_trials(trial, 6, runs=2000, settings={"population": 7})
    assert torch.equal(trials[..., 0].long(), sphere(first).argsort().argsort())
    x, pbest, a, b, last, third = trials.flatten(0, 1).long().T
    assert (last == 6).all() and (third == 2).all()
    assert not ((a == x) | (a == pbest) | (b == a) | (b == x) | (b == pbest)).any()
    cases = [(pbest, 3), (a[(x == 1) & (pbest == 1)], 6), (b[(x == 5) & (pbest == 0) & (a == 3)], 4)]
    for drawn, options in cases:
        counts = drawn.unique(return_counts=True)[1]
        assert len(counts) == options and stats.chisquare(counts).pvalue > 1e-3


def branching(f, g, t):
    """Python runs this on plain numbers too."""
    if t < 0.3 and f > 0.5:
        f = min(f, 0.7)
    elif not g < 0.2 or t > 0.9:
        f, g = math.exp(-g), max(f, g, t)
    for bound in (0.25, 0.5):
        if f * g > bound:
            return math.floor(10 * f) + round(g, 1)
    return (f if g > t else -f) ** 2 + abs(np.log(g)) % 0.3


def test_branches_give_what_python_gives():
    def trial(self, run, x):
        numbers = run.uniform(), run.uniform(), run.uniform()
        return columns(run, *numbers, branching(*numbers))

    trials = first_trials(trial, 4, runs=30)[1].flatten(0, 1).tolist()
    assert [each[3] for each in trials] == pytest.approx([branching(*each[:3]) for each in trials])


def test_adapt_sees_what_became_of_the_trials(use_target):
    def start(self, run):
        run.seen = [0.0] * 7
        run.turn = 0
        run.population.age = 0

    def trial(self, run, x):
        x.f = run.uniform()
        x.age += 1
        return columns(run, x.f, x.age, run.turn, run.generation, run.evaluations, *run.seen)

    def adapt(self, run, trials):
        wins = trials[trials.improved]
        run.seen[0] = np.average(wins.f, weights=wins.gain)  # NaN if there is none
        run.seen[1] = trials.accepted.sum() + wins.count / 100
        run.seen[2] = trials.f[trials.value > 0].max() - np.min(trials.f)
        run.seen[3 + run.turn % 3] = trials.f.mean()
        if wins:
            run.turn += 1
            run.seen[-1] = run.seen[3]

    search = optimizer(
        12, device=use_target(), start=start, trial=trial, adapt=adapt, settings={"population": 37}
    )
    search.ask()
    search.tell(values := torch.zeros(1, 37).double())
    rng = np.random.default_rng(0)
    seen, turn, ages = np.zeros(7), 0, torch.zeros(37).double()
    for generation in range(1, 7):
        points = search.ask()[0].cpu()
        assert_close(points[:, 1], ages + 1)
        assert points[0, 2:].tolist() == pytest.approx([turn, generation, 37 * generation, *seen])
        told = values[0] + torch.from_numpy(rng.integers(-2 * (generation != 3), 9, 37))
        search.tell(told[None])
        f, gains = points[:, 0].numpy(), (values[0] - told).clamp(min=0).numpy()
        seen[0] = np.average(f, weights=gains) if gains.any() else seen[0]
        seen[1] = (told <= values[0]).sum() + (gains > 0).sum() / 100
        seen[2] = f[told > 0].max() - f.min()
        seen[3 + turn % 3] = f.mean()
        turn, seen[-1] = (turn + 1, seen[3]) if gains.any() else (turn, seen[-1])
        ages, values = ages + (told <= values[0]), values.minimum(told)


@pytest.mark.parametrize("replaces", ["parent", "oldest"])
def test_the_pools_hold_what_a_list_would(replaces, use_target):
    """Sizes fall and rise. A point's first coordinate is its value, so that each member can be told."""
    sizes = [40, 40, 33, 33, 9, 20, 20, 4, 5, 5, 5]

    def trial(self, run, x):
        beaten = run.population.random(archive=True)
        ranked = run.population[x.rank].value, run.elite[x.rank].value
        return columns(run, run.uniform(), x.value, beaten.value, x.rank, *ranked, run.elite.random().value)

    def size(self, run):
        return sum(np.where(run.generation + 1 == k, each, 0) for k, each in enumerate(sizes))

    settings = {"population": 40, "replaces": replaces, "archive": 0.5}
    search = optimizer(7, device=use_target(), budget=sum(sizes), trial=trial, size=size, settings=settings)
    population, elite, beaten, drawn_beaten = [], [], set(), set()
    for count, following in zip(sizes, [*sizes[1:], 4], strict=True):
        points = search.ask()[0].cpu()
        assert len(points) == count
        before, successes = sorted(population), []
        for value, parent, other, rank, ranked, of_elite, any_elite in points[: len(before)].tolist():
            assert (
                parent == ranked == before[int(rank)] and of_elite == elite[int(rank)] and any_elite in elite
            )
            assert other in before or other in beaten
            drawn_beaten |= {other} - set(before)
            successes += [(value, parent)] * (value <= parent)
        search.tell(points[None, :, 0])
        beaten |= {parent for _, parent in successes}
        arrivals = [value for value, _ in successes] + points[len(before) :, 0].tolist()
        elite = sorted(elite + arrivals)[: min(count, following)]
        population = search.population[0, :, 0, 0].tolist()
        assert len(population) == min(count, following) and set(population) <= {*before, *arrivals}
        if replaces == "parent":
            left = set(before) - {parent for _, parent in successes}
            assert sorted(population) == sorted([*left, *arrivals])[: len(population)]
        elif count == following:
            assert set(arrivals) <= set(population)
    assert search.done and len(drawn_beaten) > 5
