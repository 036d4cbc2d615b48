import pytest
import torch
from torch.testing import assert_close

import qtorch
from support import sphere


@pytest.mark.parametrize("name", ["de", "e4-egsd"])
def test_the_reference_keeps_the_same_books(name):
    options = {
        "bounds": [(-3, 3), qtorch.UnitQuaternion(), (0, 9)],
        "integrality": [0, 0, 0, 0, 0, 1],
        "constraints": lambda x: 0.5 - x[..., 0],
        "x0": [1, 1, 0, 0, 0, 2],
        "max_evals": torch.tensor([7, 1000, 5000]),
        "target": 0.2901,
        "runs": 3,
        "seed": 5,
        "dtype": torch.float64,
    }
    a, b = (
        qtorch.minimize(lambda x: sphere(x - 0.3), algorithm=name, backend=backend, **options)
        for backend in ("kernels", "torch")
    )
    assert (a.backend, b.backend) == ("kernels", "torch")
    assert_close((a.x, a.history, a.nfev, a.status), (b.x, b.history, b.nfev, b.status))
