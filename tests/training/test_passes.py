"""Layers and numbers that plain vmap cannot run."""

import copy
import math
import types
from contextlib import nullcontext

import pytest
import torch
from torch import nn
from torch.nn import functional
from torch.testing import assert_close
from torch.utils.checkpoint import checkpoint

import qtorch

pytestmark = pytest.mark.filterwarnings("error:.*take turns")
RATES = [0.1, 0.03]


def squares(output):
    leaves = torch.utils._pytree.tree_leaves(output)
    return sum(
        (each - 0.3).square().mean() for each in leaves if torch.is_tensor(each) and each.is_floating_point()
    )


def assert_trains_as_alone(modules, inputs, loss=squares):
    modules = [each.double() for each in modules]
    copies = qtorch.Copies(modules, "sgd", lr=RATES, momentum=0.5)
    for _ in range(3):
        copies.step(loss, inputs)
    for k, rate in enumerate(RATES):
        alone = copy.deepcopy(modules[k % len(modules)])
        optimizer = torch.optim.SGD(alone.parameters(), rate, momentum=0.5)
        for _ in range(3):
            optimizer.zero_grad()
            loss(alone(*inputs)).backward()
            optimizer.step()
        assert_close(copies.module(k).state_dict(), alone.state_dict())
        assert_close(copies.evaluate(loss, inputs)[k], loss(alone.eval()(*inputs)))
        assert_close(copies.module(k).eval()(*inputs), alone(*inputs))


def sample(*shape):
    return torch.randn(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("kind", [nn.LSTM, nn.GRU, nn.RNN])
@pytest.mark.parametrize(
    "options",
    [{}, {"num_layers": 3, "bidirectional": True, "batch_first": True}, {"bias": False, "num_layers": 2}],
    ids=str,
)
def test_recurrent_layers(kind, options):
    assert_trains_as_alone([kind(3, 4, **options)], (sample(5, 2, 3),))


def test_their_variants_and_cells():
    assert_trains_as_alone(
        [nn.LSTM(3, 4, 2, proj_size=2, bidirectional=True) for _ in RATES],
        (sample(5, 3), (sample(4, 2), sample(4, 4))),
    )
    assert_trains_as_alone([nn.RNN(3, 4, 2, nonlinearity="relu")], (sample(5, 2, 3), sample(2, 2, 4)))
    for cell in (nn.LSTMCell, nn.GRUCell, nn.RNNCell):
        assert_trains_as_alone([cell(3, 4)], (sample(2, 3),))


def test_a_packed_sequence_goes_in_turn():
    packed = nn.utils.rnn.pack_padded_sequence(sample(5, 2, 3), [5, 3])
    with pytest.warns(match="GRU.*take turns.*packed"):
        assert_trains_as_alone([nn.GRU(3, 4)], (packed,))


class Thrifty(nn.Module):
    def __init__(self, is_reentrant):
        super().__init__()
        self.first = nn.Sequential(nn.Linear(3, 4), nn.BatchNorm1d(4))
        self.block = nn.Sequential(nn.Linear(4, 4), nn.BatchNorm1d(4), nn.Tanh())
        self.is_reentrant = is_reentrant

    def forward(self, x):
        return checkpoint(self.block, self.first(x), use_reentrant=self.is_reentrant)


@pytest.mark.filterwarnings("ignore:None of the inputs")
@pytest.mark.parametrize("is_reentrant", [False, True])
def test_checkpointed_blocks_go_in_turn(is_reentrant):
    with pytest.warns(match="activation checkpoint in Thrifty.*take turns"):
        assert_trains_as_alone([Thrifty(is_reentrant)], (sample(6, 3),))


@pytest.mark.filterwarnings("ignore:There is a performance drop")
@pytest.mark.parametrize("kind", [nn.Embedding, nn.EmbeddingBag])
def test_sparse_embeddings(kind):
    assert_trains_as_alone([kind(9, 3, sparse=True)], (torch.tensor([[1, 2], [2, 7]]),))


class Configured(nn.Linear):
    def __init__(self, scale, use):
        super().__init__(3, 3)
        self.config, self.use = types.SimpleNamespace(scale=scale), use
        self.activation = nn.LeakyReLU(scale)

    def forward(self, x):
        return self.use(self.activation(super().forward(x)), self.config.scale)


def test_listed_modules_may_differ_in_real_numbers():
    def use(x, scale):
        return x * scale**2 if scale > 0 else x

    assert_trains_as_alone([Configured(each, use) for each in (0.2, 0.7)], (sample(6, 3),))


@pytest.mark.parametrize(
    "use",
    [
        lambda x, s: x * math.sqrt(s),
        lambda x, s: x if s > 0.5 else -x,
        lambda x, s: functional.softplus(x, s),
        lambda x, s: x * int(10 * s),
    ],
)
def test_a_number_that_python_needs_sends_them_in_turn(use):
    with pytest.warns(match="Configured.*take turns"):
        assert_trains_as_alone([Configured(each, use) for each in (0.2, 0.7)], (sample(6, 3),))


def test_a_number_whose_type_matters_is_found_out():
    modules = [Configured(each, lambda x, s: x * s if isinstance(s, float) else x) for each in (0.2, 0.7)]
    with pytest.warns(match="numbers are tensors.*take turns"):
        assert_trains_as_alone(modules, (sample(6, 3),))


@pytest.mark.parametrize("root", [lambda s: s**0.5, math.sqrt])
def test_a_module_may_change_its_numbers_as_it_trains(root):
    class Cooling(nn.Linear):
        def forward(self, x):
            if self.training:
                self.heat *= 0.5
                self.level = self.level + 1
                self.calls += 1
            return super().forward(x) * root(self.heat) / self.calls + self.level

    modules = [Cooling(3, 2) for _ in RATES]
    for module, heat in zip(modules, (1.0, 3.0), strict=True):
        vars(module).update(heat=heat, level=-heat, calls=0)
    with pytest.warns(match="take turns") if root is math.sqrt else nullcontext():
        assert_trains_as_alone(modules, (sample(6, 3),))


def seen_in_training(module, inputs, measure, **options):
    return qtorch.Copies(module, lr=0, weight_decay=0, **options).step(measure, inputs)


@pytest.mark.parametrize(
    "layer", [nn.Dropout(), nn.Dropout(inplace=True), nn.Dropout1d(), nn.Dropout2d()], ids=str
)
def test_each_copy_drops_its_own_share(layer):
    torch.manual_seed(0)
    shape = {nn.Dropout: (4000,), nn.Dropout1d: (40, 100), nn.Dropout2d: (40, 100, 1)}[type(layer)]
    model, x, rates = nn.Sequential(nn.Linear(1, 4), layer), torch.ones(*shape, 1), [0.0, 0.25, 0.8, 1.0]
    options = {"attributes": {"*.p": rates}}
    zeros = seen_in_training(
        model, x, lambda output: (output == 0).float().mean() + 0 * output.sum(), **options
    )
    assert zeros.tolist() == pytest.approx(rates, abs=0.03)
    sums = seen_in_training(model, x, lambda output: output.abs().sum(), **options)
    assert (sums[:3] / sums[0]).tolist() == pytest.approx([1] * 3, abs=0.1)
    assert_close(*qtorch.Copies(model, **options)(x)[[0, 2]])
    with pytest.raises(ValueError, match="rate of dropout"):
        qtorch.Copies(model, attributes={"*.p": [0.5, 1.5]})


class Attending(nn.Module):
    def __init__(self, rate, how):
        super().__init__()
        self.attention, self.how = nn.MultiheadAttention(4, 2, rate, batch_first=True), how
        self.recurrent = nn.LSTM(4, 4, 2, dropout=rate)

    def forward(self, x):
        hidden = torch.arange(5) > 3
        if self.how == "recurrent":
            return self.recurrent(x)[0]
        if self.how == "causal":
            x = self.attention.out_proj(x)
            return functional.scaled_dot_product_attention(
                x, x, x, None, self.attention.dropout * self.training, True
            )
        return self.attention(x, x, x, hidden.expand(len(x), 5), need_weights=self.how == "weights")[0]


@pytest.mark.parametrize("how", ["fused", "weights", "causal", "recurrent"])
def test_dropout_within_a_layer_is_torchs_as_a_distribution(how):
    torch.manual_seed(0)
    rates, x = [0.0, 0.2, 0.6], torch.randn(1, 5, 4).expand(3000, 5, 4)
    modules = [torch.manual_seed(0) and Attending(each, how) for each in rates]
    for measure in (lambda output: output.var(0).mean(), lambda output: output.mean(0).square().mean()):
        wanted = torch.stack([measure(each(x)) for each in modules])
        assert_close(seen_in_training(modules, x, measure), wanted, rtol=0.1, atol=1e-7)


def test_a_loss_that_is_a_module_takes_its_settings():
    model, x, y = nn.Sequential(nn.Linear(3, 4)).double(), sample(6, 3), torch.tensor([0, 1, 2, 3, -100, 0])
    copies = qtorch.Copies(model, lr=0, loss_settings={"label_smoothing": [0, 0.3]})
    wanted = torch.stack([functional.cross_entropy(model(x), y, label_smoothing=each) for each in (0, 0.3)])
    for loss in (nn.CrossEntropyLoss(), functional.cross_entropy):
        assert_close(copies.step(loss, x, y), wanted)
        assert_close(copies.evaluate(loss, x, y), wanted[0].expand(2))


def test_a_search_over_such_numbers_stays_one_batch():
    sizes, x = [], torch.randn(8, 3)

    def train(params):
        sizes.append(len(params["dropout"]))
        model = nn.Sequential(nn.Linear(3, 3), nn.Dropout())
        copies = qtorch.Copies(
            model, attributes={"1.p": params["dropout"]}, loss_settings={"weight": params["weight"]}
        )
        return copies.step(lambda output, weight: weight * output.square().mean(), x)

    qtorch.tune(
        train, dict.fromkeys(("dropout", "weight"), qtorch.Float(0, 0.5)), max_evals=100, batched=True, seed=0
    )
    assert sizes == [27, 27, 27, 19]
