import re

import pytest

from support import example


def test_constrained_designs_reach_their_known_optima():
    for name, gaps in example("constrained_design")["main"]().items():
        assert abs(gaps.min()) < 1e-7, name
        assert (gaps < 1e-6).sum() >= 15, name


def test_inverse_kinematics():
    assert example("inverse_kinematics")["main"](1000).max() < 1.1e-4


def test_pose_from_points():
    degrees, distances = example("pose_from_points")["main"]()
    assert degrees.max() < 0.5
    assert distances.max() < 0.01


def test_sparse_recovery(tmp_path):
    published, default = example("sparse_recovery")["main"](tmp_path / "figure.svg").values()
    assert abs(published.objective / default.objective - 1) < 1e-6
    assert default.iterations < published.iterations


def test_denoising_a_photograph(tmp_path):
    psnr = example("denoise_photograph")["main"](tmp_path / "picture.png", 64)
    assert psnr["denoised"] > psnr["noisy"] + 4


def test_tuning_on_digits():
    tested, before, after = example("tune_digits")["main"](40)
    assert tested > 0.9
    assert after > before


def test_tuning_a_boltzmann_machine():
    assert max(example("tune_rbm")["main"](10, 200, 3).values()) < 0.11  # a blank image gives 0.13


def test_a_search_and_a_population_beat_the_usual_settings_and_resume(tmp_path):
    (usual, *tuned), again = (example("tune_training")["main"](tmp_path, 40) for _ in range(2))
    assert max(tuned) < usual / 2 and again == (usual, *tuned)


@pytest.mark.exhaustive
def test_a_whole_paper(tmp_path, capfd):
    pytest.importorskip("minionpy")
    cec, bbob = example("whole_paper")["main"](tmp_path, 4, 600)
    assert len(cec.table()) == 6 * 12 * 4 and len(bbob.table()) == 6 * 24 * 15
    assert "CEC scores" in (tmp_path / "cec2022" / "report.html").read_text("utf-8")
    assert re.search(r"RotorSHADE .* none\npolar-pm3 .* origin", capfd.readouterr().out)


def test_a_truss_for_each_load(tmp_path):
    front, loads = example("truss_trade_off")["main"](tmp_path / "truss.png", 6)
    lightest = 7850 * 4 * loads / 1e5  # fully stressed, at a depth of 2
    assert ((front.fun[:, 0, 0] / lightest - 1.02).abs() <= 0.0201).all()


def test_tuning_a_transformer():
    validated, tested = example("tune_transformer")["main"](12)
    assert validated < 0.6 and tested < 0.7  # the usual settings end above 1.5
