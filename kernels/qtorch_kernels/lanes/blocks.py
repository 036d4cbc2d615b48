"""Populations, which are read a quaternion at a time and at random positions.

On CUDA they are plain rows, one coordinate each, so a warp's loads are coalesced and 32 individuals
fall in 32 banks. On the CPU each block of four rows is interleaved, (individual, component): one
short load then fetches a donor's whole quaternion, and shuffles sort the components into lanes,
which is several times faster than four gathers.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from .memory import View
from .registry import I32, I64, Definition, Emitter, emits
from .types import CPU_WIDTH, INDEX, TILE, LanesType, Real, Rows, ViewType

_SHUFFLE_BITS = 128  # shuffles that stay within this many bits are the cheap ones


def read_block(rows: Rows, block: int, at: Any) -> tuple[Real, Real, Real, Real]:
    """The four components of a block, at a tile, an index per lane, or one position."""
    return tuple(rows[4 * block : 4 * block + 4, at])


def write_block(rows: Rows, block: int, at: Any, components: tuple[Real, Real, Real, Real]) -> None:
    """Write a block at a tile or one position."""
    rows[4 * block : 4 * block + 4, at] = components


def _transpose(emit: Emitter, vectors: list[Any]) -> list[Any]:
    """Transpose each square of n × n elements in n vectors, for n of 2 or 4."""
    size = len(vectors)

    def mix(a: Any, b: Any, picks: tuple[int, ...]) -> Any:
        starts = range(0, CPU_WIDTH, size)
        return emit.shuffle(
            a, b, (start + k % size + k // size * CPU_WIDTH for start in starts for k in picks)
        )

    if size == 2:
        return [mix(vectors[0], vectors[1], picks) for picks in ((0, 2), (1, 3))]
    pairs = [
        [mix(vectors[k], vectors[k + 1], picks) for k in (0, 2)] for picks in ((0, 4, 1, 5), (2, 6, 3, 7))
    ]
    return [mix(a, b, picks) for a, b in pairs for picks in ((0, 1, 4, 5), (2, 3, 6, 7))]


def _join(emit: Emitter, parts: list[Any]) -> Any:
    while len(parts) > 1:
        parts = [
            emit.shuffle(a, b, range(2 * a.type.count)) for a, b in zip(parts[::2], parts[1::2], strict=True)
        ]
    return parts[0]


class _Block:
    """The addresses that one access touches."""

    def __init__(self, emit: Emitter, kinds: tuple[Any, ...], struct: Any, block: Any, at: Any) -> None:
        rows, block_kind, self.at_kind = kinds
        self.emit, self.builder, self.view = emit, emit.builder, View.of(emit, struct)
        self.start = self.view.address(emit, self.builder.mul(emit.to_int(block, block_kind), I64(4)))
        self.at = at if self.at_kind in (TILE, INDEX) else emit.to_int(at, self.at_kind)
        self.scalar = emit.cuda or self.at_kind not in (TILE, INDEX)
        self.chunk = ir.VectorType(emit.llvm(rows.dtype), _SHUFFLE_BITS // rows.dtype.bitwidth)
        self.align = rows.dtype.bitwidth // 8

    def _offset(self, pointer: Any, count: Any) -> Any:
        return self.builder.gep(pointer, [count], inbounds=True)

    def components(self) -> list[Any]:
        """Where one individual's four components are."""
        if self.emit.cuda:
            first, step = self._offset(self.start, self.at), self.view.stride
        else:
            first, step = self._offset(self.start, self.builder.mul(self.at, I64(4))), I64(1)
        return [self._offset(first, self.builder.mul(step, I64(k))) for k in range(4)]

    def chunks(self, component: int) -> list[Any]:
        """For each lane, the address of the short vector that starts at `component`."""
        builder = self.builder
        if self.at_kind == TILE:
            first = self._offset(self.start, builder.mul(self.at, I64(4)))
            starts = [self._offset(first, I64(4 * k)) for k in range(CPU_WIDTH)]
        else:
            scaled = builder.shl(self.at, self.emit.constant(INDEX, 2))
            offsets = (builder.zext(builder.extract_element(scaled, I32(k)), I64) for k in range(CPU_WIDTH))
            starts = [self._offset(self.start, offset) for offset in offsets]
        return [
            builder.bitcast(self._offset(start, I64(component)), self.chunk.as_pointer()) for start in starts
        ]

    def read(self) -> list[Any]:
        if self.scalar:
            return [self.emit.spread(self.builder.load(pointer)) for pointer in self.components()]
        size, found = self.chunk.count, []
        for component in range(0, 4, size):
            chunks = [self.builder.load(pointer, align=self.align) for pointer in self.chunks(component)]
            found += _transpose(self.emit, [_join(self.emit, chunks[k::size]) for k in range(size)])
        return found

    def write(self, values: list[Any]) -> None:
        if self.scalar:
            for pointer, value in zip(self.components(), values, strict=True):
                self.builder.store(self.emit.first(value), pointer)
            return
        size = self.chunk.count
        for component in range(0, 4, size):
            vectors = _transpose(self.emit, values[component : component + size])
            for k, pointer in enumerate(self.chunks(component)):
                vector, start = vectors[k % size], k - k % size
                chunk = self.emit.shuffle(vector, vector, range(start, start + size))
                self.builder.store(chunk, pointer, align=self.align)


@emits(read_block)
def _read_block(rows: ViewType, block: Any, at: Any) -> Definition:
    result = types.UniTuple(LanesType(rows.dtype), 4)
    return result, lambda emit, *values: emit.context.make_tuple(
        emit.builder, result, _Block(emit, (rows, block, at), *values).read()
    )


@emits(write_block)
def _write_block(rows: ViewType, block: Any, at: Any, components: Any) -> Definition:
    def build(emit: Emitter, *values: Any) -> None:
        _Block(emit, (rows, block, at), *values[:3]).write(cgutils.unpack_tuple(emit.builder, values[3]))

    return None if at == INDEX else (types.none, build)
