import pytest

from support import python

STUCK = """
import math, signal, sys, threading, torch, qtorch

@qtorch.fused
def stuck(x):
    total = x[1]
    while x[0] > 0.999 and total < 9:  # for ever
        total = math.sin(total)
    return x[0] if total >= 0 else total

options = {"algorithm": "random", "seed": 0, "constraints": [lambda x: x[..., 1] - 2][: int(sys.argv[1])]}
qtorch.minimize(stuck, [(0, 0.5)] * 2, max_evals=1, **options)  # compiles
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
try:
    qtorch.minimize(stuck, [(0, 1)] * 2, max_evals=10**9, **options)
except KeyboardInterrupt as error:
    assert error.partial_result.nfev > 0 and error.partial_result.fun == error.partial_result.x[0, 0]
    print("answered")
"""


@pytest.mark.parametrize("constraints", [0, 1])
def test_ctrl_c_ends_an_objective_that_never_returns(constraints):
    assert python(STUCK, constraints).stdout == "answered\n"
