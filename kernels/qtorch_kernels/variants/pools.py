"""Moves the members of a variant. A *pool* is the population or the elite.

Loops that move members go through them in order. Each thread moves the same blocks of every member, and the
leader all else, so they need no barrier within.
"""

from ..algorithms.evolution import count_at
from ..algorithms.ranking import keep_best, list_flagged, move, sort_in
from ..lanes import (
    barrier,
    device_function,
    leader,
    threads,
    uniform,
    upto,
    write_block,
)
from ..quaternion import down
from ..records import Run
from ..scores import beats, standing
from .state import IMPROVED, Needs, archive_start, elite_start, trial_count


@device_function
def _admit(run: Run, needs: Needs, trial: int, position: int) -> None:
    state = run.state
    for block in threads(len(run.box.low) >> 2):
        write_block(state.members, block, position, down(run.trial, block, trial))
    if leader():
        state.violations[position], state.values[position] = standing(run.scores, trial)
        for row in upto(needs.inherited):
            state.inherited[row, position] = state.carried[row, trial]


@device_function
def archive_parents(run: Run, needs: Needs, limit: int) -> int:
    """Beaten parents fill the archive, and then each replaces a random one. Returns how many it holds."""
    state = run.state
    archived = min(state.archived, limit)
    for k in upto(trial_count(run) if limit else 0):
        if uniform(state.outcomes[k] == IMPROVED):
            slot = archived if archived < limit else count_at(state.slots, k)
            move(
                run,
                state.inherited,
                count_at(state.parents, k) if needs.drifts else k,
                archive_start(run) + slot,
            )
            archived = min(archived + 1, limit)
    return archived


@device_function
def list_accepted(run: Run, points: int) -> int:
    """This step's successes and then its newcomers, in `slots`. Returns how many they are."""
    return list_flagged(run.state.outcomes, points, run.state.slots)


@device_function
def replace_oldest(run: Run, needs: Needs, accepted: int) -> int:
    """With the successes. Returns the position of the oldest member after that."""
    state = run.state
    oldest = state.oldest
    size = state.size
    for place in upto(accepted):
        k = count_at(state.slots, place)
        if k >= size:
            break
        _admit(run, needs, k, oldest)
        oldest = oldest + 1 if oldest + 1 < size else 0
    return oldest


@device_function
def renew_elite(run: Run, needs: Needs, accepted: int, size: int) -> int:
    """Keep the best `size` of it and of this step's successes and newcomers. Returns how many it holds."""
    state = run.state
    first = elite_start(run)
    count = known = state.elite_size
    has_room = known < size
    # Without room, one that does not beat the last to stay is written over by the next.
    last = standing(state, 0 if has_room else count_at(state.order, first + size - 1))
    for place in upto(accepted):
        k = count_at(state.slots, place)
        _admit(run, needs, k, first + count)
        count += has_room | uniform(beats(standing(run.scores, k), last))
    barrier()
    sort_in(run, first, known, count)
    keep_best(run, state.inherited, first, count, min(size, count))
    return min(size, count)
