"""One objective made of a user's objective and constraints, so that all run inside the kernel."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..lanes import device_function, lanes, section, where
from ..records import Objective, Sample
from ..scores import Scores

_numbers = itertools.count()


class Piece(NamedTuple):
    objective: Objective
    size: int  # of its data, which follows that of the pieces before it
    tolerance: float | None = None  # of an equality


def _named(function: Callable[[Sample], None]) -> Callable[[Sample], None]:
    function.__qualname__ = f"constrained_{next(_numbers)}"
    return device_function(function)


def _add_constraint(
    earlier: Callable[[Sample], None], piece: Piece, start: int, row: int
) -> Callable[[Sample], None]:
    """An equality fills two rows of the vector, one for each side."""
    evaluate, size, sides, tolerance = (
        piece.objective.evaluate,
        piece.size,
        1 + (piece.tolerance is not None),
        piece.tolerance or 0.0,
    )

    def measure(sample: Sample) -> None:
        earlier(sample)
        _, violations, failed, vector = sample.scores
        data, scores = section(sample.data, start, size), Scores(vector[row], violations, failed, vector)
        for tile in lanes(0, sample.size):
            vector[row, tile] = 0.0
        evaluate(Sample(sample.function, data, sample.size, sample.points, sample.scratch, scores))
        for tile in lanes(0, sample.size):
            value = vector[row, tile]
            vector[row + sides - 1, tile] = -value - tolerance
            vector[row, tile] = value - tolerance
            excess = (abs(value) if sides == 2 else value) - tolerance
            violations[tile] += where(excess <= 0.0, 0.0, excess)

    return _named(measure)


def constrained(main: Piece, constraints: Sequence[Piece], unknown: float) -> Objective:
    """Where the objective raises at an infeasible point that is no failure, and its value is `unknown`."""
    evaluate, size = main.objective.evaluate, main.size

    def score(sample: Sample) -> None:
        data = section(sample.data, 0, size)
        evaluate(Sample(sample.function, data, sample.size, sample.points, sample.scratch, sample.scores))

    chain, start, rows = _named(score), size, 0
    for piece in constraints:
        chain = _add_constraint(chain, piece, start, rows)
        start, rows = start + piece.size, rows + 1 + (piece.tolerance is not None)

    def judge(sample: Sample) -> None:
        chain(sample)
        values, violations, failed, _ = sample.scores
        for tile in lanes(0, sample.size):
            excused = (failed[tile] != 0.0) & (violations[tile] > 0.0)
            values[tile], failed[tile] = (
                where(excused, unknown, values[tile]),
                where(excused, 0.0, failed[tile]),
            )

    return Objective(f"constrained_{next(_numbers)}", _named(judge), cached=False, vector=rows)
