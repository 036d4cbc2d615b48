import moocore
import numpy as np
import pytest
import torch

from qtorch import problems

pymoo = pytest.importorskip("pymoo.problems")
CASES = [("zdt", k, 2) for k in (1, 2, 3, 4, 6)] + [("dtlz", k, m) for k in range(1, 8) for m in (2, 3, 5)]


def made(suite, number, count):
    return problems.zdt(number) if suite == "zdt" else problems.dtlz(number, objectives=count)


def test_they_agree_with_pymoo(use_target):
    device = use_target()
    for suite, number, count in CASES:
        ours = made(suite, number, count)
        sizes = {"n_obj": count, "n_var": ours.dim} if suite == "dtlz" else {}
        theirs = pymoo.get_problem(f"{suite}{number}", **sizes)
        assert np.array_equal(ours.bounds.T, theirs.bounds())
        x = np.vstack((np.random.default_rng(0).uniform(*theirs.bounds(), (20, ours.dim)), theirs.bounds()))
        found = ours(torch.tensor(x, device=device)).cpu()
        np.testing.assert_allclose(found, theirs.evaluate(x), rtol=1e-10, atol=1e-10, err_msg=ours.name)


@pytest.mark.parametrize("case", [each for each in CASES if each[2] < 5], ids=str)
def test_the_true_fronts_hypervolume_is_that_of_a_dense_sample(case):
    problem, (suite, number, count) = made(*case), case
    places = torch.linspace(0, 1, 20_001 if count == 2 else 301, dtype=torch.float64)
    places = places ** (0.01 if case[:2] == ("dtlz", 4) else 1)
    grid = torch.cartesian_prod(*[places] * (count - 1)).reshape(-1, count - 1)
    best = 0.5 if suite == "dtlz" and number <= 5 else 0.0
    front = problem(torch.nn.functional.pad(grid, (0, problem.dim - count + 1), value=best)).numpy()
    assert 0.995 < moocore.hypervolume(front, ref=problem.reference.numpy()) / problem.hypervolume < 1 + 1e-5
    front = moocore.filter_dominated(front.round(9))
    np.testing.assert_allclose(problem.reference, front.max(0) + 0.1 * np.ptp(front, axis=0), atol=0.01)


def test_bad_arguments():
    for make, message in (
        (lambda: problems.zdt(5), "bits"),
        (lambda: problems.dtlz(2, 3, objectives=4), "dim"),
    ):
        with pytest.raises(ValueError, match=message):
            make()
