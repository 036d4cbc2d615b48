import pytest
from torch.testing import assert_close

import qtorch
from qtorch import QFA, QHS
from qtorch.problems import classic
from support import Spy


def test_the_norm_reaches_nothing_negative():
    problem, options = classic("styblinski-tang", 2), {"runs": 20, "seed": 0, "max_generations": 15_000}
    assert_close(
        qtorch.minimize(problem, algorithm=QHS(mapping="norm"), **options).fun.mean().item(),
        -50.06,
        atol=0.01,
        rtol=0,
    )
    assert qtorch.minimize(problem, algorithm="qhs", **options).fun.max() < -78.23
    for kind in (QHS, QFA):
        with pytest.raises(ValueError, match="coordinate 1"):
            qtorch.minimize(Spy(), [(-1, 1), (-2, -1)], algorithm=kind(mapping="norm"))
        with pytest.raises(ValueError, match="mapping='box'"):
            qtorch.sweep(kind(mapping="norm"), qtorch.problems.custom(Spy(), [(-2, -1)]))
