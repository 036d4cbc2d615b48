import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import qtorch
from qtorch.problems import cec, cec_data
from qtorch.problems.cec_suite import functions_of

minionpy = pytest.importorskip("minionpy")
ORGANISERS = {2017: minionpy.CEC2017Functions, 2022: minionpy.CEC2022Functions}
DATA = Path(minionpy.__file__).parent / "cec_input_data"


def points_for(problem, rng, count=12):
    """All over the box and beyond it, and ever closer to the optimum."""
    near = problem.x_opt.numpy() + np.logspace(1, -6, count)[:, None] * rng.normal(size=(count, problem.dim))
    return np.concatenate((rng.uniform(-100, 100, (count, problem.dim)), near, near[:1] + 150))


@pytest.mark.parametrize(
    ("year", "dim"), [(2017, 10), (2017, 30), (2017, 50), (2017, 100), (2022, 2), (2022, 10), (2022, 20)]
)
def test_values_are_those_of_the_organisers_code(year, dim):
    rng = np.random.default_rng(dim)
    for function in functions_of(year, dim):
        problem = cec(year, function, dim)
        x = points_for(problem, rng)
        theirs = ORGANISERS[year](function, dim)(x.tolist())
        np.testing.assert_allclose(problem(x), theirs, rtol=1e-9, err_msg=problem.name)
        assert problem(problem.x_opt) == pytest.approx(problem.f_opt, abs=1e-10)
        assert problem.x_opt.abs().max() < 100


def test_the_withdrawn_function_is_the_sum_of_powers():
    problem = cec(2017, 2, 10)
    rotation = np.loadtxt(DATA / "input_data_2017" / "M_2_D10.txt")
    step = np.random.default_rng(0).normal(size=10)
    wanted = 200 + (abs(rotation @ step) ** np.arange(1, 11)).sum()
    assert problem(problem.x_opt.numpy() + step) == pytest.approx(wanted, rel=1e-12)
    assert 2 not in functions_of(2017, 10)


def test_each_target_and_dtype_agrees_and_carries_nan(use_target):
    problems = [cec(2017, function, 10) for function in (2, 3, 7, 9, 13, 19, 20, 22, 28)] + [cec(2022, 8, 10)]
    points = [torch.from_numpy(points_for(each, np.random.default_rng(0), 3)[:5]) for each in problems]
    for x in points:
        x[0, -1] = torch.nan
    wanted = [problem(x) for problem, x in zip(problems, points, strict=True)]
    device = use_target()
    for problem, x, values in zip(problems, points, wanted, strict=True):
        assert values.isnan().tolist() == [True] + [False] * 4
        torch.testing.assert_close(problem(x.to(device)).cpu(), values, equal_nan=True)
        single = problem(x.float().to(device)).cpu().double()
        torch.testing.assert_close(single, values, rtol=1e-3, atol=0, equal_nan=True)


def test_a_problem_brings_its_competitions_budget(command):
    assert qtorch.minimize(cec(2022, 1, 10), algorithm="de", seed=0).nfev.item() == 200_000
    study = qtorch.sweep("de", [cec(2022, 1, 10), cec(2017, 1, 10)], runs=1)
    assert study.table().nfev.tolist() == [200_000, 100_000]
    assert command("sweep --suite CEC2017 --algorithms de --evals 60 --out s")[0] == 0
    table = qtorch.load_study("s").table()
    assert (len(table), set(table.dim), table.problem.nunique()) == (29 * 51, {10}, 29)


def test_the_data_may_be_a_named_folder(tmp_path, monkeypatch):
    wanted = cec(2022, 7, 10)(np.ones(10))
    folder = shutil.copytree(DATA / "input_data_2022", tmp_path / "C code" / "input_data")
    monkeypatch.setattr(cec_data, "_PACKAGES", ())
    with pytest.raises(FileNotFoundError, match="pip install minionpy"):
        cec(2022, 7, 10)
    matrix = folder / "M_7_D10.txt"
    text = matrix.read_text()
    matrix.unlink()
    (folder / "m_7_d10.TXT").write_bytes(b"\xef\xbb\xbf" + text.replace("\n", "\r\n\r\n").encode())
    assert (
        cec(2022, 7, 10, data=folder)(np.ones(10))
        == cec(2022, 7, 10, data=folder.parent)(np.ones(10))
        == wanted
    )

    with pytest.raises(ValueError, match="not that of CEC 2017"):
        cec(2017, 1, 10, data=folder)
    with pytest.raises(FileNotFoundError, match="holds no data"):
        cec(2022, 1, 10, data=tmp_path)
    for name, content in [
        ("M_6_D10.txt", "1 2 3"),
        ("shuffle_data_8_D10.txt", "1 " * 10),
        ("shift_data_9.txt", "x"),
    ]:
        (folder / name).write_text(content)
        with pytest.raises(ValueError, match=f"{name} is damaged"):
            cec(2022, int(next(filter(str.isdigit, name))), 10, data=folder)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [((2014, 1, 10), "2017 or 2022"), ((2022, 13, 10), "function"), ((2022, 6, 2), r"\[10, 20\], not 2")],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        cec(*arguments)
