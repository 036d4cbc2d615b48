import os

from support import python


def test_it_runs_with_nowhere_to_keep_compiled_code(tmp_path):
    (tmp_path / "file").touch()
    blocked = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"),
    }
    code = (
        "import qtorch; print(qtorch.minimize(qtorch.problems.classic('sphere', 2), "
        "algorithm='de', seed=0).fun.item())"
    )
    done = python(code, env=os.environ | blocked)
    assert float(done.stdout) < 1e-20
    assert "compiling de in float64 for the CPU (for this process)" in done.stderr


def test_it_runs_with_numba_switched_off():
    code = (
        "import qtorch; print(qtorch.minimize(qtorch.fused(lambda x: "
        "abs(x[0])), [(-5, 5)], algorithm='de').fun.item())"
    )
    assert float(python(code, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}).stdout) < 1e-9
