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
    assert results(tuner.result()).equals(
        results(qtorch.tune(loss, SPACE, max_evals=40, seed=0, population=8))
    )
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


def test_trials_can_be_asked_for_while_others_run():
    tuner, running = qtorch.Tuner(SPACE, max_evals=40, seed=0), []
    while running := running + tuner.ask(4 - len(running)):
        trial = running.pop(len(running) // 2)
        tuner.tell(trial, loss(trial.params))
    assert tuner.done and len(tuner.result().trials) == 40 and tuner.result().best_value < 0.05


def test_seconds_of_trials_in_turn_and_side_by_side(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    tuner = qtorch.Tuner(SPACE, max_evals=16, seed=0)
    for trial in tuner.ask():
        value, now[0] = loss(trial.params), now[0] + 2
        tuner.tell(trial, value)
    trials, now[0] = tuner.ask(), now[0] + 5
    for trial in trials:
        tuner.tell(trial, 1.0)
    assert tuner.result().trials["seconds"].tolist() == [2] * 8 + [5] * 8
