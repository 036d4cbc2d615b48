import pytest
import torch
from torch.testing import assert_close

import qtorch
from support import TESTS

BOX = [(-5, 5)] * 3


@pytest.mark.parametrize(
    "path", sorted((TESTS / "data").glob("checkpoint-v*.pt")), ids=lambda path: path.name
)
def test_stored_checkpoints_still_open(path):
    saved = torch.load(path, weights_only=True)
    optimizer = qtorch.Optimizer(BOX, algorithm=saved["algorithm"], runs=2, dtype=torch.float64)
    optimizer.load_state_dict(saved["state"])
    assert_close((optimizer.result().history, optimizer.ask()), (saved["history"], saved["next"]))
