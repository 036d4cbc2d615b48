"""One objective made of a user's objective and constraints, so that all run inside the kernel."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...lanes import device_function, lanes, section, upto, where
from ...records import Objective, Sample
from ...scores import Scores
from ..caching import name_for


class Piece(NamedTuple):
    objective: Objective
    size: int  # of its data, which follows that of the pieces before it
    tolerance: float | None = None  # of an equality

    @property
    def length(self) -> int:
        """Of a constraint's values. One that gives no vector has its value as its only one."""
        return self.objective.vectors.constraints or 1

    @property
    def sides(self) -> int:
        return 1 if self.tolerance is None else 2


def _add_constraint(
    earlier: Callable[[Sample], None], piece: Piece, start: int, first: int
) -> Callable[[Sample], None]:
    """It fills rows of the vector from `first` on. An equality fills twice as many, for its two sides."""
    evaluate = piece.objective.evaluate
    size = piece.size
    count = piece.length
    sides = piece.sides
    tolerance = piece.tolerance or 0.0

    def measure(sample: Sample) -> None:
        earlier(sample)
        _, violations, failed, all_rows, objectives, gradient = sample.scores
        vector = section(all_rows, first, sides * count)
        for tile in lanes(0, sample.size):
            vector[0, tile] = 0.0
        data = section(sample.data, start, size)
        scores = Scores(vector[0], violations, failed, vector, objectives, gradient)
        evaluate(Sample(sample.function, data, sample.size, sample.points, sample.scratch, scores))
        for tile in lanes(0, sample.size):
            for row in upto(count):
                value = vector[row, tile]
                vector[row + (sides - 1) * count, tile] = -value - tolerance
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
        rows = rows + piece.sides * piece.length

    def judge(sample: Sample) -> None:
        chain(sample)
        values, violations, failed, _, _, _ = sample.scores
        for tile in lanes(0, sample.size):
            excused = (failed[tile] != 0.0) & (violations[tile] > 0.0)
            values[tile] = where(excused, unknown, values[tile])
            failed[tile] = where(excused, 0.0, failed[tile])

    return Objective(
        name_for(recipe, users=True),
        device_function(judge),
        cached=all(each.objective.cached for each in pieces),
        foreign=any(each.objective.foreign for each in pieces),
        vectors=main.objective.vectors._replace(constraints=rows),
        held=pieces,
        temporaries=max(each.objective.temporaries for each in pieces),
        effort=sum(each.objective.effort for each in pieces),
    )
