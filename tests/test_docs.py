"""Runs the snippets in the README and the docs.

Commands in `console` blocks need a GPU or minutes, so they are only parsed.
"""

import doctest
import inspect
import re
import shlex
import sys
import types
from pathlib import Path

import pytest

import qtorch
from qtorch import cli
from qtorch_kernels import lanes

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "snippets", module := types.ModuleType("snippets"))
    text = page.read_text("utf-8")
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            (path := tmp_path / f"snippet{len(block)}.py").write_text(block, "utf-8")
            exec(compile(block, path, "exec"), vars(module))
        if language in ("python", "text"):
            continue
        for program, *arguments in filter(
            None, (shlex.split(line, comments=True) for line in block.splitlines())
        ):
            if program == "qtorch":
                assert cli.main(arguments) == 0 if language == "sh" else cli.parse(arguments).command
            elif program in ("sh", "bash", "python") and not arguments[0].startswith("-"):
                assert (ROOT / arguments[0]).is_file()
    for target, anchor in re.findall(r"\]\(([^)#]*)(?:#([^)]*))?\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (qtorch, qtorch.baselines, qtorch.convex, qtorch.problems, qtorch.quaternion)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


def test_every_public_name_is_documented(tmp_path):
    """The site builds without a warning, and its reference has an entry for each."""
    sphinx = pytest.importorskip("sphinx.application")
    site = sphinx.Sphinx(
        ROOT / "docs", ROOT / "docs", tmp_path, tmp_path / "trees", "html", status=None, warningiserror=True
    )
    site.build()
    assert site.statuscode == 0
    assert PUBLIC.keys() - site.env.domains["py"].objects.keys() == set()


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_gives_every_argument_and_the_result(name):
    text, made_by_us = PUBLIC[name].__doc__, ("Result", "Front", "Fit", "Status", "Step", "Study", "Solution")
    listed = " ".join(re.findall(r"^\s+([\w, *]+): ", text.partition("Args:")[2], re.MULTILINE))
    arguments = [] if name.endswith(made_by_us) else inspect.signature(PUBLIC[name]).parameters
    assert set(arguments) <= set(re.findall(r"\w+", listed))
    assert "Returns:" in text or inspect.isclass(PUBLIC[name])


def test_the_examples_in_docstrings():
    assert doctest.testmod(sys.modules[qtorch.minimize.__module__]) == (0, 1)


def test_the_contributors_page_lists_every_primitive():
    listed = (
        (ROOT / "docs" / "kernels.md").read_text("utf-8").partition("## Primitives")[2].partition("\n## ")[0]
    )
    assert set(lanes.__all__) - set(re.findall(r"`(\w+)", listed)) == set()
