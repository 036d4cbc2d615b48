import csv
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
import torch

import qtorch
from qtorch.cli import main
from qtorch.problems import bbob, custom
from qtorch.studies import storage
from qtorch.studies.report import curves

LABELS = ["<b>=1+1_%", "=1+1", "_$x^$\\ ../é"]


class Reader(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.sources, self.texts = set(), [], []
        self.anchors = set()
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]
        self.anchors |= {f"#{value}" for name, value in attributes if name == "id"}

    def handle_data(self, data):
        self.texts.append(data)


def test_labels_stay_text_everywhere(tmp_path):
    algorithms = dict(zip(LABELS, ["de", "e4-esd", "e4-pm3"], strict=True))
    problems = [bbob(1, 2), bbob(2, 2), custom(lambda x: x.sum(-1), [(-1, 1)] * 2, name="<script>/x")]
    qtorch.sweep(algorithms, problems, runs=3, max_generations=10, out=tmp_path)
    assert main(["report", str(tmp_path), "--pdf"]) == 0
    page, files = Reader((tmp_path / "report.html").read_text("utf-8")), tmp_path / "report-files"
    assert not page.tags & {"b", "script", "link"}
    assert {*LABELS, "<script>/x"} <= set(page.texts)
    figures = [source for source in page.sources if source not in page.anchors]
    assert len(figures) == len(list(files.glob("*.svg"))) == len(list(files.glob("*.pdf"))) >= 6
    assert all(source.startswith("data:") for source in figures)
    assert {text.strip() for text in ElementTree.parse(files / "d2-ecdf.svg").getroot().itertext()} >= set(
        LABELS
    )
    with (files / "d2-summary.csv").open(encoding="utf-8") as file:
        assert [row[0] for row in csv.reader(file)][1:] == [LABELS[0], "'=1+1", LABELS[2]]
    latex = (files / "d2-summary.tex").read_text("utf-8")
    assert r"\textless{}b\textgreater{}=1+1\_\% &" in latex
    assert r"\_\$x\textasciicircum{}\$\textbackslash{}" in latex


@pytest.mark.quick
def test_odd_studies_report(tmp_path):
    nothing = custom(lambda x: x[..., 0] * torch.nan, [(0, 1)], name="nan")
    assert qtorch.sweep("de", nothing, runs=1, max_evals=1).report(tmp_path / "one.html").exists()
    qtorch.sweep(["de", "e4-rq"], [bbob(1, 2), bbob(1, 3)], runs=2, max_evals=9000, out=tmp_path / "study")
    storage.part_paths(tmp_path / "study")[0].unlink()
    with pytest.warns(RuntimeWarning, match="not finished"):
        assert "2 runs are missing" in qtorch.load_study(tmp_path / "study").report().read_text("utf-8")


def test_the_figures_draw_the_studys_numbers():
    study = qtorch.sweep("de", [bbob(1, 2, 1), bbob(1, 2, 2), bbob(1, 2, 3)], runs=3, max_generations=30)
    table = study.table(["curve", "hits"])
    band = curves.bands(study)[2, "bbob-f01"][0]
    np.testing.assert_array_equal(band.quartiles[1], np.median(np.stack(table["curve"]), 0))
    np.testing.assert_allclose(band.evaluations, 30 * np.arange(1, 32))
    edges, tallies = curves.tallies(study)
    hits = np.stack(table["hits"])
    assert tallies[2, "separable"].hits[0, edges <= 100].sum() == ((hits > 0) & (hits <= 100)).sum()


def test_a_new_report_leaves_no_old_file_and_all_of_the_users(tmp_path):
    qtorch.sweep(["de", "pso"], bbob(1, 2), runs=3, max_evals=99, out=tmp_path).report(pdf=True)
    (files := tmp_path / "report-files").joinpath("d2-my-figure.pdf").touch()
    qtorch.load_study(tmp_path).report(blocks="problems")
    assert [path.name for path in files.iterdir() if re.search("pdf|ranks|tests", path.name)] == [
        "d2-my-figure.pdf"
    ]
