"""A program as an objective of the optimizers."""

from ..records import Objective
from ..scores import Vectors
from .listing import Listing, device_code

# The code for its inputs and its outputs.
POINT = "sample.points[{}, tile]"
DATA = "given[{}]"  # a run's own, which follows the constants
VALUE = "sample.scores.values[tile]"
CONSTRAINTS = "sample.scores.constraints[{}, tile]"
GRADIENT = "sample.scores.gradient[{}, tile]"

_OPENING = """def evaluate(sample):
    data = sample.data
    given = section(data, {0}, len(data) - {0})
    scratch = sample.scratch
    for tile in lanes(0, sample.size):"""


def objective_of(listing: Listing, vectors: Vectors) -> Objective:
    name, evaluate = device_code("\n        ".join([_OPENING.format(len(listing.data)), *listing.lines]))
    return Objective(name, evaluate, vectors=vectors, temporaries=listing.rows, effort=listing.effort)
