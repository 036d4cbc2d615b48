import numpy as np
import pytest
import torch

import qtorch
from qtorch import problems

from .problems import BOX, two_wells


@pytest.fixture(scope="module")
def front():
    return qtorch.pareto(two_wells, BOX, runs=2, seed=0, max_evals=[20, 6000])


def test_the_hypervolume_is_the_area_under_the_steps(front):
    f1, f2 = front.fun[1].double().T
    area = (torch.cat((f1, torch.tensor([4.0]))).diff() * (5 - f2)).sum()
    assert front.hypervolume([4, 5])[1] == pytest.approx(area) == front.hypervolume([[9, 9], [4, 5]])[1]
    assert 0 < front.hypervolume()[0] < front.hypervolume()[1]
    with pytest.raises(ValueError, match="reference must be finite"):
        front.hypervolume([4])


def test_many_objectives_are_measured_against_sampling():
    found = qtorch.pareto(problems.dtlz(2, objectives=8), seed=0, max_evals=3000)
    samples = 1.5 * torch.rand(20_000, 1, 8, generator=torch.Generator().manual_seed(0))
    share = (samples >= found.fun[0]).all(-1).any(-1).double().mean()
    assert found.hypervolume([1.5] * 8) / 1.5**8 == pytest.approx(float(share), abs=0.01)


def test_the_knee_and_weights(front):
    assert torch.allclose(front.pick().x[1], torch.full([3], 0.5), atol=0.1)
    assert front.pick([1, 0]).position.tolist() == [0, 0]
    assert torch.equal(front.pick([0, 1]).position, front.count - 1)
    first, second = front.pick([[1, 1], [4, 1]]).fun[1]
    assert second / first == pytest.approx(4, rel=0.15)
    concave = qtorch.pareto(problems.dtlz(2, 4, objectives=2), seed=0, max_evals=3000)
    assert abs(concave.pick().fun - 0.5**0.5).max() < 0.03
    with pytest.raises(ValueError, match="not all 0"):
        front.pick([0, 0])


def test_the_table(front):
    table = front.table()
    assert list(table) == ["run", "f0", "f1", "x0", "x1", "x2", "violation"]
    assert table.groupby("run").size().tolist() == front.count.tolist()
    assert np.array_equal(table.query("run == 1")[["f0", "f1"]], front.fun[1])


@pytest.mark.parametrize("count", [2, 3, 5])
def test_the_picture_has_every_point_and_takes_any_name(count, tmp_path):
    found = qtorch.pareto(problems.dtlz(2, objectives=count), runs=2, size=7, seed=0, max_evals=300)
    (axes,) = found.plot(tmp_path / "front.png", names=[r"$\bad{$"] * count).axes
    assert (len(axes.lines) or sum(len(each.get_offsets()) for each in axes.collections)) == 14
    assert (tmp_path / "front.png").stat().st_size > 0
