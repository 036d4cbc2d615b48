"""What a run of a variant remembers.

Its members are the population, then the archive if it has one, then the elite if it has one. The elite has
room for twice the population, since a generation's successes join it before the worst leave.
"""

from typing import NamedTuple

from ..algorithms.evolution import population_fields
from ..lanes import COUNT, Fields, Reals, device_function, section
from ..records import Run, Shape

REFUSED, TIED, IMPROVED = range(3)  # what became of a trial. As a flag, it is set for the accepted
ARCHIVE_RATE = 0  # its place among a run's settings
LEAST_SIZE = 4


class Needs(NamedTuple):
    """What a variant's formulas use. The code for all else is left out."""

    settings: int  # real numbers for each run
    memory: int  # that a run keeps
    carried: int  # settings of each trial
    inherited: int  # the first of those, which a member keeps from the trial that made it
    archive: bool
    elite: bool
    ranks: bool  # of the population
    adapts: bool
    resizes: bool
    drifts: bool  # whether a success replaces the oldest member, and not its parent
    least_size: int


class VariantSettings(NamedTuple):
    numbers: Reals  # a row for each run


def fields_of(shape: Shape, needs: Needs) -> Fields:
    by_member = {"inherited": (needs.inherited, shape.capacity), "ranks": shape.capacity}
    by_trial = {
        "carried": (needs.carried, shape.stride),
        "parents": shape.stride,  # their positions, where they are drawn
        "outcomes": shape.stride,
        "gains": shape.stride,
        "slots": shape.stride,  # of a full archive, that their parents take. Later it lists the accepted
        "had_nan": shape.stride,  # 1 once a trial at this position has had such a coordinate
    }
    counts = (
        "size",  # of the population. It is 0 before the first
        "wanted",  # points in the next step. Those past `size` are newcomers
        "archived",
        "elite_size",
        "oldest",  # the position that the next success takes, where the population drifts
    )
    rest = {"order": shape.capacity, "memory": needs.memory}  # each pool's positions, from its best
    return population_fields(shape) | by_member | by_trial | rest | dict.fromkeys(counts, COUNT)


@device_function
def settings_of(run: Run, settings: VariantSettings, needs: Needs) -> Reals:
    return section(settings.numbers, run.row * needs.settings, needs.settings)


@device_function
def archive_start(run: Run) -> int:
    return len(run.state.gains)


@device_function
def elite_start(run: Run) -> int:
    return len(run.state.values) - 2 * len(run.state.gains)


@device_function
def trial_count(run: Run) -> int:
    """Of this step's points, those that have a parent and that the budget allowed."""
    return min(run.state.size, run.quota.size)
