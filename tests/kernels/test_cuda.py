import os
import re
from pathlib import Path

import pytest

import qtorch
from qtorch.targets import inspection
from qtorch_kernels import compiler, cuda_driver
from support import python

BUILD = """
import sys, qtorch
from qtorch_kernels import compiler
from qtorch_kernels.objectives.classic import CLASSIC
from qtorch_kernels.objectives.table import TABULATE
assert ".entry qtorch_kernel" in compiler.cuda.each(TABULATE, CLASSIC, "float32").ptx(int(sys.argv[1]))
assert not [name for name in sys.modules if name.partition(".")[0] in ("numba_cuda", "nvidia")]
"""


@pytest.mark.quick
def test_a_damaged_cache_costs_one_compilation(tmp_path):
    def compiles(capability):
        return (
            "compiling"
            in python(BUILD, capability, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}).stderr
        )

    assert compiles(80)
    (path,) = tmp_path.rglob("*.ptx")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert compiles(80) and not compiles(120)


def test_an_old_gpu_gets_ptx_of_its_own(assembler):
    kernel = compiler.cuda.advance(qtorch.DE.kernel, None, "float32")
    targets = [re.search(r"\.target (\w+)", kernel.ptx(each))[1] for each in (50, 61, 75, 89, 130)]
    assert targets == ["sm_50", "sm_60", "sm_75", "sm_75", "sm_75"]
    if "cuda_nvcc" in inspection.assembler():  # that of CUDA 13 knows nothing before sm_75
        assert inspection.inspect(kernel, 50).registers and inspection.inspect(kernel, 61).registers


def test_the_drivers_names_and_numbers_are_those_of_its_header():
    headers = [*Path("/usr/local").glob("cuda*/include/cuda.h"), *Path("/usr/include").glob("cuda.h")]
    if not headers:
        pytest.skip("needs the header of a CUDA toolkit")
    header = headers[0].read_text("utf-8")
    for prefix, numbers in (("DEVICE_ATTRIBUTE", cuda_driver.ATTRIBUTES), ("JIT", cuda_driver.JIT_OPTIONS)):
        for name, number in numbers.items():
            assert re.search(rf"CU_{prefix}_{name} = {number},", header), name
    symbols = dict(re.findall(r"#define (cu\w+) +(cu\w+_v\d)\n", header))
    for symbol, arguments in cuda_driver.SIGNATURES.items():
        name = symbol.removesuffix("_v2")
        declared = re.search(rf"CUresult CUDAAPI {name}\(([^)]*)\)", header)[1]
        assert symbols.get(name, name) == symbol and declared.count(",") + 1 == len(arguments)
