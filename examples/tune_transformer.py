"""Tunes the rate, warm-up, decay, clipping and dropout of a small transformer, a generation at a time.

The model reads each of scikit-learn's digits as a sequence of eight rows. It is an ordinary module.
"""

from collections.abc import Callable
from typing import Any

import torch
from sklearn.datasets import load_digits
from torch import Tensor, nn

import qtorch

EPOCHS, STEPS, BATCH = 10, 12, 32  # the steps are those of an epoch
SPACE = {
    "lr": qtorch.Float(1e-4, 0.3, log=True),
    "warmup": qtorch.Int(0, EPOCHS * STEPS // 2),
    "weight_decay": qtorch.Float(1e-4, 3, log=True),
    "max_grad_norm": qtorch.Float(0.01, 10, log=True),
    "dropout": qtorch.Float(0, 0.5),
}
Batch = dict[str, Tensor]


class Reader(nn.Module):
    def __init__(self, width: int = 16, dropout: float = 0.1) -> None:
        super().__init__()
        self.embedding = nn.Linear(8, width)
        self.positions = nn.Parameter(0.5 * torch.randn(8, width))
        self.block = nn.TransformerEncoderLayer(width, 2, 2 * width, dropout, batch_first=True)
        self.head = nn.Linear(width, 10)

    def forward(self, rows: Tensor, labels: Tensor) -> dict[str, Tensor]:
        logits = self.head(self.block(self.embedding(rows) + self.positions).mean(1))
        return {"logits": logits, "loss": nn.functional.cross_entropy(logits, labels)}


def digits() -> tuple[list[list[Batch]], Batch, Batch]:
    """Each epoch's batches, the validation set and the test set."""
    rows, labels = (torch.tensor(each) for each in load_digits(return_X_y=True))
    data = {"rows": rows.float().view(-1, 8, 8) / 8 - 1, "labels": labels}

    def part(chosen: Tensor) -> Batch:
        return {name: each[chosen] for name, each in data.items()}

    train, validation, test = torch.randperm(len(labels)).tensor_split([1077, 1437])
    draws = train[torch.randint(len(train), (EPOCHS, STEPS, BATCH))]
    return [list(map(part, epoch)) for epoch in draws], part(validation), part(test)


def copies_of(model: nn.Module, params: dict[str, Any]) -> qtorch.Copies:
    return qtorch.Copies(
        model,
        "adamw",
        lr=params["lr"],
        weight_decay=params["weight_decay"],
        groups={("*bias", nn.LayerNorm): {"weight_decay": 0}},
        max_grad_norm=params["max_grad_norm"],
        schedule="linear",
        warmup=params["warmup"],
        total_steps=EPOCHS * STEPS,
        attributes={("*.p", "*.dropout"): params["dropout"]},
    )


def main(trials: int = 100) -> tuple[float, float]:
    torch.manual_seed(0)
    model = Reader()
    epochs, validation, test = digits()
    tested = {}  # by the validation loss

    def train(params: dict[str, Any], report: Callable[[Tensor], Tensor]) -> None:
        copies = copies_of(model, params)
        for batches in epochs:
            for batch in batches:
                copies.step(None, batch)
            copies.keep(report(copies.evaluate(None, validation)))
        losses = (copies.evaluate(None, each).tolist() for each in (validation, test))
        tested.update(zip(*losses, strict=True))

    usual = [{"lr": 1e-3, "warmup": 12, "weight_decay": 0.01, "max_grad_norm": 1.0, "dropout": 0.1}]
    found = qtorch.tune(train, SPACE, max_evals=trials, epochs=EPOCHS, batched=True, first=usual, seed=0)
    print(found.best_params, found.trials["state"].value_counts().to_string(), sep="\n")
    print(f"validation loss {found.best_value:.3f}, test loss {tested[min(tested)]:.3f}")
    return found.best_value, tested[min(tested)]


if __name__ == "__main__":
    main()
