import pandas as pd
import pytest

import qtorch
from qtorch.problems import bbob, classic

ERRORS = {"bbob-f01": [0.5, 1234.25, 2e-9], "bbob-f12": [3.0, 0.125, 7.5]}
PLAIN = "algorithm,function,run,error\n" + "".join(
    f"Rival,{int(name[-2:])},{run},{error}\n"
    for name, found in ERRORS.items()
    for run, error in enumerate(found)
)
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
FILES = {
    "plain": PLAIN,
    "decimal commas": GERMAN.replace("1234", "1.234"),
    "a title and blank rows": "Table 3; final errors\n;;;\n\n" + GERMAN.replace("\n", "\r\n;;;\r\n"),
    "other case": PLAIN.upper().replace("RIVAL", "Rival", 1).replace("ERROR", " Final Error (f - f*) "),
    "tabs": "sep=\t\n" + PLAIN.replace(",", "\t").replace("Rival\t", "Rival\tF"),
    "quoted": "".join(
        ",".join(f'"{cell}"' for cell in line.split(";")) + ",\n" for line in GERMAN.splitlines()
    ),
    "typeset": PLAIN.replace("e-09", "E−09").replace("1234", "1\u202f234"),
    "all in scientific notation": PLAIN.replace("Rival,12,", "Rival,1.20E+01,").replace("l,1,", "l,1E+00,"),
    "wide letters in one row": PLAIN.replace("Rival,12,0", "Ｒival,12,0"),
    "joined": PLAIN.replace("Rival,12,0", "algorithm,function,run,error\nRival,12,0"),
    "a column for each function": "Run;F1;f12\n1;0,5;3\n2;1234,25;0,125\n3;2e-9;7,5\nMean;411,6;3,5\n",
    "a column for each run": "Problem,Dim,Run 1,Run 2,Run 3,Std\n"
    "bbob-f01,2D,.5,1234.25,2e-9,9\nBBOB F12,2.0,3,.125,7.5,9\n",
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    problems = [bbob(1, 2), bbob(12, 2)]
    return qtorch.sweep(["de", "random"], problems, runs=2, max_evals=300, out=tmp_path_factory.mktemp("s"))


def errors_of(study):
    return study.table().query("algorithm == 'Rival'").groupby("problem").error.agg(list).to_dict()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", FILES)
def test_a_file_is_read_as_people_save_it(name, encoding, study, tmp_path):
    (path := tmp_path / "Rival.csv").write_bytes(FILES[name].encode(encoding))
    assert errors_of(study.with_results(path)) == ERRORS


@pytest.mark.filterwarnings("error")
def test_the_statistics_cover_them_and_the_folder_stays(study, tmp_path):
    before = (study.path / "manifest.json").read_bytes()
    joined = study.with_results(pd.DataFrame(ERRORS), "Rival")
    assert errors_of(joined) == ERRORS and errors_of(study) == {}
    assert "Rival" in joined.compare().ranks and "Rival" not in joined.compare("last_improvement").ranks
    assert joined.means("Rival").query("algorithm == 'Rival'")["runs"].tolist() == [3, 3]
    page = joined.with_results(pd.DataFrame(ERRORS), "<b>").report(tmp_path / "r.html").read_text("utf-8")
    assert "Run elsewhere: Rival, &lt;b&gt;" in page and "<b>" not in page and "not finished" not in page
    assert len(joined.export_ioh(tmp_path / "ioh")) == len(joined.export_coco(tmp_path / "coco")) == 2
    assert (study.path / "manifest.json").read_bytes() == before


def test_the_command_line_takes_several_files(study, command, tmp_path):
    (tmp_path / "a.csv").write_text(PLAIN)
    (tmp_path / "Müller.csv").write_bytes(
        ("Übersicht\n" + FILES["a column for each function"]).encode("cp1252")
    )
    assert (
        command(f"report '{study.path}' --results a.csv --results Müller.csv --against Rival --out r.html")[0]
        == 0
    )
    assert "Run elsewhere: Rival, Müller" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "it is empty"),
        ("PK\x03\x04", "a workbook"),
        ("function,fitness\n1,2\n", "no row names the columns function and error"),
        ("function,error\n", "it has no results"),
        ("function,error\n1,0,5\n", "line 2 has 3 cells.*semicolon"),
        ("function;error\n1;0,5\n1;0.25\n", "line 3 has a decimal point, and line 2 a decimal comma"),
        ('function,error\n1,"1,234"\n', "decimals or thousands"),
        ("function,error\n1,0.5\n\n1,n/a\n", "line 4 has 'n/a' where a number"),
        ("function,error\n1,\n", "line 2 has no error"),
        ("function,error\n,3\n", "line 2 has no problem"),
        ("function,error\n1,-79\n", "line 2 has the error -79"),
        ("function,dim,error\n1,2.5,1\n", "no whole number"),
        ("function,run,error\n1,1,2\n1,1,3\n", "line 2 and line 3 are the same run"),
        ("function,error,Err\n1,1,2\n", "both 'error' and 'Err'"),
        ("function,error\n30,1\n", "none of its problems, such as 30"),
        ("algorithm,function,error\nde,1,1\n", "has an algorithm 'de' already"),
    ],
)
def test_a_file_that_cannot_be_used_is_told_why(text, cause, study, tmp_path):
    (path := tmp_path / "theirs.csv").write_text(text)
    with pytest.raises(ValueError, match=f"theirs.csv: .*{cause}"):
        study.with_results(path)


def test_what_is_ambiguous_partial_or_suspect_is_said(study):
    several = qtorch.sweep("de", [bbob(1, 2), bbob(1, 3), classic("sphere", 2)], runs=1, max_evals=30)
    with pytest.raises(ValueError, match="could have the dim 2 or 3; add a column 'dim'"):
        several.with_results(pd.DataFrame({"function": [1], "error": [1]}), "Rival")
    frame = pd.DataFrame({"function": ["Sphere", 1, 1], "D": [2, 3, 40], "error": [1, float("inf"), 2]})
    with pytest.warns(RuntimeWarning, match="1 problems that the study lacks"):
        joined = several.with_results(frame, "Rival")
    with pytest.warns(RuntimeWarning, match="cover only some problems: 2 of 3"):
        assert len(joined.compare().scores) == 2
    values = pd.DataFrame({"function": [1], "error": [bbob(1, 2).f_opt + 0.1]})
    assert "may be values and not errors" in study.with_results(values, "Rival").manifest["notes"][-1]
