import pickle

import numpy as np
import optuna
import pytest

from qtorch.optuna import Sampler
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


pytestmark = pytest.mark.parametrize("algorithm", [None, "aqde"])


@pytest.mark.parametrize("jobs", [1, 4])
def test_failures_pruning_and_conditions(jobs, algorithm):
    def best(sampler):
        study = optuna.create_study(sampler=sampler, direction="maximize")
        study.optimize(suggested, 100, n_jobs=jobs, catch=ZeroDivisionError)
        assert sum(trial.state.name == "FAIL" for trial in study.trials) == 9
        return -study.best_value

    random = np.median([best(optuna.samplers.RandomSampler(seed)) for seed in range(9)])
    ours = [best(Sampler(seed=seed, algorithm=algorithm)) for seed in range(9 if algorithm else 1)]
    assert np.median(ours) < random / 2


def test_it_replays_pickles_and_outlives_a_lost_trial(algorithm):
    studies = [
        optuna.create_study(sampler=Sampler(seed=0, algorithm=algorithm), direction="maximize")
        for _ in range(2)
    ]
    for k in range(2):
        studies[k].optimize(suggested, 30, catch=ZeroDivisionError)
        studies[k].ask().suggest_float("lr", 1e-5, 1, log=True)
        studies[k] = pickle.loads(pickle.dumps(studies[k])) if k else studies[k]
        studies[k].optimize(suggested, 70 if algorithm else 10, catch=ZeroDivisionError)
    assert [trial.params for trial in studies[0].trials] == [trial.params for trial in studies[1].trials]
    assert not algorithm or studies[0].sampler._source._stepper._optimizer.result().nit >= 6


def bowl(trial):
    return (trial.suggest_float("x", -5, 5) - 3) ** 2 + (trial.suggest_float("y", -5, 5) + 2) ** 2


@pytest.mark.parametrize("pruner", [optuna.pruners.HyperbandPruner(1, 9), optuna.pruners.MedianPruner()])
def test_with_a_pruner(pruner, algorithm):
    def objective(trial):
        for step in range(9):
            trial.report(bowl(trial) + 1 / (1 + step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return bowl(trial)

    study = optuna.create_study(sampler=Sampler(seed=0, algorithm=algorithm), pruner=pruner, study_name="a")
    study.optimize(objective, 100 if algorithm else 40)
    assert study.best_value < 0.1 and any(trial.state.name == "PRUNED" for trial in study.trials)


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="this Optuna has no constraints")
def test_constraints(algorithm):
    def objective(trial):
        trial.set_constraint("left", trial.suggest_float("x", -5, 5) + 1)
        return bowl(trial)

    study = optuna.create_study(sampler=Sampler(seed=0, algorithm=algorithm))
    study.optimize(objective, 150 if algorithm else 40)
    assert min(trial.value for trial in study.trials if trial.params["x"] <= -1) < 17


def test_a_study_in_sittings_is_the_study_at_once(algorithm):
    def points(sittings, count):
        stored = {"storage": optuna.storages.InMemoryStorage(), "study_name": "a", "load_if_exists": True}
        for _ in range(sittings):
            study = optuna.create_study(sampler=Sampler(seed=0, algorithm=algorithm), **stored)
            study.optimize(bowl, count)
        return [tuple(trial.params.values()) for trial in study.trials]

    assert (found := points(9, 5)) == points(1, 45) and len(set(found)) == 45


def test_one_sampler_for_two_studies_of_one_name(algorithm):
    sampler = Sampler(seed=0, algorithm=algorithm)
    studies = [optuna.create_study(sampler=sampler, study_name="a") for _ in range(2)]
    for study in studies:
        study.optimize(bowl, 30)
    assert studies[0].best_params == studies[1].best_params
