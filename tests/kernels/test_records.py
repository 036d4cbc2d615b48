"""What the records allow beyond today's algorithms: smaller generations, and vectors beside the value."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import qtorch
from qtorch.algorithms import Algorithm
from qtorch.engine.batch import Evaluation
from qtorch.objectives.compiled import Compiled, pack_rows
from qtorch_kernels.algorithms.evolution import population_fields, scatter, select
from qtorch_kernels.drivers.generations import GENERATIONS
from qtorch_kernels.lanes import COUNT, Layout, Reals, device_function, lanes, leader, upto
from qtorch_kernels.records import Method, Objective
from qtorch_kernels.scores import Vectors
from support import same

BOX = [(-1, 1)] * 4


class Settings(NamedTuple):
    rate: Reals


def fields(shape):
    return population_fields(shape) | {"following": (shape.width, shape.capacity), "wanted": COUNT}


@device_function
def anywhere(run, settings):
    scatter(run)


@device_function
def want_fewer(run, settings):
    """After the first 5 come 2, 1, and then all."""
    if leader():
        run.state.wanted = 2 if run.stream.generation == 0 else 1 if run.stream.generation == 1 else 0


@device_function
def follow(run, settings):
    if run.stream.generation == 0:
        scatter(run)
        return
    for tile in lanes(*run.span):
        for d in upto(len(run.trial)):
            run.trial[d, tile] = run.state.following[d, tile]


@device_function
def descend(run, settings):
    """A step of gradient descent, whose length is the second objective."""
    for tile in lanes(0, run.quota.size):
        for d in upto(len(run.scores.gradient)):
            step = run.scores.objectives[1, tile] * run.scores.gradient[d, tile]
            run.state.following[d, tile] = run.trial[d, tile] - step


@dataclass(frozen=True, kw_only=True, eq=False)
class Shrinking(Algorithm):
    population: int = 8
    rate: float = 0.0

    name = "shrinking"
    kernel = Method(name, GENERATIONS, Settings, Layout(fields), (anywhere, select, want_fewer), first_step=5)
    ranges: ClassVar = {"rate": (0.0, 1.0)}


class Descending(Shrinking):
    kernel = Method("descending", GENERATIONS, Settings, Layout(fields), (follow, select, descend))


@device_function
def squares_with_vectors(sample):
    for tile in lanes(0, sample.size):
        sample.scores.objectives[1, tile] = 0.25
        for d in upto(len(sample.points)):
            sample.scores.values[tile] += sample.points[d, tile] * sample.points[d, tile]
            sample.scores.gradient[d, tile] = 2.0 * sample.points[d, tile]


class Squares(Compiled):
    label = "squares"

    def kernel(self, dtype):
        vectors = Vectors(objectives=2, gradient=4)
        return Objective("user_squares", squares_with_vectors, cached=False, vectors=vectors)

    def pack(self, runs, dtype, device):
        return pack_rows(np.zeros((1, 0)), runs, dtype, device)

    def __call__(self, x):
        return self.output(x)


def test_only_the_points_that_an_algorithm_wants_count(use_target):
    options = {"algorithm": Shrinking(), "runs": 3, "seed": 0, "max_evals": 25, "device": use_target()}
    calls = []

    def largest(x):
        return max(x[0], x[1])

    def counted(x):
        calls.append(x)
        return largest(x)

    fused = qtorch.minimize(qtorch.fused(largest), BOX, **options)
    assert fused.nfev.tolist() == [25] * 3 and fused.nit.tolist() == [3] * 3  # 5 + 2 + 1, 8, 8, 1
    assert same(fused, qtorch.minimize(lambda x: x[..., :2].amax(-1), BOX, **options))
    assert same(fused, qtorch.minimize(qtorch.pointwise(counted), BOX, **options))
    assert len(calls) == 75


def test_a_compiled_objective_hands_its_vectors_to_the_algorithm(use_target):
    options = {"algorithm": Descending(), "runs": 3, "seed": 0, "device": use_target()}
    history = qtorch.minimize(Squares(), BOX, max_generations=4, **options).history.cpu()
    assert_close(history[:, 1:], history[:, :-1] / 4)  # each step halves the point


@pytest.mark.parametrize("constraints", [None, 3])
def test_so_does_the_host(constraints):
    optimizer = qtorch.Optimizer(BOX, algorithm=Descending(), runs=2, seed=0)
    x = optimizer.ask()
    slack = constraints and -torch.ones(2, 8, constraints)
    optimizer._session.tell(
        Evaluation(x.square().sum(-1), None, None, slack, torch.full((2, 8, 2), 0.25), 2 * x)
    )
    assert_close(optimizer.ask(), x / 2)
