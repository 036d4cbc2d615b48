"""One objective made of a user's objective and constraints, so that all run inside the kernel."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...lanes import device_function, lanes, section, where
from ...records import Objective, Sample
from ...scores import Vectors, with_numbers
from ..caching import name_for


class Piece(NamedTuple):
    objective: Objective
    size: int  # of its data, which follows that of the pieces before it
    tolerance: float | None = None  # of an equality

    @property
    def sides(self) -> int:
        return 1 if self.tolerance is None else 2


def _add_constraint(
    earlier: Callable[[Sample], None], piece: Piece, start: int, row: int
) -> Callable[[Sample], None]:
    """An equality fills two rows of the vector, one for each side."""
    evaluate = piece.objective.evaluate
    size = piece.size
    sides = piece.sides
    tolerance = piece.tolerance or 0.0

    def measure(sample: Sample) -> None:
        earlier(sample)
        violations = sample.scores.violations
        vector = sample.scores.constraints
        for tile in lanes(0, sample.size):
            vector[row, tile] = 0.0
        data = section(sample.data, start, size)
        scores = with_numbers(sample.scores, vector[row], violations, sample.scores.failed)
        evaluate(Sample(sample.function, data, sample.size, sample.points, sample.scratch, scores))
        for tile in lanes(0, sample.size):
            value = vector[row, tile]
            vector[row + sides - 1, tile] = -value - tolerance
            vector[row, tile] = value - tolerance
            excess = (abs(value) if sides == 2 else value) - tolerance
            violations[tile] += where(excess <= 0.0, 0.0, excess)

    return device_function(measure)


def constrained(main: Piece, constraints: Sequence[Piece], unknown: float) -> Objective:
    """Where the objective raises at an infeasible point that is no failure, and its value is `unknown`."""
    evaluate = main.objective.evaluate
    size = main.size
    pieces = (main, *constraints)
    recipe = repr([unknown, *((each.objective.name, each.size, each.tolerance) for each in pieces)])

    def score(sample: Sample) -> None:
        data = section(sample.data, 0, size)
        evaluate(Sample(sample.function, data, sample.size, sample.points, sample.scratch, sample.scores))

    chain: Callable[[Sample], None] = device_function(score)
    start = size
    rows = 0
    for piece in constraints:
        chain = _add_constraint(chain, piece, start, rows)
        start = start + piece.size
        rows = rows + piece.sides

    def judge(sample: Sample) -> None:
        chain(sample)
        values, violations, failed, _, _, _ = sample.scores
        for tile in lanes(0, sample.size):
            excused = (failed[tile] != 0.0) & (violations[tile] > 0.0)
            values[tile] = where(excused, unknown, values[tile])
            failed[tile] = where(excused, 0.0, failed[tile])

    cached = all(each.objective.cached for each in pieces)
    name = name_for(recipe, users=True)
    return Objective(
        name, device_function(judge), cached=cached, foreign=True, vectors=Vectors(rows), held=pieces
    )
