"""Scoring given points, with no optimizer around."""

from typing import NamedTuple

from ..lanes import STRIDE_UNIT, Reals, device_function, matrix, section
from ..records import Problems, Sample


class Table(NamedTuple):
    """Tasks of STRIDE_UNIT points. Each has a row of values, `dim` rows of points, and scratch."""

    dim: int
    per_problem: int  # consecutive tasks that share one
    work: Reals


@device_function
def task_rows(dim: int) -> int:
    return 1 + dim + 2 * ((dim + 3) & -4)


@device_function
def sample_of(table: Table, problems: Problems, task: int) -> Sample:
    dim, rows, which = table.dim, task_rows(table.dim), task // table.per_problem
    work = matrix(table.work, task * rows * STRIDE_UNIT, rows, STRIDE_UNIT)
    data = section(problems.data, problems.start[which], problems.size)
    points, scratch = section(work, 1, dim), section(work, 1 + dim, rows - 1 - dim)
    return Sample(problems.function[which], data, STRIDE_UNIT, points, scratch, work[0])
