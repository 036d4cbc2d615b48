"""Compiles for the CPU with less work than Numba's usual pipeline, which is most of a first call."""

from types import SimpleNamespace
from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_NEEDLESS = {  # Numba's passes for what device functions do not use
    "with_lifting", "inline_closure_likes", "inline_inlinables", "inline_overloads", "literal_unroll",
    "find_literally", "LiteralPropagation", "nopython_supported_feature_validation",
}  # fmt: skip


class _Unassembled(JITCodeLibrary):
    """One function's LLVM code, as Numba wrote it. Only an entry point is optimised and assembled."""

    # Numba stores each function's Python environment through its address. This code has neither.
    codegen = SimpleNamespace(set_env=lambda name, environment: None)
    _shared_module: Any

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """With all that it calls. Numba would copy a callee at each level of calls."""
        if self._shared_module is None:
            needed = [self]
            for library in needed:  # it grows
                if isinstance(library, _Unassembled):
                    needed += [
                        each for each in dict.fromkeys(library._linking_libraries) if each not in needed
                    ]
            whole = self._final_module.clone()
            for library in needed[1:]:
                ours = isinstance(library, _Unassembled)
                whole.link_in(library._final_module if ours else library._get_module_for_linking(), True)
            for function in whole.functions:
                if not function.is_declaration and function.linkage == Linkage.external:
                    function.linkage = "linkonce_odr"
            self._shared_module = whole
        return self._shared_module


class _Entry(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Once, and with no vectoriser, since lanes are vectors already."""
        passes, builder = self._codegen._module_pass_manager(opt=2, loop_vectorize=False)
        passes.run(self._final_module, builder)


class EntryCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _Entry(target.codegen(), "entry"), *others)
        self.state.library.enable_object_caching()


class InlinedCompiler(Compiler):
    """For the CPU. numba-cuda ignores it, as it already leaves device functions so."""

    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _Unassembled(target.codegen(), "inlined"), *others)

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _NEEDLESS]
        pipeline.finalize()
        return [pipeline]
