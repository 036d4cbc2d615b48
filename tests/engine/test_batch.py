import torch
from torch.utils._python_dispatch import TorchDispatchMode

import qtorch
from qtorch.problems import bbob
from support import sphere

BOX = [(-5.0, 5.0)] * 5


def test_float32_makes_no_float64_tensor(how):
    class Watch(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, arguments=(), keywords=None):
            output = function(*arguments, **keywords or {})
            dtypes.add(getattr(output, "dtype", None))
            return output

    dtypes = set()
    with Watch():
        for fun in (sphere, bbob(3, 5)):
            qtorch.minimize(
                fun, BOX, dtype=torch.float32, x0=[0.1] * 5, target=-1000, max_evals=100, **how
            ).history.sum()
    assert torch.float32 in dtypes
    assert torch.float64 not in dtypes
