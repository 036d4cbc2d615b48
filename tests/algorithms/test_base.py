import pytest
import torch

import qtorch
from qtorch.problems import bbob


def test_settings_per_run_equal_separate_calls():
    def run(f):
        return qtorch.minimize(bbob(2, 4), algorithm=qtorch.DE(f=f), runs=2, seed=0, max_evals=500)

    mixed = run(torch.tensor([0.25, 0.75]))
    assert torch.equal(mixed.x, torch.stack([run(0.25).x[0], run(0.75).x[1]]))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"population": 3}, "at least 4"),
        ({"cr": 1.5}, r"cr must lie in \[0, 1\]"),
        ({"mutation": "pm2"}, "unknown mutation"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(ValueError, match=cause):
        qtorch.QDE(**settings)
