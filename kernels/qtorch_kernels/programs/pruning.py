"""Rebuilds a program so that its steps can share loops.

Two steps share a loop if entry k of one reads result k of the other. So a step whose results are read in a
few separate pieces, as the x, y and z of many vectors are, becomes a step for each piece, in the order
of its reader.
"""

from collections.abc import Iterator

import numpy as np

from .program import FEW, Ids, Kind, Program, Step


def _by_owner(ids: Ids, owners: Ids) -> Iterator[tuple[int, Ids]]:
    """The steps that make these ids, each with its own."""
    ids = ids[ids >= 0]
    found = owners[ids]
    if len(ids) == 1 or (len(ids) and found.min() == found.max()):
        yield int(found[0]), ids
    elif len(ids):
        order = found.argsort(kind="stable")
        steps, starts = np.unique(found[order], return_index=True)
        yield from zip(steps.tolist(), np.split(ids[order], starts[1:]), strict=True)


def _pieces(step: Step, reads: list[Ids]) -> list[Ids | slice]:
    """The entries of each step that it becomes."""
    if step.kind is Kind.WRITE:
        return [slice(None)]
    if not reads:
        return []
    if step.kind is Kind.FOLD or step.size == 1 or len(reads) > FEW:
        return [slice(None)]
    read = np.concatenate(reads) - step.start
    if np.bincount(read).max() > 1:  # a piece for each reader would compute some results twice
        return [slice(None)]
    return [each - step.start for each in sorted(reads, key=lambda ids: ids[0])]


def _from_one_place(program: Program, ids: Ids) -> Ids:
    """An operand is read from one input, the constants, or the results. A mixed one is copied to the last."""
    if len(ids) == 1 or ids.min() >= program.first_result:
        return ids
    sources = np.searchsorted([each.start for each in program.steps[: len(program.inputs) + 1]], ids, "right")
    sources[ids >= program.first_result] = -1
    if sources.min() == sources.max():
        return ids
    ids = ids.copy()
    for source in np.unique(sources[sources >= 0]):
        distinct, positions = np.unique(ids[sources == source], return_inverse=True)
        ids[sources == source] = program.apply("positive", distinct)[positions]
    return ids


def pruned(program: Program) -> Program:
    """With only what its outputs need."""
    owners = program.owners()
    reads: list[dict[bytes, Ids]] = [{} for _ in program.steps]
    plans = []
    for position in reversed(range(len(program.inputs), len(program.steps))):
        step = program.steps[position]
        for piece in reversed(_pieces(step, list(reads[position].values()))):
            plans.append((step, piece))
            for operand in step.operands:
                for owner, ids in _by_owner(operand[piece], owners):
                    reads[owner][ids.tobytes()] = ids

    rebuilt = program.emptied()
    new_ids = np.r_[: program.size, -program.constants.count : 0]  # inputs and constants keep theirs
    for step, piece in reversed(plans):
        operands = [new_ids[each[piece]] for each in step.operands]
        if len(operands[0]) > FEW or step.kind is Kind.FOLD:
            operands = [_from_one_place(rebuilt, each) for each in operands]
        new_ids[step.ids[piece]] = rebuilt.again(step, operands)
    return rebuilt
