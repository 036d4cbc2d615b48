import torch

import qtorch
from qtorch.problems import bbob
from support import sphere

BOX = [(-5, 5)] * 3


def test_the_dtype_follows_tensors_then_defaults():
    def dtype(*arguments, **options):
        return qtorch.minimize(*arguments, max_evals=1, **options).x.dtype

    assert dtype(sphere, BOX) == dtype(bbob(1, 3), x0=torch.zeros(3)) == torch.float32
    assert (
        dtype(sphere, torch.tensor(BOX).double())
        == dtype(sphere, BOX, x0=torch.zeros(3).double())
        == torch.float64
    )
    assert dtype(bbob(1, 3)) == torch.float64
