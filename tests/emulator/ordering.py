"""Ranks a kernel's instructions, so that lanes which part at a branch meet again where they would on a GPU.

The scheduler runs the lanes of lowest rank first. A block ranks after all that lead to it, and what follows
a loop after all of the loop. The order of the text will not do, since LLVM moves unlikely blocks to the end.
"""

import networkx


def _ordered(graph):
    """Bourdoncle's weak topological order: a loop is its header, and then the rest in the same way."""
    loops = networkx.condensation(graph)
    first = {loop: min(members) for loop, members in loops.nodes(data="members")}
    for loop in networkx.lexicographical_topological_sort(loops, first.get):
        members = loops.nodes[loop]["members"]
        entered = (each for each in members if not members.issuperset(graph.predecessors(each)))
        header = min(entered, default=first[loop])
        yield header
        if len(members) > 1:
            body = graph.subgraph(members).copy()
            body.remove_edges_from(list(body.in_edges(header)))
            yield from (each for each in _ordered(body) if each != header)


def ranks(successors):
    """`successors` lists, for each instruction, those that can come next."""
    count = len(successors)
    jumps = [k for k, following in enumerate(successors) if following != [k + 1]]
    starts = sorted({0, *(k + 1 for k in jumps), *(each for k in jumps for each in successors[k])} - {count})
    ends = dict(zip(starts, [*starts[1:], count], strict=True))
    graph = networkx.DiGraph(
        {start: [k for k in successors[end - 1] if k < count] for start, end in ends.items()}
    )
    order = [k for start in _ordered(graph) for k in range(start, ends[start])]
    return {position: rank for rank, position in enumerate(order)}
