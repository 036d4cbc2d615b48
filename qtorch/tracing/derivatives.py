"""Exact slopes of a traced function, by forward-mode differentiation, as more operations of its graph."""

from typing import Any

from qtorch_kernels.mathematics import FLAT, OPERATIONS

from .symbols import LEAVES, Graph, Symbol, apply


def _chained(partials: tuple[Any, ...], tangents: list[Symbol | None]) -> Any:
    """The chain rule. Of two terms, one that is not finite must not spoil the other."""
    terms = [each * rate for each, rate in zip(tangents, partials, strict=True) if each is not None]
    return terms[0] if len(terms) == 1 else apply("finite", terms[0]) + apply("finite", terms[1])


def slopes(graph: Graph, output: Symbol, count: int) -> list[Symbol]:
    """By each parameter. They are carried forwards, so a branch that `where` leaves out cannot spoil them."""
    tangents: list[dict[int, Any]] = []
    for position, (name, *operands) in enumerate(graph.nodes[: output.position + 1]):
        if name in LEAVES:
            tangents.append({operands[0]: graph.of(1)} if name == "parameter" else {})
            continue
        symbols = [Symbol(graph, each) for each in operands]
        given = [tangents[each] for each in operands]
        rule = OPERATIONS[name].slopes
        found = {}
        for i in sorted(set().union(*given)):
            if rule is None or rule is FLAT:
                break
            if name != "where":
                found[i] = _chained(rule(Symbol(graph, position), *symbols), [each.get(i) for each in given])
            elif i in given[1] or i in given[2]:
                found[i] = apply(name, symbols[0], given[1].get(i, 0), given[2].get(i, 0))
        tangents.append(found)
    return [tangents[-1].get(i, graph.of(0)) for i in range(count)]


def has_steps(name: str) -> bool:
    """Whether an operation can bend or jump while its slopes stay constant."""
    return name in OPERATIONS and (OPERATIONS[name].slopes is FLAT or name in ("heaviside", "nextafter"))


def linear(graph: Graph, gradient: list[Symbol]) -> list[bool]:
    """A set of parameters that the model is linear in, all at once."""
    reads: list[set[int]] = []
    for name, *operands in graph.nodes:
        inner = set() if name in LEAVES else set().union(*(reads[each] for each in operands))
        reads.append({operands[0]} if name == "parameter" else inner)
    steps = [position for position, (name, *_) in enumerate(graph.nodes) if has_steps(name)]
    stepped = set().union(*(reads[each] for each in steps))
    return linear_set([reads[each.position] for each in gradient], stepped)


def linear_set(reads: list[set[int]], stepped: set[int]) -> list[bool]:
    """From the parameters that each slope reads, and those that any step reads."""
    chosen = set[int]()
    for i in sorted(range(len(reads)), key=lambda each: len(reads[each])):
        if i not in stepped and not any(reads[j] & (chosen | {i}) for j in chosen | {i}):
            chosen.add(i)
    return [i in chosen for i in range(len(reads))]
