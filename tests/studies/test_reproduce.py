import re

import pandas as pd

from qtorch.cli import main


def tables(folder, *arguments):
    assert main(["reproduce", *arguments, "--quiet", "--out", str(folder)]) == 0
    return {path.stem: pd.read_csv(path, index_col=0) for path in folder.glob("*.csv")}


def test_qde(tmp_path, capsys):
    assert main(["reproduce", "qde", "--quiet", "--out", str(tmp_path)]) == 0
    out = capsys.readouterr().out
    assert re.search(r"e4-pm3 +2\.08e-39 +\S+e-(3[7-9]|40) +\d\.\d", out)
    assert re.search("PM1 and PM3 beat DE under high conditioning +holds +fails", out)
    assert (tmp_path / "median-error.csv").exists()


def test_qhs(tmp_path):
    found = tables(tmp_path, "qhs", "--runs", "6")
    tang = found["mean-value"].loc["styblinski-tang"].set_index("algorithm")
    assert abs(tang.loc["qhs", "as published"] - tang.loc["qhs", "paper"]) < 0.1
    assert abs(tang.loc["qhs, box", "shifted"] + 78.33) < 0.1


def test_qfa(tmp_path):
    found = tables(tmp_path, "qfa", "--runs", "3", "--dim", "2")
    sphere = found["mean-value-at-d-2"].loc["sphere"].set_index("algorithm")
    assert sphere.loc["qfa, box", "shifted"] < 1 < 2 * 120**2 <= sphere.loc["qfa", "shifted"]  # out of reach
    assert (found["mean-rank"].iloc[:, :5].sum(axis=1) - 15).abs().max() < 1e-9


def test_bqde(tmp_path):
    found = tables(tmp_path, "bqde", "--runs", "3", "--dim", "2")
    errors, ratios = found["mean-error-shifted"], found["error-over-the-baseline-s-geometric-mean"]
    product = (errors["bqde"] / errors["cde"]).prod()
    assert abs(ratios.loc["bqde, shifted", "cde"] ** len(errors) / product - 1) < 1e-6
