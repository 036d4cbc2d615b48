import pickle

import numpy as np
import optuna
import pytest

import qtorch
from tuning.searches import loss


def suggested(trial):
    params = {
        "lr": trial.suggest_float("lr", 1e-5, 1, log=True),
        "drop": trial.suggest_float("drop", 0, 1, step=0.05),
        "width": trial.suggest_int("width", 8, 256, log=True),
        "act": trial.suggest_categorical("act", ["relu", "gelu", None]),
    }
    extra = abs(trial.suggest_int("heads", 2, 20, step=3) - 11) / 50 if params["act"] == "gelu" else 0
    if trial.number % 11 == 5:
        raise ZeroDivisionError
    trial.report(-loss(params), 0)
    if loss(params) > 4:
        raise optuna.TrialPruned
    return -loss(params) - extra


@pytest.mark.parametrize("jobs", [1, 4])
def test_the_optuna_sampler_with_failures_pruning_and_conditions(jobs):
    def best(sampler):
        study = optuna.create_study(sampler=sampler, direction="maximize")
        study.optimize(suggested, 100, n_jobs=jobs, catch=ZeroDivisionError)
        assert sum(trial.state.name == "FAIL" for trial in study.trials) == 9
        return -study.best_value

    ours, random = (
        np.median([best(kind(seed=seed)) for seed in range(9)])
        for kind in (qtorch.optuna.Sampler, optuna.samplers.RandomSampler)
    )
    assert ours < random / 2


def test_the_optuna_sampler_replays_pickles_and_outlives_a_lost_trial():
    studies = [
        optuna.create_study(sampler=qtorch.optuna.Sampler(seed=0), direction="maximize") for _ in range(2)
    ]
    for k in range(2):
        studies[k].optimize(suggested, 30, catch=ZeroDivisionError)
        studies[k].ask().suggest_float("lr", 1e-5, 1, log=True)
        studies[k] = pickle.loads(pickle.dumps(studies[k])) if k else studies[k]
        studies[k].optimize(suggested, 70, catch=ZeroDivisionError)
    assert [trial.params for trial in studies[0].trials] == [trial.params for trial in studies[1].trials]
    assert studies[0].sampler._optimizer.result().nit >= 6
