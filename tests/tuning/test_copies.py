import copy

import pytest
import torch
from torch import nn
from torch.nn.functional import binary_cross_entropy, cross_entropy, mse_loss
from torch.testing import assert_close

import qtorch


class Tied(nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.second, self.unused, self.frozen = (nn.Linear(16, 16) for _ in range(4))
        self.second.weight = self.first.weight
        self.frozen.requires_grad_(False)

    def forward(self, x):
        return self.second(self.frozen(self.first(x)).tanh())


MODELS = {
    "mlp": lambda: nn.Sequential(nn.Linear(16, 9), nn.GELU(), nn.LayerNorm(9), nn.Linear(9, 3)),
    "convolution": lambda: nn.Sequential(
        nn.Unflatten(1, (1, 4, 4)),
        nn.Conv2d(1, 3, 2, bias=False),
        nn.BatchNorm2d(3),
        nn.ReLU(),
        nn.Flatten(),
        nn.Linear(27, 3),
    ),
    "tied": Tied,
}


SETTINGS = {
    "sgd": {"lr": [0.1, 0.01, 0.3], "momentum": [0.0, 0.9, 0.5], "weight_decay": [0.01, 0.0, 0.1]},
    "adamw": {
        "lr": [0.01, 0.001, 0.03],
        "betas": ([0.9, 0.0, 0.5], [0.999, 0.9, 0.99]),
        "weight_decay": [0.01, 0.0, 1.0],
    },
}


@pytest.fixture
def data():
    torch.manual_seed(0)
    return torch.randn(40, 16, dtype=torch.float64), torch.randint(3, (40,))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("optimizer", SETTINGS)
@pytest.mark.parametrize("starts", [1, 3])
def test_each_copy_matches_the_model_trained_alone(model, optimizer, starts, data):
    modules, settings = [MODELS[model]().double() for _ in range(starts)], SETTINGS[optimizer]
    copies = qtorch.Copies(modules, optimizer, **settings)
    losses = torch.stack([copies.step(cross_entropy, *data, lr_scale=0.9**step) for step in range(20)])
    for k in range(3):
        alone = copy.deepcopy(modules[k % starts])
        own = {
            name: (values[0][k], values[1][k]) if name == "betas" else values[k]
            for name, values in settings.items()
        }
        theirs = {"sgd": torch.optim.SGD, "adamw": torch.optim.AdamW}[optimizer](alone.parameters(), **own)
        schedule = torch.optim.lr_scheduler.ExponentialLR(theirs, 0.9)
        for step in range(20):
            theirs.zero_grad()
            (value := cross_entropy(alone(data[0]), data[1])).backward()
            theirs.step()
            schedule.step()
            assert_close(losses[step, k], value, rtol=1e-10, atol=1e-12)
        assert_close(copies.module(k).state_dict(), alone.state_dict(), rtol=1e-9, atol=1e-11)
        assert_close(copies(data[0])[k], alone.eval()(data[0]))


def test_a_diverging_copy_harms_no_other(data):
    model = nn.Sequential(nn.Linear(16, 8), nn.Linear(8, 1), nn.Sigmoid())
    x, y = data[0].float(), (data[1] > 0).float()[:, None]
    wild, calm = (qtorch.Copies(model, "sgd", lr=[0.1, lr], weight_decay=0.1) for lr in (1e30, 0.2))
    for copies in (wild, calm):
        for _ in range(10):
            copies.step(binary_cross_entropy, x, y)
    assert wild.evaluate(binary_cross_entropy, x, y).isnan().tolist() == [False, True]
    assert torch.equal(wild(x)[0], calm(x)[0])


def test_dropout_is_on_only_in_training(data):
    copies = qtorch.Copies(nn.Sequential(nn.Linear(16, 3), nn.Dropout(0.5)).double(), lr=[0.0, 0.0])
    assert copies.evaluate(cross_entropy, *data).unique().numel() == 1
    assert copies.step(cross_entropy, *data).unique().numel() == 2


def test_what_vmap_cannot_run_is_named(data):
    class Gate(nn.Module):
        def forward(self, x):
            return x if x.sum() > 0 else -x

    x = data[0].float()
    with pytest.raises(RuntimeError, match=r"vmap cannot run Gate \(1\).*batched=False"):
        qtorch.Copies(nn.Sequential(nn.Linear(16, 16), Gate()), lr=[1, 2]).step(mse_loss, x, x)
    with pytest.raises(RuntimeError, match="vmap cannot run LSTM"):
        qtorch.Copies(nn.LSTM(16, 16), lr=[1, 2]).step(lambda output: output[0].sum(), x)
    with pytest.raises(RuntimeError, match=r"^mat1 and mat2"):
        qtorch.Copies(nn.Linear(15, 16), lr=[1, 2]).step(mse_loss, x, x)
    for settings, cause in [
        ({"lr": [1, 2], "eps": [1, 2, 3]}, "number of copies"),
        ({"momentum": 0.9}, "setting of adamw"),
        ({"lr": -1}, "lr"),
    ]:
        with pytest.raises(ValueError, match=cause):
            qtorch.Copies(nn.Linear(1, 1), **settings)


@pytest.mark.parametrize(("name", "kind"), [("adamw", torch.optim.AdamW), ("sgd", torch.optim.SGD)])
def test_complex_parameters(name, kind):
    def loss(output, wanted):
        return (output - wanted).abs().square().mean()

    torch.manual_seed(0)
    model, (x, y) = nn.Linear(4, 4, dtype=torch.cdouble), torch.randn(2, 16, 4, dtype=torch.cdouble)
    copies, optimizer = qtorch.Copies(model, name, lr=[0.05, 0.01]), kind(model.parameters(), lr=0.05)
    for _ in range(10):
        copies.step(loss, x, y)
        optimizer.zero_grad()
        loss(model(x), y).backward()
        optimizer.step()
    assert_close(copies.module(0).weight, model.weight)
