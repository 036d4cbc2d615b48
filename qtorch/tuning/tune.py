"""One call that runs a search, a trial at a time or in batches."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import torch

from .. import algorithms, checks
from ..engine.minimize import progress_bar, with_partial_result
from . import proposals
from .search import Search
from .space import Int
from .trials import Trial
from .tuner import Tuner

Objective = Callable[[dict[str, Any]], Any]
# A batch costs much the same whatever its size, so a batched search has few generations. Each has some
# room to spare, because repeated points are no trials.
_GENERATIONS, _SPARE, _LARGEST_BATCH = 4, 2, 64


def _in_turn(tuner: Tuner, objective: Objective) -> Iterator[int]:
    for trial in tuner.ask():
        try:
            value = objective(trial.params)
        except Exception as error:
            tuner.tell(trial, error)
        else:
            tuner.tell(trial, value)
            del value  # it may hold a whole graph
        yield 1


def _batch(tuner: Tuner, objective: Objective, trials: list[Trial], shared: list[str]) -> Iterator[int]:
    """A batch that raises is halved until it fits in memory, or the trials that cause it are alone."""

    def column(name: str) -> Any:
        if name in shared:
            return trials[0].params[name]
        dtype = torch.int64 if isinstance(tuner._space.kinds[name], Int) else torch.get_default_dtype()
        return torch.tensor([trial.params[name] for trial in trials], dtype=dtype)

    try:
        output = objective({name: column(name) for name in tuner._space.kinds})
    except Exception as error:
        if len(trials) == 1:
            tuner.tell(trials, [error])
    else:
        values = checks.reals("the objective's values", [] if output is None else output)
        if values.shape != (len(trials),) and (values.size, len(trials)) != (1, 1):
            raise ValueError(
                "a batched objective must return a value for each trial, shape "
                f"({len(trials)},), not {values.shape}"
            )
        tuner.tell(trials, values.ravel())
    if trials[0].number not in tuner._waiting:
        yield len(trials)
        return
    for half in (trials[: len(trials) // 2], trials[len(trials) // 2 :]):
        yield from _batch(tuner, objective, half, shared)


def _in_batches(tuner: Tuner, objective: Objective, shared: list[str]) -> Iterator[int]:
    groups: dict[Any, list[Trial]] = {}
    for trial in tuner.ask():
        alone = (
            trial.number if len(shared) == len(trial.params) else None
        )  # there is no tensor to tell them apart
        groups.setdefault((alone, *(tuner._waiting[trial.number][name] for name in shared)), []).append(trial)
    for trials in groups.values():
        yield from _batch(tuner, objective, trials, shared)


@contextmanager
def _holding(tuner: Tuner) -> Iterator[None]:
    if (journal := tuner._journal) is None:
        yield
        return
    with journal.claimed():
        journal.held = True
        yield


def tune(
    objective: Objective,
    space: Mapping[str, Any],
    *,
    max_evals: int = 100,
    seed: int | None = None,
    maximize: bool = False,
    batched: bool = False,
    group_by: Iterable[str] = (),
    algorithm: Any = algorithms.DEFAULT,
    population: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Search:
    """Search for the hyperparameters with the lowest value. A trial that fails is recorded, and the search
    goes on.

    Args:
        objective: Maps a dict of parameters to a number.
        space: A dict of `Float`, `Int` and `Choice`.
        max_evals: Trials.
        seed, maximize, algorithm, progress: As in `minimize`.
        batched: Each number comes as a tensor (trials,), and the objective returns a value for each.
            Choices stay plain values that a batch shares.
        group_by: Names of numbers that a batch shares too.
        population: Trials in a generation.
        checkpoint: A folder. The same call resumes, and one with a larger `max_evals` continues.

    Returns:
        A `Search`. After Ctrl-C the exception has one in its `partial_result`.

    Raises:
        ValueError: An argument is not valid, or `checkpoint` holds a different search.
        RuntimeError: The whole first generation failed.
    """
    if not callable(objective):
        raise ValueError(f"the objective must be a function, not {type(objective).__name__}")
    if population is None and batched and not isinstance(algorithm, algorithms.Algorithm):
        share = checks.whole("max_evals", max_evals, 1) // _GENERATIONS + _SPARE
        population = min(max(share, proposals.POPULATION), _LARGEST_BATCH)
    names = [
        checks.one_of("hyperparameter", name, space)
        for name in ([group_by] if isinstance(group_by, str) else group_by)
    ]
    if names and not batched:
        raise ValueError("group_by applies only with batched=True")
    tuner = Tuner(
        space,
        max_evals=max_evals,
        seed=seed,
        maximize=maximize,
        algorithm=algorithm,
        population=population,
        checkpoint=checkpoint,
    )
    shared = list(dict.fromkeys([*names, *tuner._space.choices]))
    with (
        _holding(tuner),
        with_partial_result(tuner.result),
        progress_bar(tuner._limit, " trials", progress, len(tuner._outcomes)) as bar,
    ):
        while not tuner.done:
            for finished in _in_batches(tuner, objective, shared) if batched else _in_turn(tuner, objective):
                if not bar.disable:
                    bar.set_postfix(best=tuner.result().best_value, refresh=False)
                    bar.update(finished)
    return tuner.result()
