import pytest

import qtorch
from qtorch.problems import bbob
from support import SHRINKING, sphere

BOX = [(-5.0, 5.0)] * 5


def test_history_is_thinned_and_what_cannot_fit_is_refused(how):
    with pytest.raises(MemoryError, match=r"1,000,000,000 runs .* GB"):
        qtorch.minimize(sphere, BOX, runs=10**9, **how)
    if how["backend"] == "kernels":
        long, short = (qtorch.minimize(bbob(24, 5), max_generations=count, **how) for count in (20_000, 100))
        assert long.history.shape[1] < 700
        assert long.history_generations[[0, 127, 128, -1]].tolist() == [0, 127, 129, 20_000]
        assert (long.history.diff() <= 0).all()
        assert long.history[0, -1] == long.fun
        assert long.fun <= short.fun or how["algorithm"] in SHRINKING
