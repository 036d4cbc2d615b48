"""Runs the snippets in the README and the docs.

Commands in `console` blocks need a GPU or minutes, so they are only parsed.
"""

import re
import shlex
import sys
import types
from pathlib import Path

import pytest

import qtorch
from qtorch import cli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "snippets", module := types.ModuleType("snippets"))
    text = page.read_text("utf-8")
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            exec(compile(block, page.name, "exec"), vars(module))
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


def test_every_public_name_is_documented():
    text = " ".join(page.read_text("utf-8") for page in PAGES)
    modules = qtorch, qtorch.baselines, qtorch.convex, qtorch.problems
    assert [name for module in modules for name in module.__all__ if name not in text] == []
