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
    assert_close(optimizer.result().history, saved["history"])
    differ = ~torch.isclose(optimizer.ask(), saved["next"]).all(-1)
    assert differ.sum(1).max() <= (
        path.name == "checkpoint-v2-aqde.pt"
    )  # its line's middle point was a repeat


def test_a_stored_search_for_a_rotation_goes_on_from_its_mean():
    saved = torch.load(TESTS / "data" / "rotation-checkpoint-v1.pt", weights_only=True)
    optimizer = qtorch.Optimizer([(-5, 5), qtorch.UnitQuaternion()], runs=2, dtype=torch.float64)
    optimizer.load_state_dict(saved["state"])
    assert_close(optimizer.result().history, saved["history"])
    now, then = optimizer.ask(), saved["next"]
    assert torch.cosine_similarity(now[..., 1:].mean(1), then[..., 1:].mean(1)).min() > 0.95
    for _ in range(200):
        optimizer.tell((optimizer.ask() - 0.3).square().sum(-1))
    assert_close(
        optimizer.result().x, torch.tensor([[0.3, 0.5, 0.5, 0.5, 0.5]] * 2).double(), atol=1e-5, rtol=0
    )


def test_a_stored_default_with_less_room_than_todays_goes_on_and_grows():
    saved = torch.load(TESTS / "data" / "wide-checkpoint-v2.pt", weights_only=True)
    optimizer = qtorch.Optimizer([(-5, 5)] * 17, dtype=torch.float32)
    optimizer.load_state_dict(saved["state"])
    assert (~torch.isclose(optimizer.ask(), saved["next"], atol=1e-4).all(-1)).sum() <= 1
    for _ in range(600):
        optimizer.tell((optimizer.ask() - 1).abs().sum(-1))
    assert optimizer.state_dict()["members"].shape[1] > saved["state"]["members"].shape[1]
    assert optimizer.result().fun < 1e-3
