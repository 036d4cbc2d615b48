"""Calls a torch function on real tensors, and lists the operations that depend on its points.

Whatever does not depend on them, torch works out as usual, and the result is a constant. Dependence goes by
storage, so views and writes in place need no rules: they are only other strides into the same memory.
"""

import contextlib
import functools
import linecache
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch._decomp import decomposition_table
from torch.multiprocessing.reductions import StorageWeakRef
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from qtorch_kernels.garbage import uncollected

from ..symbols import UntraceableError
from .rules import rule_for

_PACKAGES = (str(Path(torch.__file__).parent), str(Path(__file__).parents[2]), contextlib.__file__)
_LISTS = (list, tuple)
_MOST_CALLS = 2**16  # listing more would take seconds at every use
_MOST_CHARACTERS = 200  # of a line that is quoted
_ESCAPES = {
    "numpy",
    "tolist",
    "__array__",
    "data_ptr",
    "__dlpack__",
}  # ways to numbers that ATen does not see
_BRANCHES = {"_local_scalar_dense", "is_nonzero", "equal", "allclose"}
_SHAPE_ONLY = {  # they read nothing of a tensor but its shape and type
    *("zeros_like", "ones_like", "empty_like", "full_like"),
    *("new_zeros", "new_ones", "new_empty", "new_full", "new_empty_strided"),
}

Line = tuple[str, int]  # a file, and a line's number


def in_words(line: Line | None) -> str:
    if line is None:
        return ""
    text = linecache.getline(*line).strip()[:_MOST_CHARACTERS]
    return f", in line {line[1]} of {Path(line[0]).name}" + (f": `{text}`" if text else "")


class View(NamedTuple):
    """A tensor that depends on the points."""

    storage: int  # they are numbered as they appear
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    offset: int
    dtype: torch.dtype
    conjugated: bool
    negated: bool
    detached: bool  # whether autograd passes nothing to it


class Given(NamedTuple):
    """A tensor that does not."""

    number: int  # in `Recording.constants`
    shape: tuple[int, ...]
    compact: tuple[int, ...]  # with 1 for the axes along which it is only expanded
    dtype: torch.dtype
    content: bytes  # of whole numbers, which may be positions and so part of the program


class Call(NamedTuple):
    operation: Any
    arguments: tuple[Any, ...]  # with a `View` or a `Given` for each tensor, and tuples for lists
    keywords: tuple[tuple[str, Any], ...]
    results: tuple[View, ...]
    overwritten: Given | None  # all of a storage of constants that it is the first to write to
    keeps_slopes: bool  # whether it writes in place where autograd does not see it


class Recording(NamedTuple):
    calls: tuple[Call, ...]
    points: View
    result: View | Given
    constants: list[Tensor]  # compact
    lines: list[Line | None]  # of each call
    output: Any  # what the function returned
    trains: bool  # whether any constant requires a gradient

    @property
    def structure(self) -> tuple[Any, ...]:
        """Recordings that have the same differ only in the values of their constants."""
        return self.calls, self.points, self.result


class _Traits(NamedTuple):
    name: str
    writes: bool
    is_view: bool
    is_random: bool
    has_rule: bool


@functools.cache
def _traits(operation: Any) -> _Traits:
    name = operation.overloadpacket.__name__
    moves_view = torch.Tag.inplace_view in operation.tags
    return _Traits(
        name=name,
        writes=operation._schema.is_mutable and not moves_view,
        is_view=operation.is_view or moves_view or name == "_unsafe_view",
        is_random=torch.Tag.nondeterministic_seeded in operation.tags,
        has_rule=rule_for(operation) is not None,
    )


def _tensors(values: Any) -> list[Tensor]:
    found = []
    for each in values:
        if isinstance(each, Tensor):
            found.append(each)
        elif isinstance(each, _LISTS):
            found += _tensors(each)
    return found


def _key(tensor: Tensor) -> int:
    """The address of its storage, or 0 if it has none."""
    return int(tensor.untyped_storage()._cdata) if tensor.layout is torch.strided else 0


class _Recorder(TorchDispatchMode):
    """After a refusal it lets the function run on, so that an error of the user's own is still theirs."""

    def __init__(self, points: Tensor) -> None:
        super().__init__()
        self.calls: list[Call] = []
        self.lines: list[Line | None] = []
        self.constants: list[Tensor] = []
        self.refusal: str | None = None
        self.trains = False
        self._follows_gradient = points.requires_grad
        self._dependent: dict[int, int] = {}  # the number of each such storage
        self._addresses: list[StorageWeakRef] = []  # these keep a freed storage's from being given out again
        self._made: set[int] = set()  # storages of constants that the function made itself
        self._given: dict[int, dict[tuple[Any, ...], Given]] = {}  # by storage
        self._detached: set[int] = set()  # storages, while an operation is decomposed
        self._resolved: set[int] = set()  # copies that torch makes of conjugated views, below autograd
        self._decomposing: list[Any] = []
        self._new_storage(points)

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        """Otherwise torch imports its compiler, which takes seconds."""
        return False

    def depends(self, tensor: Tensor) -> bool:
        return _key(tensor) in self._dependent

    def _line(self) -> Line | None:
        """The innermost of the user's."""
        frame: Any = sys._getframe()
        while frame and frame.f_code is not record.__code__:
            if not frame.f_code.co_filename.startswith(_PACKAGES):
                return frame.f_code.co_filename, frame.f_lineno
            frame = frame.f_back
        return None

    def refuse(self, cause: str) -> None:
        self.refusal = self.refusal or cause + in_words(self._line())

    # Tensors.

    def _new_storage(self, tensor: Tensor) -> None:
        address = StorageWeakRef(tensor.untyped_storage())
        self._dependent[address.cdata] = len(self._addresses)
        self._addresses.append(address)

    def _new_constant(self, tensor: Tensor) -> None:
        self._made.add(_key(tensor))

    def _constant(self, tensor: Tensor) -> Given:
        """It is held, so no other storage takes its address."""
        known = self._given.setdefault(_key(tensor), {})
        shape = tuple(tensor.shape)
        key = shape, tensor.stride(), tensor.storage_offset(), tensor.dtype, tensor.is_conj(), tensor.is_neg()
        if key not in known:
            self.trains |= tensor.requires_grad
            sizes = tuple(
                size if stride else min(size, 1) for size, stride in zip(shape, tensor.stride(), strict=True)
            )
            compact = tensor.detach().as_strided(sizes, tensor.stride())
            is_whole = not (tensor.is_floating_point() or tensor.is_complex())
            content = compact.cpu().numpy().tobytes() if is_whole else b""
            known[key] = Given(len(self.constants), shape, sizes, tensor.dtype, content)
            self.constants.append(compact)
        return known[key]

    def _keep_values(self, tensor: Tensor) -> None:
        """Before a storage of constants is written to."""
        if _key(tensor) not in self._made:
            self.refuse("it writes to a tensor that outlives the call")
        for given in self._given.pop(_key(tensor), {}).values():
            self.constants[given.number] = self.constants[given.number].clone()

    def described(self, value: Any) -> Any:
        if isinstance(value, _LISTS):
            return tuple(map(self.described, value))
        if not isinstance(value, Tensor):
            return value
        key = _key(value)
        if key not in self._dependent:
            return self._constant(value)
        layout = value.shape, value.stride(), int(value.storage_offset())
        flags = value.is_conj(), value.is_neg(), self._follows_gradient and self._is_detached(value)
        return View(self._dependent[key], *layout, value.dtype, *flags)

    # Operations.

    def __torch_dispatch__(
        self, operation: Any, types: object, arguments: Any = (), keywords: Any = None
    ) -> Any:
        keywords = keywords or {}
        traits = _traits(operation)
        if self.refusal or (traits.is_view and traits.name != "lift_fresh"):
            return operation(*arguments, **keywords)
        if traits.is_random:
            self.refuse(f"it draws random numbers with {traits.name}")
        tensors = _tensors((*arguments, *keywords.values()))
        written = (keywords.get("out", arguments[0] if arguments else None)) if traits.writes else None
        if traits.name in _SHAPE_ONLY or not any(self.depends(each) and each.numel() for each in tensors):
            return self._on_constants(operation, arguments, keywords, written)

        if not all(map(_key, tensors)):
            self.refuse(f"it calls {traits.name} on a sparse tensor")
        elif traits.name in _BRANCHES:
            self.refuse(
                "it branches on a value that depends on the points, or turns one into a Python number"
            )
        elif len(self.calls) >= _MOST_CALLS:
            self.refuse(f"it makes over {_MOST_CALLS:,} calls of torch")
        elif traits.writes and not isinstance(written, Tensor):
            self.refuse(f"it calls {traits.name}, which writes to several tensors")
        if self.refusal:
            return operation(*arguments, **keywords)
        if traits.has_rule:
            return self._listed(operation, arguments, keywords, written)
        if not self._decomposing:
            followed = {_key(each) for each in tensors if not self._is_detached(each)}
            self._detached = set(map(_key, tensors)) - followed
        return self._decomposed(operation, arguments, keywords)

    def _is_detached(self, tensor: Tensor) -> bool:
        """The operations that one is decomposed into run below autograd, and so go by its operands."""
        if self._decomposing:
            return _key(tensor) in self._detached
        return not (torch.is_grad_enabled() and (tensor.requires_grad or _key(tensor) in self._resolved))

    def _on_constants(self, operation: Any, arguments: Any, keywords: Any, written: Any) -> Any:
        for each in _tensors([written]):
            self._keep_values(each)
        found = operation(*arguments, **keywords)
        for each in _tensors([found]):
            self._new_constant(each)
        return found

    def _listed(self, operation: Any, arguments: Any, keywords: Any, written: Tensor | None) -> Any:
        given = self.described(arguments)
        named = tuple([(name, self.described(each)) for name, each in keywords.items() if name != "out"])
        overwritten = None
        if written is not None and not self.depends(written):
            length = written.untyped_storage().nbytes() // written.itemsize
            overwritten = self._constant(written.as_strided((length,), (1,), 0))
            self._keep_values(written)
        found = operation(*arguments, **keywords)
        results = _tensors([found])
        for each in results if written is None or overwritten else ():
            self._new_storage(each)
        if _traits(operation).name == "clone" and (arguments[0].is_conj() or arguments[0].is_neg()):
            self._resolved.update([] if given[0].detached else [_key(found)])
        unseen = self._follows_gradient and written is not None and written.requires_grad
        unseen = unseen and not torch.is_grad_enabled()
        self.calls.append(Call(operation, given, named, self.described(results), overwritten, unseen))
        self.lines.append(self._line())
        return found

    def _decomposed(self, operation: Any, arguments: Any, keywords: Any) -> Any:
        """torch has many of its operations written in simpler ones, whose calls come back here."""
        simpler = decomposition_table.get(operation) or getattr(operation, "prim_impl", None)
        if simpler is not None and operation not in self._decomposing:
            self._decomposing.append(operation)
            try:
                with self:
                    found = simpler(*arguments, **keywords)
            except Exception:
                found = NotImplemented
            self._decomposing.pop()
            if found is not NotImplemented and not self.refusal:
                return found
        self.refusal = None  # the operation that the user called is the one to name
        self.refuse(f"there is no code for {_traits(operation).name}")
        return operation(*arguments, **keywords)


class _Watcher(TorchFunctionMode):
    def __init__(self, recorder: _Recorder) -> None:
        super().__init__()
        self._recorder = recorder

    def __torch_function__(
        self, function: Any, types: object, arguments: Any = (), keywords: Any = None
    ) -> Any:
        name = getattr(function, "__name__", "")
        if name in _ESCAPES and self._recorder.depends(arguments[0]):
            self._recorder.refuse(f"it takes values that depend on the points out of torch, with {name}")
        return function(*arguments, **keywords or {})


def record(function: Callable[[Tensor], Any], points: Tensor) -> Recording:
    """If the points require a gradient, it notes where autograd is cut off.

    Raises an `UntraceableError`, or what the function raises.
    """
    has_gradients = torch.is_grad_enabled() or points.requires_grad
    with torch.inference_mode(False), torch.set_grad_enabled(has_gradients):
        points = points.clone(memory_format=torch.contiguous_format)  # the function may write to them
        recorder = _Recorder(points)
        start = recorder.described(points)
        with uncollected(), _Watcher(recorder), recorder:
            output = function(points)
        if recorder.refusal or not isinstance(output, Tensor):
            raise UntraceableError(recorder.refusal or f"it returns a {type(output).__name__}, not a tensor")
        result = recorder.described(output)
    calls = tuple(recorder.calls)
    return Recording(calls, start, result, recorder.constants, recorder.lines, output, recorder.trains)
