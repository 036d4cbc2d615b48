"""A Numba target whose code is for NVIDIA's GPUs.

It has the CPU's rules for types and the CPU's definitions, so a user's function means the same on both. It
differs in holding a lane value as one thread's scalar, and in keeping LLVM code instead of running it.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core import callconv, codegen, cpu, datamodel, dispatcher, registry, target_extension

from ..primitives.types import LanesType, ThreadModel

NAME = "qtorch_ptx"
TRIPLE = "nvptx64-nvidia-cuda"
NUMPY_ERRORS = callconv.NumpyErrorModel  # a division by zero does not raise
_ISA = "+ptx70"  # every driver since 450 reads it

binding.initialize_all_targets()
binding.initialize_all_asmprinters()


def machine_for(capability: int) -> Any:
    """A capability is a number such as 75, for sm_75."""
    return binding.Target.from_triple(TRIPLE).create_target_machine(f"sm_{capability}", _ISA, opt=3)


class Library(codegen.CodeLibrary):
    """The LLVM modules of one function, and the libraries of those that it calls."""

    def __init__(self, owner: Any, name: str) -> None:
        super().__init__(owner, name)
        self._modules: list[ir.Module] = []
        self._called: list[Library] = []

    def add_linking_library(self, library: Any) -> None:
        if not isinstance(library, Library):
            raise NotImplementedError(f"it calls {library.name}, which is compiled for the CPU alone")
        self._called.append(library)

    def add_ir_module(self, module: ir.Module) -> None:
        self._modules.append(module)

    def finalize(self) -> None:
        self._finalized = True

    def modules(self) -> Iterator[ir.Module]:
        """Its own and those that they need, each once."""
        libraries = [self]
        for library in libraries:  # the list grows
            libraries += [each for each in dict.fromkeys(library._called) if each not in libraries]
            yield from library._modules

    def get_function(self, name: str) -> Any:
        return next(module.globals[name] for module in self._modules if name in module.globals)

    def get_llvm_str(self) -> str:
        return "\n".join(map(str, self._modules))

    def get_asm_str(self) -> str:
        raise NotImplementedError("only a whole kernel becomes PTX")


class _Codegen(codegen.Codegen):
    _library_class = Library

    def __init__(self) -> None:
        self._target_data = binding.create_target_data(str(machine_for(75).target_data))

    def _create_empty_module(self, name: str) -> ir.Module:
        module = ir.Module(name)
        module.triple = TRIPLE
        module.data_layout = str(self._target_data)
        return module

    def _add_module(self, module: Any) -> None:
        """There is no engine to run it."""


class _Context(cpu.CPUContext):
    allow_dynamic_globals = False  # an address on the host means nothing to a GPU

    def init(self) -> None:
        self.is32bit = False
        self._internal_codegen = _Codegen()
        own_models = datamodel.DataModelManager()
        own_models.register(LanesType, ThreadModel)
        self.data_model_manager = own_models.chain(datamodel.default_manager)

    def load_additional_registries(self) -> None:
        # The first context to do this starts Numba's runtime, which must be compiled for the CPU.
        cpu.rtsys.initialize(registry.cpu_target.target_context)
        super().load_additional_registries()

    def post_lowering(self, module: ir.Module, library: Library) -> None:
        """Numba's runtime, which allocates arrays, stays out."""

    def get_executable(self, library: Library, description: Any, environment: Any) -> object:
        """Numba uses it as the key of a compiled function."""
        return library


class _Descriptor(registry.CPUTarget):
    @cached_property
    def _toplevel_target_context(self) -> _Context:
        return _Context(self.typing_context, NAME)


DESCRIPTOR = _Descriptor(NAME)


class _Dispatcher(dispatcher.Dispatcher):
    targetdescr = DESCRIPTOR

    def add_overload(self, compiled: Any) -> None:
        """Python cannot call it, so only other compiled code needs to find it."""
        self.overloads[tuple(compiled.signature.args)] = compiled


class _Target(target_extension.Generic):
    pass


def _jit(**options: Any) -> Any:
    return partial(
        numba.jit, _target=NAME, **options | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    )


target_extension.target_registry[NAME] = _Target
target_extension.dispatcher_registry[_Target] = _Dispatcher
target_extension.jit_registry[_Target] = _jit
