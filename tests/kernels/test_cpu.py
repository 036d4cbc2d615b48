import os
import platform

import pytest

from qtorch_kernels.compiler.primitives.types import _cpu_features
from support import python

BUILD = """
import re, sys, torch
from qtorch import DE
from qtorch.engine.agreement import TOLERANCES, generation_gap
from qtorch_kernels.compiler import cpu, native
if sys.argv[1] == "ymm":
    assert generation_gap("de", 18, torch.float32, "cpu") <= TOLERANCES[torch.float32]
assembly = native.LIBRARIES[cpu.advance(DE.kernel, "float32")].get_asm_str()
assert re.search(rf"vfmadd\\w+ps.*{sys.argv[1]}", assembly)
assert re.search(rf"vpmuludq.*{sys.argv[1]}", assembly)
assert ("zmm" in assembly) == (sys.argv[1] == "zmm")
"""


@pytest.mark.skipif(
    platform.machine() not in ("x86_64", "AMD64") or "avx2" not in _cpu_features(), reason="needs AVX2"
)
@pytest.mark.parametrize(
    ("name", "features", "register"),
    [("haswell", "+avx2,+fma", "ymm"), ("skylake-avx512", "+avx512f", "zmm")],
)
def test_it_is_vectorised_and_with_avx2_alone_correct(name, features, register, tmp_path):
    chosen = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": str(tmp_path)}
    assert "compiling de in float32" in python(BUILD, register, env=os.environ | chosen).stderr


WIDE = """
import torch
from qtorch.engine.agreement import TOLERANCES, generation_gap
from qtorch_kernels.compiler import cpu
assert cpu.CPU_WIDTH == 16 and not cpu.interleaved_on_cpu(32)
for dtype, tolerance in TOLERANCES.items():
    assert generation_gap("de", 18, dtype, "cpu") <= tolerance
"""


@pytest.mark.skipif("avx2" not in _cpu_features(), reason="needs AVX2")
def test_the_layout_of_avx512_is_correct_on_a_cpu_without_it(tmp_path):
    chosen = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma", "QTORCH_WIDE_LANES": "1"}
    python(WIDE, env=os.environ | chosen | {"NUMBA_CACHE_DIR": str(tmp_path)})
