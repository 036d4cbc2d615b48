"""Compiles an entry point to the CPU's machine code, which Numba's own cache keeps."""

import types
from collections.abc import Callable
from typing import Any

import numba
from llvmlite.binding import Linkage
from numba.core.base import BaseContext
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from .caching import announce, log, make_room

_SIGNATURE = numba.types.void(numba.types.int64)
LIBRARIES: dict[int, Any] = {}  # keeps the code at each address alive


class _EntryLibrary(JITCodeLibrary):
    """It does less of LLVM's work than Numba's usual pipeline."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Once, and with no vectoriser, since lanes are vectors already."""
        # Code from disk shares its symbols with all other code, and another process may have given the same
        # name to another helper. So only the entry point, which is named for its content, stays visible.
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        passes, builder = self._codegen._module_pass_manager(opt=2, loop_vectorize=False)
        passes.run(self._final_module, builder)


class EntryCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _EntryLibrary(target.codegen(), "entry"), *others)
        self.state.library.enable_object_caching()


class _Cache(FunctionCache):
    """A damaged file or a full disk costs a compilation, not the run."""

    def load_overload(self, signature: Any, context: BaseContext) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        if data.library.has_dynamic_globals:  # it holds an address
            return
        try:
            make_room()
            self.flush()
            super().save_overload(signature, data)
        except OSError as error:
            log.warning("qtorch: could not keep a compiled kernel on disk: %s", error)


def specialise(template: Callable[..., Any], name: str, **names: Any) -> Any:
    """A copy of `template` that sees other globals. Numba cannot cache a closure over functions."""
    function = types.FunctionType(template.__code__, template.__globals__ | names, template.__name__)
    function.__qualname__ = name
    return function


def compile_entry(function: Callable[..., Any], what: str | None, on_disk: bool) -> int:
    """The address of `function`, compiled as a C function of one address. `what` is for the user to read."""
    dispatcher = numba.njit(error_model="numpy", _nrt=False, pipeline_class=EntryCompiler)(function)
    try:
        store = _Cache(function) if on_disk else None
    except RuntimeError:  # no folder can be written
        store = None
    result = store and store.load_overload(_SIGNATURE, dispatcher.targetctx)
    if not result:
        if what:
            announce(f"{what} for the CPU", store is not None)
        dispatcher.compile(_SIGNATURE)
        result = dispatcher.overloads[_SIGNATURE.args]
        if store:
            store.save_overload(_SIGNATURE, result)
    address = int(result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))
    LIBRARIES[address] = result.library
    return address
