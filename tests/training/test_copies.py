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


class Residual(nn.Sequential):
    def forward(self, x):
        return (x + super().forward(x)).relu()


class Remembering(nn.Linear):
    def __init__(self):
        super().__init__(16, 3)
        self.register_buffer("count", torch.zeros((), dtype=torch.int64))
        self.level = torch.zeros(())

    def forward(self, x):
        output = super().forward(x)
        if self.training:
            self.count, self.level = self.count + 1, 0.9 * self.level + output.mean().detach()
        return output / self.count - self.level * torch.arange(3)


class Encoder(nn.TransformerEncoder):
    def __init__(self):
        super().__init__(nn.TransformerEncoderLayer(4, 2, 8, dropout=0, batch_first=True), 2)

    def forward(self, x):
        padding = (x[:, :4] > 0.5) & (torch.arange(4) > 2)
        return super().forward(x.view(-1, 4, 4), src_key_padding_mask=padding)[:, 0]


def resnet():
    def block():
        return [nn.Conv2d(3, 3, 3, padding=1, bias=False), nn.BatchNorm2d(3), nn.ReLU(inplace=True)]

    stem = nn.Unflatten(1, (1, 4, 4)), nn.Conv2d(1, 3, 1), Residual(*block(), *block()[:2]), nn.MaxPool2d(2)
    return nn.Sequential(
        *stem, Residual(*block()[:2]), nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(3, 3)
    )


def clipped():
    (layer := nn.Linear(16, 3).double()).weight.register_hook(lambda gradient: gradient / gradient.norm())
    return layer


MODELS = {
    "perceptron": lambda: nn.Sequential(
        nn.Linear(16, 9), nn.ReLU(True), nn.Linear(9, 5, False), nn.Tanh(), nn.Linear(5, 3)
    ),
    "resnet": resnet,
    "transformer": Encoder,
    "reassigned": Remembering,
    "used twice": lambda: nn.Sequential(layer := nn.Linear(16, 16), nn.Tanh(), layer),
    "hook": clipped,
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
        if model == "hook":
            alone.weight.register_hook(*modules[0].weight._backward_hooks.values())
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
        least = 1e-9 if model == "transformer" else 1e-11  # the keys' bias has only rounding for a gradient
        assert_close(copies.module(k).state_dict(), alone.state_dict(), rtol=1e-9, atol=least)
        assert_close(copies(data[0])[k], alone.eval()(data[0]))


def test_a_plain_chain_of_convolutions(data):
    model = nn.Sequential(
        nn.Conv2d(1, 3, 2, padding=1),
        nn.ReLU(),
        nn.Conv2d(3, 2, 2, bias=False),
        nn.MaxPool2d(2),
        nn.Flatten(),
        nn.Linear(8, 3),
    ).double()
    x = data[0].view(-1, 1, 4, 4)
    copies, optimizer = qtorch.Copies(model, lr=[0.1, 0.01]), torch.optim.AdamW(model.parameters(), 0.01)
    for _ in range(5):
        copies.step(cross_entropy, x, data[1])
        optimizer.zero_grad()
        cross_entropy(model(x), data[1]).backward()
        optimizer.step()
    assert_close(copies(x)[1], model(x))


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


@pytest.mark.parametrize(
    ("layers", "where"),
    [
        ((nn.Softmax(0), nn.Softmax(1)), "1.dim"),
        ((nn.ReLU(), nn.Tanh()), "the kind of 1"),
        ((nn.Dropout(), nn.Dropout().eval()), "1.training"),
        ((nn.PReLU(), nn.PReLU().requires_grad_(False)), "1.weight"),
    ],
)
def test_modules_that_differ_outside_their_weights_are_refused(layers, where):
    with pytest.raises(ValueError, match=f"differ in their architecture, at {where}"):
        qtorch.Copies([nn.Sequential(nn.Linear(2, 2), each) for each in layers])


def test_a_backward_hook_of_a_layer_is_refused():
    (layer := nn.Linear(2, 2)).register_full_backward_hook(lambda *_: None)
    with pytest.raises(ValueError, match="hooks"):
        qtorch.Copies(layer)


def test_autocast_and_a_metric_that_counts(data):
    model, x = MODELS["convolution"](), data[0].bfloat16()
    copies = qtorch.Copies(model, lr=[0.0, 0.0], weight_decay=0)
    with torch.autocast("cpu", torch.bfloat16):
        assert_close(
            copies.step(cross_entropy, x, data[1])[0].float(),
            cross_entropy(model(x), data[1]),
            rtol=0.02,
            atol=0,
        )
    hits = (model.eval()(x.float()).argmax(1) == data[1]).sum().item()
    assert (
        copies.evaluate(lambda output, y: (output.argmax(1) == y).sum(), x.float(), data[1]).tolist()
        == [hits] * 2
    )


@pytest.mark.parametrize("model", ["convolution", "reassigned"])
def test_dropping_and_saving_change_nothing_for_the_rest(model, data, tmp_path):
    module = MODELS[model]().double()
    whole, thinned, loaded = (qtorch.Copies(module, lr=[0.01, 0.02, 0.03]) for _ in range(3))
    for copies in (whole, thinned):
        copies.step(cross_entropy, *data)
    thinned.keep([True, False, True])
    torch.save(thinned.state_dict(), tmp_path / "state.pt")
    loaded.load_state_dict(state := torch.load(tmp_path / "state.pt", weights_only=True))
    for _ in range(3):
        assert_close(loaded.step(cross_entropy, *data), whole.step(cross_entropy, *data)[loaded.indices])
    for other in (qtorch.Copies(module, "sgd"), qtorch.Copies(nn.Linear(16, 4))):
        with pytest.raises(ValueError, match="does not fit"):
            other.load_state_dict(state)
    loaded.keep(torch.tensor([False, False]))
    assert loaded.step(cross_entropy, *data).shape == (0,)


@pytest.mark.parametrize(
    "loss",
    [
        mse_loss,
        nn.MSELoss(),
        nn.MSELoss(reduction="sum"),
        nn.CrossEntropyLoss(),
        nn.CrossEntropyLoss(label_smoothing=0.1),
    ],
)
def test_a_perceptrons_losses(loss, data):
    model, (x, y) = MODELS["perceptron"]().double(), data
    y = y.masked_fill(x[:, 0] > 1, -100) if isinstance(loss, nn.CrossEntropyLoss) else x[:, :3]
    assert_close(qtorch.Copies(model, lr=[1, 2]).evaluate(loss, x, y), loss(model(x), y).expand(2))
