"""From what size of model on it no longer pays to train copies together, on one thread."""

import runpy
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import nn

import qtorch
from common import print_hardware, print_table, timed

COPIES, BATCH = 27, 32
EXAMPLE = runpy.run_path(str(Path(__file__).parent.parent / "examples" / "tune_transformer.py"))


def loss(output: Any) -> torch.Tensor:
    first = (
        output["logits"] if isinstance(output, dict) else output[0] if isinstance(output, tuple) else output
    )
    return first.square().mean()


def models(width: int) -> dict[str, tuple[nn.Module, tuple[torch.Tensor, ...], dict[str, Any]]]:
    """Each with its batch, and with options for its copies."""
    rows = torch.randn(BATCH, 8, 8)
    convolutions = (
        nn.Conv2d(1, width // 2, 3),
        nn.ReLU(),
        nn.Conv2d(width // 2, width // 2, 3, stride=2),
        nn.ReLU(),
    )
    hidden = nn.Linear(64, 2 * width), nn.ReLU(), nn.Linear(2 * width, 2 * width), nn.ReLU()
    dropout = {"attributes": {("*.p", "*.dropout"): torch.linspace(0.1, 0.3, COPIES)}}
    return {
        "perceptron": (nn.Sequential(*hidden, nn.Linear(2 * width, 10)), (rows.flatten(1),), {}),
        "convolutions": (
            nn.Sequential(*convolutions, nn.Flatten(), nn.Linear(2 * width, 10)),
            (rows[:, None],),
            {},
        ),
        "transformer": (EXAMPLE["Reader"](width), (rows, torch.randint(10, (BATCH,))), dropout),
        "LSTM": (nn.LSTM(8, width, batch_first=True), (rows,), {}),
    }


def step_alone(model: nn.Module, inputs: tuple[torch.Tensor, ...], optimizer: torch.optim.Optimizer) -> None:
    optimizer.zero_grad()
    loss(model(*inputs)).backward()
    optimizer.step()


def main() -> None:
    print_hardware()
    torch.set_num_threads(1)
    widths = (16, 32, 64, 128)
    cells: dict[str, list[str]] = {}
    for width in widths:
        for title, (model, inputs, options) in models(width).items():
            copies = qtorch.Copies(model, lr=[1e-3] * COPIES, **options)
            together = timed(partial(copies.step, loss, inputs), 15)[0]
            optimizer = torch.optim.AdamW(model.parameters(), fused=True)
            alone = timed(partial(step_alone, model, inputs, optimizer), 45)[0]
            size = sum(each.numel() for each in model.parameters())
            cells.setdefault(title, []).append(f"{COPIES * alone / together:.1f} ({size:,})")
    print_table(
        ["Times as fast (parameters)", *map(str, widths)], [(title, *row) for title, row in cells.items()]
    )


if __name__ == "__main__":
    main()
