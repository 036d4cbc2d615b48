"""One objective made of a user's functions that each give one objective, or a vector of them."""

from collections.abc import Callable, Sequence

from ...lanes import cast, device_function, lanes, section, upto
from ...records import Objective, Sample
from ...scores import Scores, Vectors
from ..caching import name_for
from .constrained import Piece


def _add_piece(
    earlier: Callable[[Sample], None], piece: Piece, start: int, first: int
) -> Callable[[Sample], None]:
    """It fills rows of the objectives from `first` on. A vector comes where constraints would."""
    evaluate = piece.objective.evaluate
    size = piece.size
    count = piece.length

    def score(sample: Sample) -> None:
        earlier(sample)
        _, violations, failed, _, objectives, gradient = sample.scores
        rows = section(objectives, first, count)
        scores = Scores(rows[0], violations, failed, rows, objectives, gradient)
        data = section(sample.data, start, size)
        evaluate(Sample(sample.function, data, sample.size, sample.points, sample.scratch, scores))

    return device_function(score)


@device_function
def _nothing(sample: Sample) -> None:
    """The start of a chain."""


def several(pieces: Sequence[Piece]) -> Objective:
    """Its value is the sum of the objectives, and NaN where one is not finite."""
    chain: Callable[[Sample], None] = _nothing
    start = rows = 0
    for piece in pieces:
        chain = _add_piece(chain, piece, start, rows)
        start += piece.size
        rows += piece.length

    def add_up(sample: Sample) -> None:
        chain(sample)
        for tile in lanes(0, sample.size):
            total = cast(0.0, sample.scores.values)
            for row in upto(rows):
                total += sample.scores.objectives[row, tile]
            sample.scores.values[tile] = total + 0.0 * total

    return Objective(
        name_for(repr(["several", *((each.objective.name, each.size) for each in pieces)]), users=True),
        device_function(add_up),
        cached=all(each.objective.cached for each in pieces),
        foreign=any(each.objective.foreign for each in pieces),
        vectors=Vectors(objectives=rows),
        held=tuple(pieces),
        temporaries=max(each.objective.temporaries for each in pieces),
        effort=sum(each.objective.effort for each in pieces),
    )
