"""The class that an author of a variant of DE derives from."""

import dataclasses
import inspect
import json
import math
import sys
import types
from collections.abc import Hashable
from functools import cached_property
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from qtorch_kernels.records import Method
from qtorch_kernels.variants.state import Needs

from ... import checks
from ...fingerprints import fingerprint
from ..base import REPAIRS, Algorithm, Setting, padded
from .reading import Recipe, read

_REPAIRS = (*REPAIRS, "redraw")
_REPLACED = ("parent", "oldest")
_ANY_REAL = (-sys.float_info.max, sys.float_info.max)
_USUAL_SIZE = 32
_MOST_KEPT = 256  # readings, so that a search over whole-numbered settings does not fill the memory
_READINGS: dict[Hashable, tuple[Method, Needs]] = {}


def _is_real(field: dataclasses.Field[Any]) -> bool:
    return isinstance(field.default, float) or field.type in (float, "float", Setting)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Variant(Algorithm):
    """Your own DE or QDE, fused with the objective. Subclass it, and write `trial` in the paper's formulas.

    Annotated attributes of the subclass are its settings. A real one is one number, or (runs,). The methods
    are called once, on stand-ins that record the formulas, and a kernel is compiled from that.

    Args:
        population: The first size, which is also the largest. By default `first_size(dim)`.
        archive: The most beaten parents that are kept, as a multiple of the size.
        repair: How a trial gets back into the box: "midpoint", "clip", "reflect" or "redraw".
        replaces: Whom a trial that is no worse than its parent replaces: the "parent", or the "oldest"
            member. In the second case parents are drawn at random.

    Raises:
        ValueError: A setting is not valid. On first use: a method cannot be compiled, at the line named.
    """

    population: int | None = None  # type: ignore[assignment]
    archive: float = 1.0
    repair: str = "midpoint"
    replaces: str = "parent"

    _sizes_itself = True
    choices: ClassVar = {"repair": _REPAIRS, "replaces": _REPLACED}
    ranges: ClassVar = {"archive": (0.0, 100.0)}

    # What an author writes.

    def trial(self, run: Any, x: Any) -> Any:
        """Make one trial.

        Args:
            run: Its members, random numbers, progress and memory.
            x: The parent. A number that is set on it goes with the trial.

        Returns:
            A vector.
        """
        raise NotImplementedError

    def start(self, run: Any) -> None:
        """Set the run's memory: numbers, and lists of numbers."""

    def adapt(self, run: Any, trials: Any) -> None:
        """Change the run's memory after a generation, from what became of its trials."""

    def size(self, run: Any) -> Any:
        """The size of the next generation. It is rounded, and held between 4 and the first size."""
        return run.first_size

    def first_size(self, dim: int) -> int:
        """The size of the first population, where `population` is not set."""
        return _USUAL_SIZE

    # What the engine asks.

    def __init_subclass__(cls) -> None:
        """Make it a dataclass, in such a way that the author may do that again."""
        annotations = inspect.get_annotations(cls)
        for field in dataclasses.fields(cls):
            if field.name in vars(cls):  # a new default needs no annotation
                annotations.setdefault(field.name, field.type)
        if taken := [name for name in annotations if name not in ("choices", "ranges") and _is_taken(name)]:
            raise ValueError(f"{cls.__name__} cannot have a setting named {taken[0]!r}; choose another name")
        cls.__annotations__ = annotations
        dataclasses.dataclass(frozen=True, kw_only=True, eq=False)(cls)
        del cls.__setattr__, cls.__delattr__
        parents: list[Any] = [each for each in reversed(cls.__mro__) if issubclass(each, Variant)]
        declared = {name: ends for each in parents for name, ends in each.ranges.items()}
        cls.choices = {name: choices for each in parents for name, choices in each.choices.items()}
        cls.ranges = {
            each.name: declared.get(each.name, _ANY_REAL)
            for each in dataclasses.fields(cls)
            if _is_real(each)
        }

    def __post_init__(self) -> None:
        super().__post_init__()
        if type(self).trial is Variant.trial:
            raise ValueError(f"{type(self).__name__} needs a method trial(self, run, x)")
        for field in dataclasses.fields(self):
            if field.type in (int, "int") and field.name != "population":
                whole = checks.whole(field.name, getattr(self, field.name), -(2**62))
                object.__setattr__(self, field.name, whole)
        try:
            json.dumps(self.describe())
        except TypeError as error:
            raise ValueError(
                f"the settings of {self.family} must be numbers, text or lists: {error}"
            ) from None

    def __getstate__(self) -> dict[str, Any]:
        """Device code cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_reading"}

    @property
    def _is_ours(self) -> bool:
        return type(self).__module__.startswith("qtorch.")

    @property
    def preset(self) -> str:
        return self.name if self._is_ours else f"{type(self).__module__}:{type(self).__qualname__}"

    @property
    def family(self) -> str:
        return self.name if self._is_ours else type(self).__qualname__

    @property
    def title(self) -> str:
        return self.family

    def _constants(self) -> str:
        """The settings that the kernel is compiled for."""
        described = self.describe()
        return repr(
            [(name, described[name]) for name in described if name not in (*self.ranges, "population")]
        )

    @cached_property
    def _reading(self) -> tuple[Method, Needs]:
        kind = type(self)
        key = kind, self._constants(), self._is_ours or fingerprint(kind)
        if key not in _READINGS:
            if len(_READINGS) >= _MOST_KEPT:
                _READINGS.clear()
            found = (
                (name, inspect.getattr_static(kind, name)) for name in dir(kind) if not name.startswith("__")
            )
            methods = {
                name: each
                for name, each in found
                if isinstance(each, types.FunctionType) and each is not getattr(Variant, name, None)
            }
            drifts = self.replaces == "oldest"
            _READINGS[key] = read(
                self, Recipe(self.family, methods, list(self.ranges), _REPAIRS.index(self.repair), drifts)
            )
        return _READINGS[key]

    @property
    def kernel(self) -> Method:
        return self._reading[0]

    @property
    def _kinship(self) -> Hashable:
        return type(self), self.population, self._constants(), self._archive_rate

    @property
    def _archive_rate(self) -> float:
        return float(checks.reals("archive", self.archive).max()) if self._reading[1].archive else 0.0

    def _first_population(self, dim: int) -> int:
        return checks.whole(f"{self.family}.first_size({dim})", self.first_size(dim), 0)

    def _for(self, dim: int) -> Algorithm:
        sized = super()._for(dim)
        if sized.population < (least := self._reading[1].least_size):
            raise ValueError(f"{self.family} draws {least} distinct members, so population must be as large")
        return sized

    def capacity(self, dim: int) -> int:
        archive = padded(math.ceil(self._archive_rate * self.batch))
        return padded(self.batch) * (3 if self._reading[1].elite else 1) + archive

    def _effort(self, width: int) -> int:
        needs = self._reading[1]
        return self.batch * (needs.ranks + 4 * needs.elite)

    def _positions(self, dim: int, capacity: int) -> dict[str, int]:
        archive_room = capacity - padded(self.batch) * (3 if self._reading[1].elite else 1)
        sizes = dict.fromkeys(("size", "wanted", "elite_size"), self.batch + 1)
        members = dict.fromkeys(("order", "ranks"), capacity)
        return sizes | members | {"oldest": self.batch, "archived": archive_room + 1}

    def _living(self, state: dict[str, Tensor]) -> int:
        return int(state["size"].max()) or self.batch

    def _complaint(self, state: dict[str, Tensor]) -> str | None:
        if not state["had_nan"].any():
            return None
        return (
            f"{self.family}.trial gave NaN, and those coordinates were repaired as if they lay below the box"
        )

    def settings(self, runs: int) -> dict[str, NDArray[Any]]:
        return {
            "numbers": np.stack([checks.per_run(name, getattr(self, name), runs) for name in self.ranges], 1)
        }


def _is_taken(name: str) -> bool:
    is_setting = name in {field.name for field in dataclasses.fields(Variant)}
    return not is_setting and (hasattr(Variant, name) or name == "name")


def _refuse_assignment(self: Variant, name: str, value: object) -> NoReturn:
    raise dataclasses.FrozenInstanceError(
        f"a setting cannot change; keep what changes on the run, as run.{name}"
    )


Variant.__setattr__ = _refuse_assignment  # type: ignore[assignment, method-assign]
