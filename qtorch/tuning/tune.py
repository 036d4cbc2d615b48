"""One call that runs a search: a trial at a time, in batches, or side by side."""

import math
import os
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

from tqdm import tqdm

from .. import algorithms, checks, pools
from ..algorithms import Algorithm
from ..engine.watching import progress_bar, with_partial_result
from . import executors, replay, stepper
from .halving import Halving
from .running import Batches, TrialFunction, in_turn, run_apart
from .search import Search
from .sharing import SharedTuner
from .trials import Outcome
from .tuner import TRIALS, Tuner

# A batch costs much the same whatever its size, so a batched search has few generations. Each has some
# room to spare, because repeated points are no trials.
_GENERATIONS = 4
_SPARE = 2
_IDLE_SECONDS = 0.1  # between looks at the folder, while other jobs have all the trials that are left
_LARGEST_BATCH = 64  # trials. A larger one would leave the model too few generations to learn from


@contextmanager
def _opened(
    space: Mapping[str, Any], checkpoint: str | os.PathLike[str] | None, **options: Any
) -> Iterator[Tuner]:
    if checkpoint is None:
        yield Tuner(space, **options)
        return
    tuner = SharedTuner(space, checkpoint=checkpoint, **options)
    try:
        yield tuner
    finally:
        tuner.leave()


def _run(tuner: Tuner, generation: Callable[[], Generator[int, None, None]], bar: tqdm) -> None:
    while not tuner.done:
        known = len(tuner._roster.outcomes)
        with closing(generation()) as counts:
            for _ in counts:
                if not bar.disable:
                    bar.set_postfix(best=tuner.result().best_value, refresh=False)
                    bar.update(len(tuner._roster.outcomes) - bar.n)
        if len(tuner._roster.outcomes) == known and not tuner._roster.here:
            time.sleep(_IDLE_SECONDS)


def _replay(tuner: Tuner, function: TrialFunction, executor: Executor | None) -> None:
    def run(stored: Outcome) -> Outcome:
        epochs = tuner._halving and tuner._halving.epochs
        never_stops = Halving(epochs, epochs, 1) if epochs else None
        job = function, tuner._space.params(stored.code), never_stops, math.inf, len(tuner._signs)
        return executor.submit(run_apart, *job).result() if executor else run_apart(*job)

    replay.check(list(tuner._roster.outcomes.values()), run)


def _population(
    algorithm: str | Algorithm | None, batched: bool, max_evals: int | None, workers: int
) -> int | None:
    if isinstance(algorithm, algorithms.Algorithm):
        return None
    if batched:
        share = (
            checks.whole("max_evals", TRIALS if max_evals is None else max_evals, 1) // _GENERATIONS + _SPARE
        )
        return min(max(share, stepper.POPULATION), _LARGEST_BATCH)
    return workers if algorithm is None else max(workers, stepper.POPULATION)


def tune(
    objective: TrialFunction,
    space: Mapping[str, Any],
    *,
    max_evals: int | None = None,
    max_seconds: float | None = None,
    seed: int | None = None,
    maximize: bool | Sequence[bool] = False,
    first: Iterable[Mapping[str, Any]] = (),
    epochs: int | None = None,
    grace: int | None = None,
    batched: bool = False,
    group_by: Iterable[str] = (),
    executor: Any = None,
    algorithm: str | Algorithm | None = None,
    population: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    retry_failed: bool = False,
    progress: bool | None = None,
) -> Search:
    """Search for the hyperparameters with the lowest value. A trial that fails is recorded, and the search
    goes on.

    Args:
        objective: Maps a dict of parameters to a number.
        space: A dict of `Float`, `Int` and `Choice`.
        max_evals: Trials: 100, or with `max_seconds` any number.
        max_seconds: After this no trial starts, and those that report are told to stop.
        seed, progress: As in `minimize`.
        maximize: Whether higher is better. A list, with a flag for each of 2 to 10 objectives, searches for
            their front; the objective then returns a tuple.
        first: Dicts of settings to try before all others. What one leaves out is drawn at random.
        epochs: Turns on early stopping. The call is then `objective(params, report)`, and after each of so
            many epochs `report(value)` says whether to go on. It may return None for its last report.
        grace: The first epoch after which a trial can be stopped. By default it is 3, but from a ninth to
            a third of `epochs`.
        batched: Each number comes as a tensor (trials,), and the objective returns a value for each.
            Choices stay plain values that a batch shares. `report` gives a mask, for `Copies.keep`.
        group_by: Names of numbers that a batch shares too.
        executor: One of `concurrent.futures`, or a Dask client, to run trials side by side.
        algorithm: One of `minimize`'s, in place of the model.
        population: Trials in a generation, or with an executor those that run at once.
        checkpoint: A folder. The same call resumes, and one with a larger `max_evals` or wider ranges
            continues. A quick stored trial is then run again, to see that the objective is the same.
            Processes that make the same call at once share the search.
        retry_failed: Run the stored trials that failed again.

    Returns:
        A `Search`. After Ctrl-C the exception has one in its `partial_result`.

    Raises:
        ValueError: An argument is not valid, or `checkpoint` holds a different search.
        RuntimeError: The whole first generation failed.
    """
    if not callable(objective):
        raise ValueError(f"the objective must be a function, not {type(objective).__name__}")
    names = [
        checks.one_of("hyperparameter", name, space)
        for name in ([group_by] if isinstance(group_by, str) else group_by)
    ]
    if names and not batched:
        raise ValueError("group_by applies only with batched=True")
    if executor is not None and batched:
        raise ValueError("an executor is for trials that cannot be batched; drop it, or batched=True")
    executor = None if executor is None else pools.checked(executor)
    workers = 1 if executor is None else pools.workers_of(executor)
    with _opened(
        space,
        checkpoint,
        max_evals=max_evals,
        max_seconds=max_seconds,
        seed=seed,
        maximize=maximize,
        first=first,
        epochs=epochs,
        grace=grace,
        algorithm=algorithm,
        population=_population(algorithm, batched, max_evals, workers) if population is None else population,
        retry_failed=retry_failed,
    ) as tuner:
        batches = Batches(tuner, objective, names)
        generation = batches.generation if batched else partial(in_turn, tuner, objective)
        if executor is not None:
            width = int(population or workers)
            generation = partial(executors.side_by_side, tuner, objective, executor, width)
        total = 0 if max_evals is None and max_seconds is not None else tuner._roster.limit
        with (
            with_partial_result(tuner.result),
            progress_bar(total, " trials", progress, len(tuner._roster.outcomes)) as bar,
        ):
            if not (isinstance(tuner, SharedTuner) and tuner.has_company):
                _replay(tuner, batches.as_one_trial if batched else objective, executor)
            _run(tuner, generation, bar)
    return tuner.result()
