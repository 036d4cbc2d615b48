import math

import pytest
import torch

import qtorch
from support import Spy, same, sphere

BOX = [(-5.0, 5.0)] * 5


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_bad_values_on_half_the_box_rank_last_and_harm_no_other_run(how, bad):
    def half(x):
        return torch.where((x[..., 0] < 0) & (torch.arange(len(x)) == 1)[:, None], bad, sphere(x - 1))

    spy = Spy(half)
    result = qtorch.minimize(spy, BOX, runs=2, max_evals=3000, **how)
    assert result.success.all()
    assert spy.points.isfinite().all()
    assert result.fun[1] == half(spy.points)[1].nan_to_num(math.inf, math.inf).min()
    assert same(qtorch.minimize(lambda x: sphere(x - 1), BOX, max_evals=3000, **how), result, slice(1))
