"""The emulated tensors refuse what a GPU's do, and the books on streams find planted mistakes."""

import numpy as np
import pytest
import torch


@pytest.mark.parametrize(
    "mistake",
    [
        lambda x: x + torch.ones(3),
        lambda x: x + x.to("cuda:1"),
        lambda x: torch.cat([x, torch.ones(3)]),
        lambda x: torch.ones(3)[x.long()],
        lambda x: torch.ones(()).add_(x.sum()),
        lambda x: x.new_ones(2)[:1].numpy(),
        lambda x: np.asarray(torch.vmap(torch.sin)(x)),
        lambda x: torch.nn.Linear(3, 1)(x),
        lambda x: torch.nn.Linear(3, 1).cuda()(x.cpu()),
    ],
)
def test_devices_do_not_mix(mistake, gpus):
    x = torch.ones(3, device="cuda")
    assert (x * torch.tensor(2.0)).cpu().numpy().tolist() == [2, 2, 2]
    with pytest.raises((RuntimeError, TypeError), match=r"same device|to numpy"):
        mistake(x)


@pytest.mark.parametrize(
    "wait",
    [
        lambda x: bool(x.any()),
        lambda x: int(x[0]),
        lambda x: x.cpu(),
        lambda x: x[x > 0],
        lambda x: x.new_tensor([1.0]),
        lambda x: x.copy_(torch.ones(3)),
        lambda x: torch.ones(3).to(x),
    ],
)
def test_waits_are_counted(wait, gpus):
    x = torch.ones(3, device="cuda").exp().cumsum(0)
    assert not gpus.waits
    wait(x)
    assert len(gpus.waits) == 1


def test_mistakes_with_streams_are_found(gpus):
    x, y, side = torch.ones(3, device="cuda"), torch.ones(3, device="cuda"), torch.cuda.Stream()
    with torch.cuda.stream(side):
        x.add_(1)
        assert "neither waits" in gpus.faults.pop()
        side.wait_stream(gpus.defaults[0])
        y.add_(1).record_stream(side)
        del x, y
        assert "freed" in gpus.faults.pop()
        gpus.memory_for(0, 0, [])
        assert "not queued on the current stream" in gpus.faults.pop()
