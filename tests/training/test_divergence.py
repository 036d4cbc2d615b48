"""Copies that diverge, and losses or layers that cannot be batched as they are."""

import copy
from types import SimpleNamespace

import pytest
import torch
from torch import nn
from torch.nn import functional
from torch.testing import assert_close
from torch.utils.checkpoint import checkpoint

import qtorch

X, LABELS = torch.linspace(-1, 1, 48).view(12, 4), torch.arange(12) % 2
WRAPPERS = {
    "dict": (lambda y: {"hidden": [y * 2], "logits": y}, lambda output: output["logits"]),
    "tuple": (lambda y: (y, y.argmax(-1)), lambda output: output[0]),
    "object": (lambda y: SimpleNamespace(logits=y), lambda output: output.logits),
    "unused NaN": (lambda y: (y, y * torch.nan), lambda output: output[0]),
}


class Wrapped(nn.Module):
    def __init__(self, wrap):
        super().__init__()
        torch.manual_seed(0)
        self.layers, self.wrap = nn.Sequential(nn.Linear(4, 6), nn.Linear(6, 2)), wrap

    def forward(self, x):
        return self.wrap(self.layers(x))


@pytest.mark.parametrize("kind", WRAPPERS)
def test_divergence_is_seen_in_any_output_and_stops_no_other_copy(kind):
    wrap, logits = WRAPPERS[kind]

    def strict(output, labels):  # it raises on NaN
        return (
            functional.binary_cross_entropy(logits(output).softmax(-1)[:, 1], labels.float())
            + logits(output).square().mean()
        )

    copies, alone = (qtorch.Copies(Wrapped(wrap), "sgd", lr=rates) for rates in ([0.1, 1e30], [0.1]))
    for _ in range(5):
        losses = copies.step(strict, X, LABELS)
        assert_close(losses[:1], alone.step(strict, X, LABELS))
    hits = copies.evaluate(lambda output, labels: (logits(output).argmax(-1) == labels).sum(), X, LABELS)
    assert losses.isnan().tolist() == hits.isnan().tolist() == [False, True]


@pytest.mark.parametrize("call", ["step", "evaluate"])
@pytest.mark.parametrize(
    "model", [nn.Sequential(nn.Linear(4, 2)), Wrapped(torch.tanh)], ids=["perceptron", "any"]
)
def test_a_loss_that_reads_the_originals_parameters_is_refused(call, model):
    def penalised(prepare):
        return lambda output, labels: (
            functional.cross_entropy(output, labels)
            + sum(prepare(each).square().sum() for each in model.parameters())
        )

    copies = qtorch.Copies(model, lr=[0.1, 0.2])
    with pytest.raises(ValueError, match=r"reads the parameter '.*weight'"):
        getattr(copies, call)(penalised(torch.positive), X, LABELS)
    assert getattr(copies, call)(penalised(torch.detach), X, LABELS).isfinite().all()


def test_an_activation_checkpoint_is_named():
    class Frugal(nn.Linear):
        def forward(self, x):
            return checkpoint(super().forward, x, use_reentrant=False).tanh()

    with pytest.warns(match=r"activation checkpoint in Sequential.*take turns"):
        qtorch.Copies(nn.Sequential(nn.Linear(4, 4), Frugal(4, 2)), lr=[0.1, 0.2]).step(
            functional.cross_entropy, X, LABELS
        )


def test_a_sparse_embedding_trains_as_it_does_alone():
    model, tokens = nn.Embedding(5, 2, sparse=True), torch.arange(12) % 5
    copies, alone = qtorch.Copies(model, "sgd", lr=[0.3, 0.1]), copy.deepcopy(model)
    optimizer = torch.optim.SGD(alone.parameters(), 0.1)
    for _ in range(3):
        copies.step(functional.cross_entropy, tokens, LABELS)
        optimizer.zero_grad()
        functional.cross_entropy(alone(tokens), LABELS).backward()
        optimizer.step()
    assert_close(copies.module(1).weight, alone.weight)
    assert copies.module(1).sparse
