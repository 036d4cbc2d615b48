"""An ordinary training script, then the same with a search, and then with population-based training."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from sklearn.datasets import load_digits
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

import qtorch
from qtorch import Choice, Float, Int

EPOCHS = 9
USUAL = {"optimizer": "adamw", "lr": 1e-3, "weight_decay": 1e-2, "width": 32}
SPACE = {
    "optimizer": Choice(["sgd", "adamw"]),
    "lr": Float(1e-4, 3, log=True),
    "weight_decay": Float(1e-6, 0.1, log=True),
    "momentum": Float(0, 0.95, when={"optimizer": "sgd"}),
    "width": Int(32, 64, step=32),
}

pixels, labels = load_digits(return_X_y=True)
x, y = torch.tensor(pixels).float() / 16, torch.tensor(labels)
BATCHES, VALIDATION = list(zip(x[:1280].split(128), y[:1280].split(128), strict=True)), (x[1280:], y[1280:])


def network(width: int) -> nn.Module:
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(64, width), nn.ReLU(), nn.Linear(width, 10))


def ordinary() -> float:
    model = network(USUAL["width"])
    optimizer = torch.optim.AdamW(model.parameters(), USUAL["lr"], weight_decay=USUAL["weight_decay"])
    for _ in range(EPOCHS):
        for images, numbers in BATCHES:
            optimizer.zero_grad()
            cross_entropy(model(images), numbers).backward()
            optimizer.step()
    return cross_entropy(model(VALIDATION[0]), VALIDATION[1]).item()


def searched(folder: Path, trials: int) -> Any:
    """The loop trains a batch of trials, and drops those that are told to stop."""

    def train(params: dict[str, Any], report: Callable[[Tensor], Tensor]) -> None:
        copies = qtorch.Copies(network(params.pop("width")), **params)
        for _ in range(EPOCHS):
            for images, numbers in BATCHES:
                copies.step(cross_entropy, images, numbers)
            copies.keep(report(copies.evaluate(cross_entropy, *VALIDATION)))

    limits = {"max_evals": trials, "max_seconds": 600, "epochs": EPOCHS, "checkpoint": folder / "search"}
    found = qtorch.tune(train, SPACE, first=[USUAL], batched=True, group_by="width", seed=0, **limits)
    found.plot(folder / "search.png")
    return found


def evolved(folder: Path) -> Any:
    """The loop trains a population, and goes on from its last epoch if it was killed."""
    space, path = {"lr": SPACE["lr"], "momentum": Float(0, 0.95)}, folder / "population.pt"
    population = qtorch.Population(network(64), "sgd", space, copies=16, seed=0)
    if path.exists():
        population.load_state_dict(torch.load(path, weights_only=True))
    for _ in range(population.intervals, EPOCHS):
        for images, numbers in BATCHES:
            population.step(cross_entropy, images, numbers)
        population.evolve(population.evaluate(cross_entropy, *VALIDATION))
        torch.save(population.state_dict(), path.with_suffix(".new"))
        path.with_suffix(".new").replace(path)
    return population.result()


def main(folder: Path, trials: int = 100) -> tuple[float, float, float]:
    found, best = searched(folder, trials), evolved(folder)
    losses = ordinary(), found.best_value, best.value
    print(
        found.best_params, found.importance.round(2), best.schedule, f"The picture is in {folder}.", sep="\n"
    )
    print("Validation loss: {:.3f} as usual, {:.3f} searched, {:.3f} evolved".format(*losses))
    return losses


if __name__ == "__main__":
    main(Path(tempfile.mkdtemp()))
