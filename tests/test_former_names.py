import pickle
import pickletools

import numpy as np
import optuna
import pytest
import torch

import qtorch
from qtorch.optuna import Sampler
from support import TESTS


def test_the_names_that_a_release_documented_still_import():
    from qtorch.problems.user_kernels import Fused
    from qtorch.tuning.population import Lineage

    assert isinstance(qtorch.fused(lambda x: x[0]), Fused)
    assert Lineage is qtorch.tuning.population.Lineage is qtorch.training.population.Lineage


@pytest.mark.parametrize("name", ["copies.Copies", "population.Population"])
def test_a_pickle_finds_a_class_of_training(name):
    module, _, kind = name.partition(".")
    assert pickle.loads(f"cqtorch.tuning.{module}\n{kind}\n.".encode()) is getattr(qtorch, kind)


def test_a_sampler_that_was_pickled_with_its_former_stepper_goes_on():
    def parabola(trial):
        return trial.suggest_float("x", -5, 5) ** 2

    studies = [optuna.create_study(sampler=Sampler(seed=0, algorithm="de")) for _ in range(2)]
    for study in studies:
        study.optimize(parabola, 30)
    stored = pickle.dumps(studies[1].sampler, 0).replace(b"retracing\nRetracing", b"stepping\nStepping")
    assert "qtorch.optuna.stepping Stepping" in [argument for _, argument, _ in pickletools.genops(stored)]
    studies[1].sampler = pickle.loads(stored)
    for study in studies:
        study.optimize(parabola, 20)
    assert [each.params for each in studies[0].trials] == [each.params for each in studies[1].trials]


def test_objects_that_were_pickled_without_todays_attributes_work():
    fit = qtorch.curve_fit(lambda x, a: a * x, np.arange(4.0), 2 * np.arange(4.0)[None], [1])
    del vars(fit)["_labels"]
    assert fit.to_xarray()["params"].dims == ("dim_0", "param")


def test_copies_that_a_release_pickled_whole_go_on():
    model, x = torch.nn.Linear(2, 1), torch.ones(3, 2)
    torch.nn.utils.vector_to_parameters(torch.ones(3), model.parameters())
    whole = qtorch.Copies(model, "sgd", lr=[0.1, 0.2], momentum=0.5)
    loaded = torch.load(TESTS / "data" / "copies-v1-whole.pt", weights_only=False)
    for copies, steps in ((whole, 5), (loaded, 2)):
        for _ in range(steps):
            copies.step(torch.sum, x)
    torch.testing.assert_close(loaded(x), whole(x))
