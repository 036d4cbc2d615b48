"""Links the LLVM modules of a kernel, optimises them as one, and writes PTX."""

import re

from llvmlite import binding, ir
from numba.core.base import BaseContext

from . import libm
from .target import Library, machine_for

_INLINE_ALL = 100_000  # a call would pass its records through local memory
_MISSING = {  # by a part of the symbol
    "NRT_": "it makes arrays, lists or text",
    "random_state": "it draws random numbers",
    "numba_xx": "it calls BLAS or LAPACK",
}
# LLVM ends the process if it meets an intrinsic that it has no PTX for, so only these may reach it.
_INTRINSICS = re.compile(
    r"llvm\.(nvvm|fabs|sqrt|floor|ceil|trunc|rint|copysign|fma|fmuladd|minnum|maxnum|minimum|maximum|is\.fpclass"
    r"|abs|[su]min|[su]max|[su]cmp|[su](add|sub|mul)|ctlz|cttz|ctpop|fsh[lr]|bswap|bitreverse"
    r"|mem(cpy|move|set)|lifetime|assume|experimental\.noalias|trap)\b"
)
_REMAINDER = re.compile(r'= frem (float|double) (%"[^"]*"|\S+), (%"[^"]*"|\S+)')


def _with_exact_remainders(context: BaseContext, text: str, supplied: ir.Module) -> str:
    """LLVM's `frem` would become x − y·trunc(x/y), which is not exact."""
    for kind in {found[1] for found in _REMAINDER.finditer(text)}:
        real = ir.FloatType() if kind == "float" else ir.DoubleType()
        declared = ir.Function(ir.Module(), ir.FunctionType(real, [real, real]), "fmod")
        libm.define(context, declared, supplied, f"qtorch_frem_{kind}")
        text += f"\ndeclare {kind} @qtorch_frem_{kind}({kind}, {kind})"
    return _REMAINDER.sub(r"= call \1 @qtorch_frem_\1(\1 \2, \1 \3)", text)


def _text_of(context: BaseContext, module: ir.Module, supplied: ir.Module) -> str:
    """With calls of our own functions, which are added to `supplied`, in place of the C library's."""
    text = str(module)
    for function in module.functions:
        # LLVM would take a C function's name for its meaning, and Numba uses some names for both widths.
        symbol = re.sub(r"\W+", "_", f"qtorch {function.name} {function.ftype}")
        if function.is_declaration and libm.define(context, function, supplied, symbol):
            text = text.replace(function.get_reference(), f'@"{symbol}"')
    return _with_exact_remainders(context, text, supplied)


def _refuse_outside_calls(module: ir.Module) -> None:
    for symbol in (*module.functions, *module.global_variables):
        ours = symbol.name == "qtorch_shared" or _INTRINSICS.match(symbol.name)
        if symbol.is_declaration and not ours:
            causes = (cause for part, cause in _MISSING.items() if part in symbol.name)
            raise NotImplementedError(f"{next(causes, f'it calls {symbol.name}')}, which only the CPU can do")


def ptx_of(context: BaseContext, library: Library, entry: str, capability: int) -> str:
    supplied = library.codegen._create_empty_module("libm")
    texts = [_text_of(context, each, supplied) for each in library.modules()]
    module, *others = map(binding.parse_assembly, [*texts, str(supplied)])
    for other in others:
        module.link_in(other)
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != entry:
            symbol.linkage = "internal"
    module.verify()

    machine = machine_for(capability)
    tuning = binding.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = False  # it would take registers that the kernels do not have
    tuning.loop_vectorization = False
    tuning.slp_vectorization = False
    tuning.inlining_threshold = _INLINE_ALL
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    _refuse_outside_calls(module)
    return str(machine.emit_assembly(module))
