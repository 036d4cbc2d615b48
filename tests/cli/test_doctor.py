from qtorch import cli
from qtorch.cli import timing


def test_on_the_cpu(capsys):
    assert cli.main(["doctor", "--device", "cpu"]) == 0
    out = capsys.readouterr().out
    assert "Backend: kernels" in out and out.count("ok: ") == 8


def test_it_checks_and_times_a_gpu(gpus, capsys, monkeypatch):
    monkeypatch.setattr(timing, "RUNS", (2, 4))
    monkeypatch.setattr(timing, "GENERATIONS", 3)
    assert cli.main(["doctor", "--time", "--algorithms", "de"]) == 0
    out = capsys.readouterr().out
    assert "Device: cuda:0, emulated GPU" in out and out.count("ok: ") == out.count(" on cuda:0, ") == 8
    rows = [line.split("|")[1:-1] for line in out.splitlines() if line.startswith("| de")]
    assert len(rows) == 6 and all(float(row[-2]) > 0 and float(row[-1]) < 1e-3 for row in rows)


def test_it_fails_when_a_kernel_does_not_compile(assembler, capsys):
    assert cli.main(["doctor", "--compile", "sm_11", "--algorithms", "random"]) == 1
    assert "FAILED" in capsys.readouterr().out


def test_it_passes_off_nothing_of_the_cpus_as_the_gpus(gpus, command):
    gpus.driver.refuses = lambda text: "no kernel image is available"
    status, out, error = command("doctor --time --algorithms de")
    assert status == 1 and out.count("FAILED: ") == 8 and "ok: " not in out
    assert "| de" not in out and "no kernel image" in error
