"""Numba types of the kernel language, and how each target holds them."""

import os
from typing import Any

from llvmlite import binding, ir
from numba.core import config, types
from numba.core.datamodel.manager import DataModelManager
from numba.core.typeconv import Conversion
from numba.extending import models, register_model

WARP = 32


def _cpu_features() -> frozenset[str]:
    listed = config.CPU_FEATURES
    if listed is None:
        try:
            listed = binding.get_host_cpu_features().flatten()
        except RuntimeError:
            listed = ""
    return frozenset(name[1:] for name in listed.split(",") if name.startswith("+"))


HAS_AVX512 = "avx512f" in _cpu_features()
# The variable lets a test run the code of AVX-512 on any CPU, where LLVM splits its vectors.
CPU_WIDTH = 16 if HAS_AVX512 or os.environ.get("QTORCH_WIDE_LANES") else 8


class LanesType(types.Type):
    """One number per lane."""

    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(name=f"lanes({dtype})")

    def holds(self, other: types.Type) -> bool:
        """Whether a plain scalar of type `other` may stand for a value of this type."""
        if isinstance(self.dtype, types.Float):
            return isinstance(other, types.Float | types.Integer)
        return isinstance(other, types.Boolean if self.dtype == types.boolean else types.Integer)

    def can_convert_from(self, typingctx: object, other: types.Type) -> Any:
        return Conversion.safe if self.holds(other) else None

    def unify(self, typingctx: object, other: types.Type) -> Any:
        return self if self.holds(other) else None


class TileType(types.Type):
    """Consecutive positions on the CPU, one thread's position on CUDA."""

    def __init__(self) -> None:
        super().__init__(name="tile")


class ViewType(types.Type):
    """Borrowed memory: a "table", a matrix of "rows", or a "point" (one column in each lane)."""

    def __init__(self, kind: str, dtype: types.Type) -> None:
        self.kind = kind
        self.dtype = dtype
        super().__init__(name=f"{kind}({dtype})")


class StepsType(types.SimpleIteratorType):
    """Positions from a start to a stop, in strides that depend on the target."""

    def __init__(self, item: types.Type) -> None:
        super().__init__(f"steps({item})", item)


TILE = TileType()
INDEX = LanesType(types.int32)
MASK = LanesType(types.boolean)


@register_model(LanesType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, lanes: LanesType) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager[lanes.dtype].get_value_type(), CPU_WIDTH))


class ThreadModel(models.PrimitiveModel):
    """Lanes as CUDA holds them. The PTX target registers it."""

    def __init__(self, manager: DataModelManager, lanes: LanesType) -> None:
        super().__init__(manager, lanes, manager[lanes.dtype].get_value_type())


@register_model(TileType)
class _TileModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, tile: TileType) -> None:
        super().__init__(manager, tile, ir.IntType(64))


@register_model(ViewType)
class _ViewModel(models.StructModel):
    def __init__(self, manager: DataModelManager, view: ViewType) -> None:
        members = [("data", types.CPointer(view.dtype)), ("length", types.int64), ("stride", types.int64)]
        super().__init__(manager, view, members)


@register_model(StepsType)
class _StepsModel(models.StructModel):
    def __init__(self, manager: DataModelManager, steps: StepsType) -> None:
        members = [
            ("last", types.EphemeralPointer(types.int32)),
            ("stop", types.int32),
            ("step", types.int32),
        ]
        super().__init__(manager, steps, members)
