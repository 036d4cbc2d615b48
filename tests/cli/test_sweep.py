import pytest

import qtorch
from qtorch.engine.kernel_stepper import KernelStepper


def test_the_main_job_runs_in_the_fused_kernels(command, monkeypatch):
    monkeypatch.delattr(KernelStepper, "propose")
    line = (
        "sweep --algorithms qde,de --suite bbob --dims 3 --instances 1 --runs 20 "
        "--generations 100 --seed 0 --out results"
    )
    status, out, err = command(line)
    table = qtorch.load_study("results").table()
    assert (status, len(table), set(table["nfev"])) == (0, 6240, {3030})
    assert "100%" in err
    errors = table.query("algorithm == 'de' and group == 'separable'")["error"]
    assert f"{errors.median():.2e}" in out


def test_lists_and_ranges(command):
    assert (
        command(
            "sweep --algorithms DE --dims 4,10 --instances 1-2,7 --functions 3 --runs 1 --evals 1e2 --out r"
        )[0]
        == 0
    )
    table = qtorch.load_study("r").table()
    assert table[["dim", "instance", "nfev"]].to_numpy().tolist() == [
        [d, i, 100] for d in (4, 10) for i in (1, 2, 7)
    ]


def test_a_problem_of_ones_own_on_a_grid(command, tmp_path):
    (tmp_path / "mine.py").write_text("def bowl(x):\n    return (x - 1).square().sum(-1)\n")
    status, out, _ = command(
        "sweep --algorithms de --grid f=0.5,0.6 --problem mine:bowl --bounds -2:3 --dims "
        "2 --runs 2 --generations 80 --out r"
    )
    assert status == 0
    assert "de(f=0.6)" in out
    assert qtorch.load_study("r").table()["error"].max() < 1e-10


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--algorithms e4-pm33", "did you mean 'e4-pm3'"),
        ("--dims three", "--dims"),
        ("--dims 1", "at least 2"),
        ("--instances 5-1", "backwards"),
        ("--functions 25", "at most 24"),
        ("--functions sphere", "whole numbers"),
        ("--runs 0", "runs must be at least 1"),
        ("--runs 2e9", "GB"),
        ("--generations -1", "at least 0"),
        ("--grid population=3", "at least 4"),
        ("--device tpu9", "tpu9"),
        ("--suite classic --centered", "--centered does not apply"),
        ("--problem nowhere:f --bounds 0:1", "cannot load nowhere:f"),
        ("--problem math:sin --bounds 1:0", "low > high"),
        ("--problem math:sin --bounds 0..1", "LOW:HIGH"),
        ("--problem math:sin", "needs --bounds"),
        ("--problem math:sin --bounds 0:1,0:1", "pointwise"),
        ("--sed 3", "unrecognized"),
    ],
)
def test_a_mistake_gets_one_line(command, options, cause):
    status, _, err = command(f"sweep --quiet --out r {options}")
    assert status != 0
    assert err.count("\n") == 1
    assert cause in err


def test_the_progress_bar_counts_whole_runs(command):
    status, _, bar = command("sweep --algorithms de --functions 1 --dims 3 --runs 7 --evals 500 --out study")
    assert status == 0 and " 7/7 " in bar
