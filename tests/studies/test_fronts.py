import numpy as np
import pytest

import qtorch
from qtorch import problems

PROBLEMS = [problems.zdt(1, 6), problems.zdt(4, 6), problems.dtlz(2, 6), problems.dtlz(7, 6)]


def test_a_sweep_compares_by_hypervolume_and_resumes(tmp_path):
    qtorch.sweep("hvde", PROBLEMS[:3], runs=2, max_evals=1500, out=tmp_path)
    study = qtorch.sweep("hvde,nsga2", PROBLEMS, runs=4, max_evals=1500, out=tmp_path)
    table = study.table()
    for problem in PROBLEMS:
        alone = qtorch.pareto(problem, algorithm="nsga2", runs=4, seed=0, max_evals=1500)
        rows = table[(table["algorithm"] == "nsga2") & (table["problem"] == problem.name)]
        shares = rows["hypervolume"] / (rows["hypervolume"] + rows["error"])
        np.testing.assert_allclose(
            shares, alone.hypervolume(problem.reference) / problem.hypervolume, atol=1e-9
        )
    assert (table["error"] > 0).all() and study.compare(blocks="runs").ranks.index[0] == "hvde"
    page = study.report().read_text("utf-8")
    assert "Ranks by hypervolume" in page and "the true front" in page and "Targets reached" not in page
    for needs_curves in (study.ert, study.ecdf, lambda: study.export_ioh(tmp_path / "ioh")):
        with pytest.raises(ValueError, match="only final hypervolumes"):
            needs_curves()


def test_one_objective_and_several_do_not_mix():
    with pytest.raises(ValueError, match="zdt1 has several objectives"):
        qtorch.sweep("de", PROBLEMS)
    with pytest.raises(ValueError, match="runs it on ZDT and DTLZ"):
        qtorch.sweep("hvde", [problems.bbob(1, 2)])


def test_the_command(command):
    status, output, _ = command(
        "sweep --suite dtlz --functions 1-2 --objectives 2,4 --runs 2 --evals 300 --out study"
    )
    assert status == 0 and "lack of hypervolume" in output and "nsga2" in output
    assert len(qtorch.load_study("study").table()) == 2 * 4 * 2
