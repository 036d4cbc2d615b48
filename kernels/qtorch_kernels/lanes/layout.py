"""Memory that is laid out by named fields. Kernels, the host and checkpoints all go by one declaration.

    @Layout
    def swarm(shape):
        return {"positions": (shape.width, shape.capacity), "values": shape.capacity, "inertia": REAL}

A pair of sizes makes rows, one size a table, and REAL or COUNT one number. In a kernel
`swarm.open(table, shape)` has an attribute for each field, and `positions_start` for its offset.
"""

import math
from collections.abc import Callable
from typing import Any

from .declarations import UNREAD
from .values import Reals

REAL = "real"
COUNT = "count"  # kept as a real, and read as a plain int
Fields = dict[str, Any]


class Layout:
    def __init__(self, fields: Callable[[Any], Fields]) -> None:
        def open_layout(table: Reals, shape: Any) -> Any:
            """The fields in a table."""

        open_layout.__dict__["fields"] = fields  # so that its digest covers them
        self.fields = fields
        self.open = open_layout
        UNREAD.append(self)

    def places(self, shape: Any) -> dict[str, tuple[Any, tuple[Any, ...]]]:
        """Each field's offset and sizes."""
        places = {}
        start = 0
        for name, field in self.fields(shape).items():
            sizes = () if isinstance(field, str) else field if isinstance(field, tuple) else (field,)
            places[name] = start, sizes
            start = start + math.prod(sizes)
        return places

    def size(self, shape: Any) -> Any:
        start, sizes = list(self.places(shape).values())[-1]
        return start + math.prod(sizes)

    def views(self, memory: Any, shape: Any) -> dict[str, Any]:
        """Each field of a tensor (..., size)."""
        return {
            name: memory[..., start : start + math.prod(sizes)].view((*memory.shape[:-1], *sizes))
            for name, (start, sizes) in self.places(shape).items()
        }
