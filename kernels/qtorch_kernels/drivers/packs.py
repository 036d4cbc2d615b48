"""The loop for algorithms that make one point at a time. A task is a pack of runs, and a lane a run.

`propose(pack, settings)` fills `pack.trial`, and may be repeated. `accept(pack, settings, k, standing)`
touches one run's own memory and is mostly a single comparison, so it is done a run at a time: in a
thread each on CUDA, in turn on the CPU. The whole first population counts as generation 0.
"""

from collections.abc import Callable

from ..lanes import (
    STRIDE_UNIT,
    Fields,
    Layout,
    Reals,
    afresh,
    all_lanes,
    any_lane,
    barrier,
    device_function,
    lane,
    lanes,
    minimum,
    section,
    threads,
    uniform,
    upto,
    where,
)
from ..progress import Entry, book, champion, is_running
from ..records import EVALUATE, PROPOSE, SELECT, Arguments, Driver, Ledger, Method, Pack, Problems, Shape
from ..scores import Scores, beats, clear, evaluation_fields, scores_in, standing_of, with_numbers
from . import Evaluate, Memory
from .points import opened, points_in, sample_for, snap


def _fields(shape: Shape) -> Fields:
    """An objective scores one problem at a time and whole tiles of it, so it writes to rows of its own."""
    stretch = dict.fromkeys(("new_values", "new_violations", "new_failed"), shape.stride)
    return {"spare": (4 * shape.width, shape.stride)} | stretch | evaluation_fields(shape)


WORK = Layout(_fields)
open_work = WORK.open


@device_function
def _any_running(ledger: Ledger, row: int, count: int) -> bool:
    found = False
    for tile in all_lanes(count):
        found = found or any_lane(is_running(ledger, row + minimum(lane(tile), count - 1)))
    return found


@device_function
def _plant(pack: Pack) -> None:
    """Make x0 each run's first point."""
    width = len(pack.trial)
    ledger = pack.ledger
    starts = section(ledger.given.start, pack.row * width, pack.runs * width)
    for tile in lanes(0, pack.runs):
        k = minimum(lane(tile), pack.runs - 1)
        first = ledger.counts.evaluations[pack.row + k] == 0
        for d in upto(width):
            pack.trial[d, tile] = where(first, starts[k * width + d], pack.trial[d, tile])


@device_function
def _end_of_stretch(problems: Problems, row: int, start: int, count: int) -> int:
    """Where the runs that share the problem of the pack's run `start` end."""
    function = problems.function[row + start]
    data = problems.start[row + start]
    stop = start + 1
    while stop < count and problems.function[row + stop] == function and problems.start[row + stop] == data:
        stop += 1
    return stop


@device_function
def _keep(new: Scores, scores: Scores, start: int, stop: int) -> None:
    for tile in lanes(0, stop):
        earlier = lane(tile) < start
        scores.values[tile] = where(earlier, scores.values[tile], new.values[tile])
        scores.violations[tile] = where(earlier, scores.violations[tile], new.violations[tile])
        scores.failed[tile] = where(earlier, scores.failed[tile], new.failed[tile])


def _build(method: Method, evaluate: Evaluate) -> Callable[..., None]:
    propose, accept = method.steps

    def advance(
        arguments: Arguments, settings: tuple[Reals, ...], address: int, task: int, part: int, memory: Memory
    ) -> None:
        launch, job, ledger, problems = arguments
        row = task * STRIDE_UNIT
        phases = launch.phases
        count = min(STRIDE_UNIT, job.runs - row)
        for _ in upto(launch.steps):
            if not _any_running(ledger, row, count):
                break
            row = afresh(row)
            shape, box = opened(job, 0)
            work = open_work(memory[1], shape)
            states = section(ledger.state, row * job.state_size, count * job.state_size)
            pack = Pack(row, count, job, ledger, box, states, work.trial, work.spare)
            scores = scores_in(work)
            if phases & PROPOSE:
                propose(pack, settings)
                if job.has_start:
                    _plant(pack)
                if shape.snaps:
                    snap(box, work, 0, count)
            new = with_numbers(scores, work.new_values, work.new_violations, work.new_failed)
            start = 0
            while phases & EVALUATE and start < count:
                stop = _end_of_stretch(problems, row, start, count)
                clear(new, stop)
                sample = sample_for(problems, row + start, stop, (box.offset, box.dim), work, new)
                if not evaluate(address, sample):
                    return
                _keep(new, scores, start, stop)
                start = stop
            barrier()
            for k in threads(count if phases & SELECT else 0):
                if uniform(is_running(ledger, row + k)):
                    found = standing_of(scores.values[k] * job.books.sign, scores.violations[k], True)
                    scores.violations[k], scores.values[k] = found
                    accept(pack, settings, k, found)
                    step = ledger.counts.evaluations[row + k]
                    improved = step == 0 or uniform(beats(found, champion(ledger, row + k)))
                    entry = Entry(max(0, step + 1 - shape.population), k, 1, improved, k, True)
                    book(job, ledger, row + k, entry, scores, points_in(work))
            barrier()

    return advance


PACKS = Driver(STRIDE_UNIT, WORK, _build, opens_state=False)
