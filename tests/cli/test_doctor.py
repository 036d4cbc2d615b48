from qtorch import cli
from qtorch.cli import timing


def test_on_the_cpu(capsys):
    assert cli.main(["doctor", "--device", "cpu"]) == 0
    out = capsys.readouterr().out
    assert "Backend: kernels" in out and out.count("ok: ") == 4


def test_it_checks_and_times_a_gpu(gpus, capsys, monkeypatch):
    monkeypatch.setattr(timing, "RUNS", (2, 4))
    monkeypatch.setattr(timing, "GENERATIONS", 3)
    assert cli.main(["doctor", "--time", "--algorithms", "de"]) == 0
    out = capsys.readouterr().out
    assert "Device: cuda:0, emulated GPU" in out and out.count("ok: ") == 4
    rows = [line.split("|")[1:-1] for line in out.splitlines() if line.startswith("| de")]
    assert len(rows) == 6 and all(float(row[-2]) > 0 and float(row[-1]) < 1e-3 for row in rows)


def test_it_fails_when_a_kernel_does_not_compile(numba_cuda, capsys):
    assert cli.main(["doctor", "--compile", "sm_11", "--algorithms", "random"]) == 1
    assert "FAILED" in capsys.readouterr().out
