"""Compiles functions that are only ever inlined, with less work than Numba's usual pipeline."""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Unassembled(JITCodeLibrary):
    """LLVM code for callers to link in. Only the entry point is turned into machine code."""

    # Numba stores each function's Python environment through its address. This code has neither.
    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class InlinedCompiler(Compiler):
    """For the CPU. numba-cuda ignores it, as it already leaves device functions so."""

    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _Unassembled(target.codegen(), "inlined"), *others)
