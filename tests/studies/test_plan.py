import pytest

import qtorch
from qtorch.problems import bbob, classic, custom
from support import sphere

PROBLEMS = [bbob(1, 3), bbob(22, 3, 2), bbob(10, 5), classic("rastrigin", 3, 0.1)]


def test_a_grid_applies_to_the_algorithms_that_have_its_settings():
    study = qtorch.sweep(
        ["de", "e4-esd"], PROBLEMS[0], runs=1, max_evals=90, grid={"f": [0.5, 0.7], "cr": [0.2]}
    )
    assert study.table()["algorithm"].tolist() == ["de(cr=0.2)", "de(f=0.7, cr=0.2)", "e4-esd(cr=0.2)"]


@pytest.mark.parametrize(
    ("algorithms", "problems", "options", "cause"),
    [
        ([], PROBLEMS, {}, "at least one algorithm"),
        (["de", "de"], PROBLEMS, {}, "de is listed twice"),
        ("de", [bbob(1, 2), bbob(1, 2)], {}, "listed twice"),
        ("de", [sphere], {}, "custom"),
        ("de", custom(sphere, [(1, 0)]), {}, "coordinate 0"),
        ("de", PROBLEMS, {"grid": {"alpha": [1]}}, "unknown setting 'alpha'"),
        ("de", PROBLEMS, {"grid": {"f": [9]}}, "f must lie in"),
        ("de", [bbob(f, 2) for f in range(1, 25)], {"runs": 2 * 10**9}, "GB"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_makes_a_folder(algorithms, problems, options, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        qtorch.sweep(algorithms, problems, out=tmp_path / "study", **options)
    assert not (tmp_path / "study").exists()
