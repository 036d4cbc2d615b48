"""Scoring given points, with no optimizer around."""

from collections.abc import Callable
from typing import NamedTuple

from ..drivers import Evaluate
from ..drivers.generations import open_work
from ..drivers.points import sample_for
from ..lanes import Reals, device_function, section
from ..records import Problems, Routine, Sample, Shape
from ..scores import clear, scores_in


class Table(NamedTuple):
    """Tasks of one tile of points, each in a work area."""

    dim: int
    points: int  # of each problem
    per_problem: int  # consecutive tasks that share one
    shape: Shape
    work: Reals
    work_size: int
    problems: Problems


@device_function
def sample_of(table: Table, task: int) -> Sample:
    work = open_work(section(table.work, task * table.work_size, table.work_size), table.shape)
    size = min(table.shape.stride, table.points - task % table.per_problem * table.shape.stride)
    clear(scores_in(work), size)
    return sample_for(table.problems, task // table.per_problem, size, (0, table.dim), work, scores_in(work))


def _build(evaluate: Evaluate) -> Callable[..., None]:
    def tabulate(table: Table, address: int, task: int) -> None:
        evaluate(address, sample_of(table, task))

    return tabulate


TABULATE = Routine("evaluate", Table, _build)
