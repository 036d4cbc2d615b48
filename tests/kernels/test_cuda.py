import os

from support import python

BUILD = """
from qtorch.targets.cuda import kernels
from qtorch_kernels.objectives.classic import CLASSIC
from qtorch_kernels.objectives.table import TABULATE
kernel = kernels().each(TABULATE, CLASSIC, "float32")
assert kernel.binary(80).cubin.startswith(b"\\x7fELF") and kernel.binary(80).entry.decode() in kernel.ptx(80)
"""


def test_a_damaged_cache_costs_one_compilation(numba_cuda, tmp_path):
    def compiles():
        return "compiling" in python(BUILD, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}).stderr

    assert compiles()
    files = list(tmp_path.rglob("*.sm_*"))
    assert len(files) == 3
    for path in files:
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert compiles() and not compiles()
