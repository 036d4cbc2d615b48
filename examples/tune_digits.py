"""Tunes a small network on scikit-learn's digits, with a whole generation of trials trained at once."""

from typing import Any

import torch
from sklearn.datasets import load_digits
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

import qtorch

SPACE = {
    "lr": qtorch.Float(1e-4, 3.0, log=True),
    "weight_decay": qtorch.Float(1e-6, 0.1, log=True),
    "momentum": qtorch.Float(0.0, 0.99),
    "width": qtorch.Choice([16, 64]),
}


def digits() -> list[tuple[Tensor, Tensor]]:
    """Training, validation and test sets."""
    images, labels = load_digits(return_X_y=True)
    order = torch.randperm(len(labels), generator=torch.Generator().manual_seed(0))
    return [
        (torch.tensor(images).float()[part] / 16, torch.tensor(labels)[part])
        for part in order.split([1024, 400, 373])
    ]


def main(trials: int = 100) -> tuple[float, float, float]:
    (x, y), validation, test = digits()

    def train(params: dict[str, Any]) -> qtorch.Copies:
        torch.manual_seed(0)
        model = nn.Sequential(nn.Linear(64, params["width"]), nn.ReLU(), nn.Linear(params["width"], 10))
        copies = qtorch.Copies(
            model, "sgd", lr=params["lr"], weight_decay=params["weight_decay"], momentum=params["momentum"]
        )
        for _ in range(8):
            for images, labels in zip(x.split(64), y.split(64), strict=True):
                copies.step(cross_entropy, images, labels)
        return copies

    found = qtorch.tune(
        lambda params: train(params).evaluate(cross_entropy, *validation),
        SPACE,
        max_evals=trials,
        seed=0,
        batched=True,
    )
    print(found.trials.nsmallest(5, "value").to_string())
    model = train(found.best_params).module(0)

    def accuracy(module: nn.Module, images: Tensor, labels: Tensor) -> Tensor:
        return (module(images).argmax(-1) == labels).float().mean()

    # Accuracy has no gradient. Fit the last biases to it directly.
    tested, before = float(accuracy(model, *test)), float(accuracy(model, *validation))
    fit = qtorch.fit_module(
        model,
        lambda module: accuracy(module, *validation),
        parameters="2.bias",
        maximize=True,
        max_evals=2000,
        seed=0,
    )
    print(
        f"test accuracy {tested:.3f}; validation accuracy {before:.3f}, and "
        f"{fit.best.fun:.3f} with fitted biases"
    )
    return tested, before, float(fit.best.fun)


if __name__ == "__main__":
    main()
