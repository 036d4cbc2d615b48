"""Exact derivatives of a program, as more of its steps: a gradient in reverse mode, and slopes forwards.

Each keeps a table with the id of every element's derivative, and `ZERO` where that is known to vanish.
Those entries are left out of every step, so a slice costs only its own elements.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from qtorch_kernels.mathematics import FLAT, OPERATIONS
from qtorch_kernels.programs import ONE, ZERO, Ids, Kind, Program, Step, pruned
from qtorch_kernels.programs.objectives import GRADIENT, VALUE

from .arrays import Array, Tape, choice
from .derivatives import has_steps, linear_set
from .symbols import UntraceableError


def _shares(wins: Any, ties: Any) -> tuple[Any, Any]:
    share = wins + 0.5 * ties
    return share, 1 - share


# At a kink a gradient is what torch's autograd gives. A fit takes one side, so that it can leave a kink.
_AS_IN_TORCH: dict[str, Callable[..., tuple[Any, ...]]] = {
    "absolute": lambda value, x: (np.sign(x),),
    "relu": lambda value, x: (x > 0,),
    "maximum": lambda value, x, y: _shares(x > y, x == y),
    "minimum": lambda value, x, y: _shares(x < y, x == y),
    "hypot": lambda value, x, y: (np.where(value == 0, 0, x / value), np.where(value == 0, 0, y / value)),
    "power": lambda value, x, y: (
        np.where(y == 0, 0, y * x.through("power", y - 1)),
        np.where((x == 0) & (y >= 0), 0, value * np.log(x)),
    ),
}


def _passes_slopes(step: Step) -> bool:
    return step.kind is Kind.FOLD or (step.kind is Kind.MAP and OPERATIONS[step.name].slopes is not FLAT)


def _varying(program: Program, inputs: Ids) -> Any:
    """By id, whether an element may have a slope by any of these inputs."""
    varying = program.table(0).astype(bool)
    varying[inputs] = True
    for step in filter(_passes_slopes, program.steps):
        reads = np.logical_or.reduce([varying[each] for each in step.operands[step.name == "where" :]])
        varying[step.ids[step.places[reads]] if step.kind is Kind.FOLD else step.ids[reads]] = True
    return varying


def _chained(tape: Tape, step: Step, entries: Any, operand: int, rates: Ids, kinks: dict[str, Any]) -> Ids:
    """Rates times the slopes of some entries of a step by one operand."""
    given = [Array(tape, each[entries]) for each in step.operands]
    rate = Array(tape, rates)
    if step.kind is Kind.FOLD and step.name == "add":
        return rates
    if step.kind is Kind.FOLD:  # entries that tie for an extreme share its slope
        is_extreme = Array(tape, step.operands[0]) == Array(tape, step.ids[step.places])
        ties = Array(tape, tape.program.fold("add", is_extreme.ids, step.places)[step.places[entries]])
        return choice(is_extreme[entries], rate / ties, 0).ids
    if step.name == "where":
        return (choice(given[0], rate, 0) if operand == 1 else choice(given[0], 0, rate)).ids
    if (rule := kinks.get(step.name, OPERATIONS[step.name].slopes)) is None:
        raise UntraceableError(f"{step.name} has no derivative here")
    slope = rule(Array(tape, step.ids[entries]), *given)[operand]
    if isinstance(slope, int) and slope in (0, -1):
        return (-rate).ids if slope else np.full_like(rates, ZERO)
    return (rate * slope).ids


def _add(program: Program, sums: Ids, terms: Ids) -> Ids:
    found = np.where(sums == ZERO, terms, sums)
    if (both := (sums != ZERO) & (terms != ZERO)).any():
        found[both] = program.apply("add", sums[both], terms[both])
    return found


def _gathered(program: Program, ids: Ids, terms: Ids) -> tuple[Ids, Ids]:
    """Each of these ids once, and the sum of its terms."""
    if len(ids) == 1:
        return ids, terms
    distinct, places = np.unique(ids, return_inverse=True)
    return (ids, terms) if len(distinct) == len(ids) else (distinct, program.fold("add", terms, places))


def _gradient(program: Program, output: Ids) -> Ids:
    """Of one element, by each element of the first input."""
    tape = Tape(program)
    varying = _varying(program, program.inputs[0])
    adjoints = program.table(ZERO)
    adjoints[output] = ONE
    for step in [each for each in reversed(program.steps) if _passes_slopes(each)]:
        rates = adjoints[step.ids[step.places] if step.kind is Kind.FOLD else step.ids]
        for operand, ids in list(enumerate(step.operands))[step.name == "where" :]:
            if (entries := varying[ids] & (rates != ZERO)).any():
                terms = _chained(tape, step, entries, operand, rates[entries], _AS_IN_TORCH)
                read, sums = _gathered(program, ids[entries], terms)
                adjoints[read] = _add(program, adjoints[read], sums)
    return adjoints[program.inputs[0]]


def with_gradient(program: Program) -> Program:
    """An objective's program, which then also writes the gradient of its value."""
    program = pruned(program)  # so that the backward steps line up with the forward ones
    slopes = _gradient(program, program.written(VALUE))
    program.write(GRADIENT, slopes, np.arange(len(slopes)))
    return program


def _terms(tape: Tape, step: Step, tangents: Ids) -> Iterator[tuple[Ids, Ids]]:
    """For each operand that has slopes: the results that they reach, and what they add to them."""
    for operand, ids in list(enumerate(step.operands))[step.name == "where" :]:
        if (entries := tangents[ids] != ZERO).any():
            terms = _chained(tape, step, entries, operand, tangents[ids[entries]], {})
            results = step.ids[step.places[entries]] if step.kind is Kind.FOLD else step.ids[entries]
            yield _gathered(tape.program, results, terms)


def slopes_of(program: Program, outputs: Ids) -> list[Ids]:
    """Of many elements, by each element of the first input.

    Of two terms of a slope, one that is not finite must not spoil the other.
    """
    tape = Tape(program)
    tables = [program.table(ZERO) for _ in program.inputs[0]]
    for tangents, parameter in zip(tables, program.inputs[0], strict=True):
        tangents[parameter] = ONE
    for step in [each for each in program.steps if _passes_slopes(each)]:
        for tangents in tables:
            reached = list(_terms(tape, step, tangents))
            guarded = len(reached) > 1 and step.name != "where"
            for results, terms in reached:
                finite = program.apply("finite", terms) if guarded else terms
                tangents[results] = _add(program, tangents[results], finite)
    return [tangents[outputs] for tangents in tables]


def linear(program: Program, slopes: list[Ids]) -> list[bool]:
    """A set of elements of the first input that the outputs with these slopes are linear in, all at once."""
    reads = np.zeros((len(program.table(0)), len(slopes)), bool)
    reads[program.inputs[0]] = np.eye(len(slopes), dtype=bool)
    stepped = np.zeros(len(slopes), bool)
    for step in program.steps:
        if not (step.operands and step.size):
            continue
        found = np.logical_or.reduce([reads[each] for each in step.operands])
        reads[step.ids] = found.any(0) if step.kind is Kind.FOLD else found
        if step.kind is Kind.LOOKUP or has_steps(step.name):
            stepped |= found.any(0)
    return linear_set(
        [set(np.flatnonzero(reads[each].any(0))) for each in slopes], set(np.flatnonzero(stepped))
    )
