"""Entry points for CUDA, as PTX: a block for each task. Making them needs no GPU, and nothing of NVIDIA's.

A kernel's arguments are 64-bit words: one of its own, and then one for each field of its records.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.errors import NumbaError
from numba.core.target_extension import target_override

from .. import drivers
from ..cuda_driver import ENTRY
from ..lanes import Reals, barrier, device_function, section, threads
from ..records import BOTH, Arguments, Method, Objective, Routine
from .caching import Key, announce, compiling, folder, kept, key_of
from .primitives import read_declarations
from .primitives.memory import View
from .primitives.records import UNKNOWN_LENGTH, record_from, record_type, word_count
from .primitives.registry import I32, I64, Emitter
from .primitives.types import WARP, ViewType
from .ptx import assembly, target
from .translation import inline
from .user.causes import cause_in

_CAPABILITIES = (50, 60, 70, 75)  # that we write PTX for. The driver compiles it for any later GPU
_LEAST_WARPS = 16  # on a multiprocessor. Its 65,536 registers then give a thread 128
_SHARED_SPACE = 3  # LLVM's number for it
_SHARED_ALIGNMENT = 16  # bytes, the widest load


@device_function
def _copy(source: Reals, destination: Reals) -> None:
    for k in threads(len(source)):
        destination[k] = source[k]
    barrier()


def _advancing(advance_run: Callable[..., None]) -> Callable[..., None]:
    @device_function
    def entry(
        block: tuple[int, int], shared: Reals, in_shared: int, arguments: Arguments, settings: Any
    ) -> None:
        """`in_shared` says what the block keeps in shared memory."""
        launch = arguments.launch
        state_size = arguments.job.state_size
        work_size = launch.work_size
        row = launch.first + block[0]
        home = section(arguments.ledger.state, row * state_size, state_size)
        state = section(shared, work_size, state_size) if in_shared == BOTH else home
        work = (
            section(shared, 0, work_size) if in_shared else section(launch.work, row * work_size, work_size)
        )
        if in_shared == BOTH:
            _copy(home, state)
        advance_run(arguments, settings, 0, row, block[1], (state, work))
        if in_shared == BOTH:
            _copy(state, home)

    return entry


def _for_each(do_task: Callable[..., None]) -> Callable[..., None]:
    @device_function
    def entry(block: tuple[int, int], shared: Reals, first_task: int, record: Any) -> None:
        do_task(record, 0, first_task + block[0])

    return entry


def _evaluator(objective: Objective | None) -> drivers.Evaluate:
    evaluate: Any = objective and objective.evaluate

    def inlined(address: int, sample: Any) -> bool:
        evaluate(sample)
        return True

    def stepwise(address: int, sample: Any) -> bool:
        return True

    return device_function(stepwise if objective is None else inlined)


def _shared_memory(emit: Emitter, real: types.Type) -> Any:
    """A table over the memory that the launch gives the block."""
    module = emit.builder.module
    array = ir.GlobalVariable(module, ir.ArrayType(ir.IntType(8), 0), "qtorch_shared", _SHARED_SPACE)
    array.linkage = "external"
    array.align = _SHARED_ALIGNMENT
    data = emit.builder.addrspacecast(array, emit.llvm(real).as_pointer())
    return View(data, UNKNOWN_LENGTH, I64(1)).struct(emit)


def _emit_entry(emit: Emitter, entry: Callable[..., None], records: list[Any], real: types.Type) -> None:
    builder = emit.builder
    words = iter(emit.context.call_conv.get_arguments(builder.function))
    position = [builder.zext(emit.call(f"llvm.nvvm.read.ptx.sreg.ctaid.{axis}", I32), I64) for axis in "xy"]
    kinds = [types.UniTuple(types.int64, 2), ViewType("table", real), types.int64]
    values = [cgutils.pack_array(builder, position), _shared_memory(emit, real), next(words)]
    for record in records:
        kinds.append(record_type(record, real))
        values.append(record_from(emit, kinds[-1], words))
    inline(emit, entry, kinds, values, types.none)
    emit.context.call_conv.return_native_none(builder)


def _emit_kernel(context: BaseContext, body: ir.Function, words: list[Any], bounds: dict[str, int]) -> None:
    """The body follows Numba's calling convention, as all that it calls does. The kernel only calls it."""
    module = body.module
    kernel = ir.Function(module, ir.FunctionType(ir.VoidType(), [I64] * len(words)), ENTRY)
    kernel.calling_convention = "ptx_kernel"
    for name, bound in bounds.items():
        module.add_named_metadata("nvvm.annotations", [kernel, name, I32(bound)])
    builder = ir.IRBuilder(kernel.append_basic_block("entry"))
    context.call_conv.call_function(builder, body, types.none, words, kernel.args)
    builder.ret_void()


class Kernel:
    """One kernel's code. A capability is a number such as 80, for sm_80."""

    def __init__(
        self,
        name: str,
        key: Key,
        entry: Callable[[], Callable[..., None]],
        records: list[Any],
        dtype: str,
        warps: int = 1,
    ) -> None:
        self.name = name
        self.key = key
        self._entry = entry
        self._records = records
        self._real = getattr(types, dtype)
        self._warps = warps  # of a block, at the usual population

    @property
    def identity(self) -> str:
        return self.key.name

    def _launch_bounds(self) -> dict[str, int]:
        """From these the driver derives how many registers a thread may have.

        In float64 a few kernels then spill a little. With more registers they would have half the warps.
        """
        warps = -(-_LEAST_WARPS // self._warps) * self._warps  # in whole blocks
        return {"maxntidx": warps * WARP // 2, "minctasm": 2}

    def _compile(self, capability: int) -> str:
        if not self.key.users:
            announce(f"{self.name} for CUDA", folder() is not None)
        entry = self._entry()
        read_declarations()
        context = target.DESCRIPTOR.target_context
        context.refresh()
        library = context.codegen().create_library(ENTRY)
        module = library.create_ir_module(ENTRY)
        words = [types.int64] * (1 + sum(map(word_count, self._records)))
        body = ir.Function(module, context.call_conv.get_function_type(types.none, words), "body")
        body.attributes.add("alwaysinline")
        body.attributes.add("convergent")  # it holds barriers
        with target_override(target.NAME), context.push_code_library(library):
            context = context.subtarget(error_model=target.NUMPY_ERRORS(context.call_conv), enable_nrt=False)
            builder = ir.IRBuilder(body.append_basic_block("entry"))
            _emit_entry(Emitter(context, builder), entry, self._records, self._real)
            _emit_kernel(context, body, words, self._launch_bounds())
            library.add_ir_module(module)
            return assembly.ptx_of(context, library, ENTRY, capability)

    def ptx(self, capability: int) -> str:
        """The text that the driver gets for a GPU of this capability."""
        if capability < _CAPABILITIES[0]:
            raise ValueError(f"the kernels need sm_{_CAPABILITIES[0]} or later")
        capability = max(each for each in _CAPABILITIES if each <= capability)
        file = f"{self.key.name}.sm_{capability}.ptx"

        def make() -> str:
            try:
                return self._compile(capability)
            except NumbaError as error:
                if not self.key.users:
                    raise
                raise NotImplementedError(cause_in(error)) from error

        with compiling(self.key.users):
            if file not in _TEXTS:
                _TEXTS[file] = kept(file, make) if self.key.portable else make()
        return _TEXTS[file]


_TEXTS: dict[str, str] = {}


def advance(method: Method, objective: Objective | None, dtype: str) -> Kernel:
    return Kernel(
        f"{method.name} {objective.name if objective else 'stepwise'} {dtype}",
        key_of(method, objective, dtype),
        lambda: _advancing(drivers.build(method, _evaluator(objective))),
        [Arguments, method.settings],
        dtype,
        method.points,
    )


def each(routine: Routine, objective: Objective, dtype: str) -> Kernel:
    return Kernel(
        f"{routine.name} {objective.name} {dtype}",
        key_of(routine, objective, dtype),
        lambda: _for_each(drivers.build(routine, _evaluator(objective))),
        [routine.record],
        dtype,
    )
