import types

import numpy as np
import pandas as pd
import pytest
import torch
from torch.testing import assert_close

import qtorch
from qtorch.problems import bbob, custom
from support import sphere


def frozen(array):
    array = array.copy()
    array.flags.writeable = False
    return array


FORMS = {
    "list": np.ndarray.tolist,
    "tuples": lambda array: tuple(map(tuple, array)) if array.ndim == 2 else tuple(array),
    "reversed": lambda array: array[::-1].copy()[::-1],
    "strided": lambda array: np.repeat(array, 2, -1)[..., ::2],
    "read-only": frozen,
    "big-endian": lambda array: array.astype(array.dtype.newbyteorder(">")),
    "Fortran": np.asfortranarray,
    "objects": lambda array: array.astype(object),
    "masked": np.ma.array,
    "pandas": lambda array: (
        pd.DataFrame(array) if array.ndim == 2 else pd.Series(array, index=-np.arange(len(array)))
    ),
    "tensor": lambda array: torch.tensor(array.T).permute(*reversed(range(array.ndim))),
    "tensors": lambda array: list(torch.tensor(array)),
}
shifted = qtorch.fused(lambda x, goal: (x[0] - goal[0]) ** 2 + (x[1] - goal[1]) ** 2 + x[2])


@pytest.mark.parametrize("form", FORMS)
def test_no_entry_point_depends_on_an_arrays_layout_or_container(form):
    rng = np.random.default_rng(0)
    box, starts, goals, plane = (
        np.array([[-2.0, 3], [-1, 1], [0, 5]]),
        rng.random((4, 3)),
        rng.random((4, 2)),
        rng.random((2, 3)),
    )
    vectors = rng.normal(size=(3, 4))

    def answers(given):
        options = {"runs": 4, "seed": np.int64(3), "dtype": np.float64, "x0": given(starts)}
        options |= {"max_evals": given(np.arange(4) + 90), "target": given(np.arange(4.0) - 9)}
        options |= {
            "integrality": given(np.array([0, 0, 1])),
            "algorithm": qtorch.DE(f=given(np.arange(4) / 4)),
        }
        limit = types.SimpleNamespace(A=given(plane), lb=given(np.zeros(2)), ub=given(np.ones(2)))
        optimizer = qtorch.Optimizer(given(box), **options)
        while not optimizer.done:
            x = optimizer.ask().numpy()
            optimizer.tell(given(x.sum(-1)), given(x[..., 0].copy()))
        study = qtorch.sweep(
            "de", custom(sphere, given(box)), runs=1, max_evals=60, grid={"f": np.array([0.4, 0.6])}
        )
        return [
            qtorch.minimize(shifted.with_data(given(goals)), given(box), **options).x,
            qtorch.minimize(lambda x: given(sphere(x).numpy()), given(box), constraints=limit, **options).x,
            optimizer.result().x,
            torch.tensor(study.table()["error"].tolist()),
            bbob(3, 3)(given(starts)),
            qtorch.convex.Ball(1, given(vectors)).project(given(2 * vectors)),
        ]

    assert_close(answers(FORMS[form]), answers(np.asarray), rtol=0, atol=0)


def test_text_is_no_flag():
    with pytest.raises(ValueError, match="maximize must be True or False"):
        qtorch.minimize(sphere, [(0, 1)], maximize="False")
