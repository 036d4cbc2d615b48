import pytest
import torch

import qtorch
from tuning.searches import SPACE, loss, results


def test_ask_and_tell_in_any_order_and_ctrl_c(tmp_path):
    tuner = qtorch.Tuner(SPACE, max_evals=40, seed=0, checkpoint=tmp_path)
    rival = qtorch.Tuner(SPACE, max_evals=40, seed=0, checkpoint=tmp_path)
    while not tuner.done:
        trial = tuner.ask()[-1]
        tuner.tell(trial, torch.tensor([loss(trial.params)], dtype=torch.float64))
    assert results(tuner.result()).equals(results(qtorch.tune(loss, SPACE, max_evals=40, seed=0)))
    with pytest.raises(ValueError, match="each once"):
        tuner.tell(trial, 1.0)
    with pytest.raises(ValueError, match="another search"):
        rival.tell(rival.ask()[0], 1.0)
    values = iter(range(5, 0, -1))

    def interrupted(params):
        if (value := next(values)) == 2:
            raise KeyboardInterrupt
        return value

    with pytest.raises(KeyboardInterrupt) as caught:
        qtorch.tune(interrupted, SPACE)
    assert caught.value.partial_result.best_value == 3
