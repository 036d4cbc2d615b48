import copy

import pytest
import torch
from torch import nn

import qtorch


@pytest.fixture
def data():
    torch.manual_seed(0)
    return torch.randn(40, 16, dtype=torch.float64), torch.randint(3, (40,))


@pytest.mark.parametrize("in_numpy", [False, True])
def test_fitting_some_parameters_to_accuracy(data, in_numpy, recwarn):
    x, model = data[0].float(), nn.Sequential(nn.Linear(16, 4), nn.Dropout(), nn.Linear(4, 1))
    labels, before = model[0](x) @ torch.tensor([1.0, -1, 0.5, 0]) > 0.1, copy.deepcopy(model)

    def errors(module):
        wrong = (module(x)[:, 0] > 0) != labels
        return wrong.numpy().mean() if in_numpy else wrong.float().mean()

    result = qtorch.fit_module(model, errors, parameters="2", radius=2, seed=0, target=0, max_evals=3000)
    assert model.training
    assert result.fun == errors(model.eval()) == 0 < errors(before.eval())
    assert torch.equal(model[0].weight, before[0].weight)
    assert sum("in turn" in str(each.message) for each in recwarn) == in_numpy
    with pytest.raises(ValueError, match="unknown parameter"):
        qtorch.fit_module(model, errors, parameters="head")
