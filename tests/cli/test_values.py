import argparse
import contextlib
import random
import re
import sys

import pytest

import qtorch
from qtorch.cli import values

SMALL = "sweep --algorithms de --runs 1 --evals 30 --quiet --out study"
COST = "def cost(x):\n    return (x - 1).square().sum(-1)\n"


@pytest.mark.parametrize(
    "text",
    [
        "10000",
        "1e4",
        "10_000",
        "10,000",
        "10 000",
        "10\u202f000",
        "10'000",
        "10k",
        "10K",
        "0.01M",
        "10^4",
        " +10000.0",
    ],
)
def test_counts_as_people_type_them(text):
    assert values.count(text) == 10_000


@pytest.mark.parametrize(
    "text", ["10.000", "1.000.000", "1,5", "1.5", "10,00", "1m", "inf", "nan", "1e999999999", "", "k"]
)
def test_what_is_unclear_is_refused(text):
    with pytest.raises(argparse.ArgumentTypeError):
        values.count(text)


def test_other_numbers():
    assert values.count("9007199254740993.0") == 2**53 + 1 and values.real("−1e–3") == -1e-3
    assert values.counts("[f1-f3; 7..8]") == [1, 2, 3, 7, 8]
    for read, text in ((values.counts, "1,000"), (values.setting, "population=10.000"), (values.real, "0,5")):
        with pytest.raises(argparse.ArgumentTypeError):
            read(text)


def test_no_text_crashes_a_reader():
    rng, pieces = random.Random(0), [*"0123456789" * 3, *"-–−.,;:=e_k^ ()[]²٣\0\n", "inf", "nan", "9" * 5000]
    for _ in range(3000):
        text = "".join(rng.choices(pieces, k=rng.randrange(8)))
        for read in (values.count, values.counts, values.real, values.bounds, values.setting, values.words):
            with contextlib.suppress(argparse.ArgumentTypeError):
                assert read(text) not in (None, [])


def test_repeats_and_capitals(command):
    line = (
        f"{SMALL} --Suite Classic --functions Sphere --functions ACKLEY "
        "--dims 2 --dims 3 --DEVICE CPU --dtype Float32"
    )
    status, _, err = command(
        f"{line} --grid CR=0.1 --grid CR=0.9 --grid NP=8 --runs 2".replace("sweep", "Sweep")
    )
    table = qtorch.load_study("study").table()
    assert (status, len(table), table["algorithm"].iloc[0]) == (0, 16, "de(population=8, cr=0.1)")
    assert "--runs is given twice" in err
    assert command("report study/manifest.json --blocks Runs")[0] == 0


@pytest.mark.parametrize(
    ("file", "given"),
    [
        ("a.py", "./a.py"),
        ("test.py", "test.py"),
        ("random.py", "random"),
        ("my runs/b-1.py", "my runs/b-1.py"),
        ("c.py", "~/c.py"),
    ],
)
def test_an_objective_is_found_by_its_file(file, given, command, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text(COST)
    assert command(f"{SMALL} --problem '{given}:cost' --bounds -5:5")[::2] == (0, "")
    assert sys.modules["random"] is random


@pytest.mark.parametrize(
    "source",
    [
        "def cost(x):\n    return float('1,5')\n",
        "def cost(x):\n    open('nowhere')\n",
        "\nimport nowhere\n",
        "\nint('x')\n",
    ],
)
def test_an_error_in_the_users_code_is_located(source, command, tmp_path):
    (tmp_path / "model.py").write_text(source)
    status, _, err = command(f"{SMALL} --problem model.py:cost --bounds 0:1")
    assert status and re.search(r"model\.py, line 2", err)
