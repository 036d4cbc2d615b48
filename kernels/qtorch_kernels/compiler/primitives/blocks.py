"""Populations, which are read a quaternion at a time and at random positions.

On CUDA they are plain rows, one coordinate each, so a warp's loads are coalesced and 32 individuals
fall in 32 banks. So they are on AVX-512 when a row is 32 long: it then fits in registers, and one
permutation fetches every lane's donor. Otherwise each block of four rows is interleaved, (individual,
component): one short load fetches a donor's whole quaternion, and shuffles sort the components into
lanes, which is several times faster than four gathers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import accumulate
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from ...lanes import read_block, write_block
from .memory import View
from .registry import I32, I64, Definition, Emitter, emits
from .types import CPU_WIDTH, HAS_AVX512, INDEX, TILE, LanesType, ViewType

_REGISTER_BITS = 512  # of AVX-512
_SHORT_ROW = 32  # entries, which in float64 fill four such registers
_PERMUTES = CPU_WIDTH == 16
_SHUFFLE_BITS = 256 if _PERMUTES else 128  # shuffles that stay within this many bits are the cheap ones


def interleaved_on_cpu(capacity: int) -> bool:
    return not (_PERMUTES and capacity == _SHORT_ROW)


def transpose(emit: Emitter, vectors: list[Any]) -> list[Any]:
    """Transpose each square of n × n elements in n vectors, for n of 2 or 4."""
    size = len(vectors)

    def mix(a: ir.Value, b: ir.Value, picks: tuple[int, ...]) -> Any:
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


def _pick_of_two(emit: Emitter, low: ir.Value, picks: ir.Value, high: ir.Value, bits: int) -> ir.Value:
    """Elements of two registers, at positions that are taken modulo their joint length."""
    if HAS_AVX512:
        name = f"llvm.x86.avx512.vpermi2var.{'ps' if bits == 32 else 'pd'}.512"
        return emit.call(name, low.type, low, picks, high)
    builder = emit.builder
    both = _join(emit, [low, high])
    found = low.type(ir.Undefined)
    for k in map(I32, range(low.type.count)):
        position = builder.urem(builder.extract_element(picks, k), picks.type.element(both.type.count))
        found = builder.insert_element(found, builder.extract_element(both, position), k)
    return found


def _permuted(emit: Emitter, row: ir.Value, index: ir.Value, bits: int) -> Any:
    """row[index], by instructions that each choose among the elements of two registers."""
    builder = emit.builder
    size = _REGISTER_BITS // bits

    def split(vector: ir.Value) -> list[Any]:
        return [emit.shuffle(vector, vector, range(k, k + size)) for k in range(0, vector.type.count, size)]

    registers = split(row)
    picks = split(builder.zext(index, ir.VectorType(ir.IntType(bits), CPU_WIDTH)))
    found = [
        _join(emit, [_pick_of_two(emit, low, each, high, bits) for each in picks])
        for low, high in zip(registers[::2], registers[1::2], strict=True)
    ]
    if len(found) == 1:
        return found[0]
    return builder.select(builder.icmp_unsigned("<", index, emit.constant(INDEX, 2 * size)), *found)


class _Block(ABC):
    """One access to a block. The subclasses are the two layouts."""

    def __init__(self, emit: Emitter, kinds: tuple[Any, ...], struct: ir.Value, block: Any, at: Any) -> None:
        rows, block_kind, self.at_kind = kinds
        self.emit = emit
        self.builder = emit.builder
        self.view = View.of(emit, struct)
        first_row = self.builder.mul(emit.to_int(block, block_kind), I64(4))
        self.start = self.view.address(emit, first_row)
        self.at = at if self.at_kind in (TILE, INDEX) else emit.to_int(at, self.at_kind)
        self.scalar = emit.cuda or self.at_kind not in (TILE, INDEX)
        row = self.view.row(emit, self.builder.add(first_row, I64(3)))
        if self.at_kind != INDEX:
            row.check(emit, self.at, I64(1 if self.scalar else CPU_WIDTH))
        elif not emit.cuda:
            for k in map(I32, range(CPU_WIDTH)):
                row.check(emit, self.builder.sext(self.builder.extract_element(at, k), I64), I64(1))
        self.real = emit.llvm(rows.dtype)
        self.bits = rows.dtype.bitwidth

    def offset(self, pointer: ir.Value, count: ir.Value) -> Any:
        return self.emit.ahead(pointer, count)

    def spaced(self, first: Any, step: Any) -> list[Any]:
        return list(accumulate([step] * 3, self.offset, initial=first))

    def load(self, pointer: ir.Value, count: int) -> Any:
        vector = self.builder.bitcast(pointer, ir.VectorType(self.real, count).as_pointer())
        return self.builder.load(vector, align=self.bits // 8)

    def store(self, pointer: ir.Value, value: ir.Value) -> None:
        self.builder.store(value, self.builder.bitcast(pointer, value.type.as_pointer()), self.bits // 8)

    @abstractmethod
    def components(self) -> list[Any]:
        """Where the four components of the individual at one position are."""

    @abstractmethod
    def read_lanes(self) -> list[Any]: ...

    @abstractmethod
    def write_tile(self, values: list[Any]) -> None: ...

    def read(self) -> list[Any]:
        if self.scalar:
            return [self.emit.spread(self.builder.load(pointer)) for pointer in self.components()]
        return self.read_lanes()

    def write(self, values: list[Any]) -> list[Any]:
        if self.scalar:
            for pointer, value in zip(self.components(), values, strict=True):
                self.builder.store(self.emit.first(value), pointer)
        else:
            self.write_tile(values)
        return []


class _Plain(_Block):
    def components(self) -> list[Any]:
        step = self.view.stride if self.emit.cuda else I64(_SHORT_ROW)
        return self.spaced(self.offset(self.start, self.at), step)

    def read_lanes(self) -> list[Any]:
        if self.at_kind == TILE:
            return [self.load(pointer, CPU_WIDTH) for pointer in self.components()]
        rows = [self.load(pointer, _SHORT_ROW) for pointer in self.spaced(self.start, I64(_SHORT_ROW))]
        return [_permuted(self.emit, row, self.at, self.bits) for row in rows]

    def write_tile(self, values: list[Any]) -> None:
        for pointer, value in zip(self.components(), values, strict=True):
            self.store(pointer, value)


class _Interleaved(_Block):
    def components(self) -> list[Any]:
        return self.spaced(self.offset(self.start, self.builder.mul(self.at, I64(4))), I64(1))

    def _opaque(self, pointer: ir.Value) -> Any:
        return self.builder.asm(ir.FunctionType(pointer.type, [pointer.type]), "", "=r,0", [pointer], True)

    def _starts(self) -> list[Any]:
        """The address of each lane's quaternion."""
        builder = self.builder
        if self.at_kind == TILE:
            first = self.offset(self.start, builder.mul(self.at, I64(4)))
            return [self.offset(first, I64(4 * k)) for k in range(CPU_WIDTH)]
        # Left to itself, LLVM keeps a pointer for each lane, and advances them all with each block.
        slot = cgutils.alloca_once(builder, self.at.type)
        first = self._opaque(self.start)
        builder.store(builder.shl(self.at, self.emit.constant(INDEX, 2)), slot)
        stored = self._opaque(builder.bitcast(slot, I32.as_pointer()))
        offsets = (builder.load(self.offset(stored, I64(k))) for k in range(CPU_WIDTH))
        return [self.offset(first, builder.zext(offset, I64)) for offset in offsets]

    def read_lanes(self) -> list[Any]:
        size = min(_SHUFFLE_BITS // self.bits, 4)
        starts = self._starts()
        found = []
        for component in range(0, 4, size):
            chunks = [self.load(self.offset(start, I64(component)), size) for start in starts]
            found += transpose(self.emit, [_join(self.emit, chunks[k::size]) for k in range(size)])
        return found

    def write_tile(self, values: list[Any]) -> None:
        size = min(_SHUFFLE_BITS // self.bits, 4)
        starts = self._starts()
        for component in range(0, 4, size):
            vectors = transpose(self.emit, values[component : component + size])
            for k, start in enumerate(starts):
                vector = vectors[k % size]
                first = k - k % size
                chunk = self.emit.shuffle(vector, vector, range(first, first + size))
                self.store(self.offset(start, I64(component)), chunk)


def _in_its_layout(
    access: Callable[[_Block], list[Any]],
    emit: Emitter,
    kinds: tuple[Any, ...],
    struct: ir.Value,
    *where: Any,
) -> list[Any]:
    """Where the CPU has both layouts it chooses at run time, so that a new size compiles nothing."""
    if emit.cuda or not _PERMUTES:
        return access((_Plain if emit.cuda else _Interleaved)(emit, kinds, struct, *where))
    builder = emit.builder
    ends = []
    with builder.if_else(
        builder.icmp_signed("==", View.of(emit, struct).stride, I64(_SHORT_ROW))
    ) as branches:
        for branch, layout in zip(branches, (_Plain, _Interleaved), strict=True):
            with branch:
                ends.append((access(layout(emit, kinds, struct, *where)), builder.block))
    merged = [builder.phi(value.type) for value in ends[0][0]]
    for values, end in ends:
        for phi, value in zip(merged, values, strict=True):
            phi.add_incoming(value, end)
    return merged


@emits(read_block)
def _read_block(rows: ViewType, block: types.Type, at: types.Type) -> Definition:
    result = types.UniTuple(LanesType(rows.dtype), 4)
    return result, lambda emit, *values: emit.context.make_tuple(
        emit.builder, result, _in_its_layout(_Block.read, emit, (rows, block, at), *values)
    )


@emits(write_block)
def _write_block(rows: ViewType, block: types.Type, at: types.Type, components: types.Type) -> Definition:
    def build(emit: Emitter, *values: ir.Value) -> None:
        parts = cgutils.unpack_tuple(emit.builder, values[3])
        _in_its_layout(lambda layout: layout.write(parts), emit, (rows, block, at), *values[:3])

    return None if at == INDEX else (types.none, build)
