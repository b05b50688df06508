"""Runs the examples of the README and the manual, page by page, in a folder that holds a copy of examples/.

A ```python block is a doctest. In a ```console block, a line that starts with `$ ` is a command, and the lines
under it, if there are any, are its standard output. In both, `...` matches anything.
"""

import doctest
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rationalkernels as rk
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
PROGRAMS = {"svm-train": r"\bsvm-(train|predict)\b", "dot": r"\bdraw\b|\.svg|\.png"}


def run_console(block):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for command, wanted in re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE):
        done = subprocess.run(
            ["bash", "-c", command], capture_output=True, text=True, env=os.environ | {"PATH": path}
        )
        assert done.returncode == 0, f"{command}\n{done.stderr}"
        if wanted.strip():
            assert doctest.OutputChecker().check_output(wanted, done.stdout, FLAGS), (
                f"{command}\n{done.stdout}"
            )


def run_python(block, names, page):
    test = doctest.DocTestParser().get_doctest(block, names, page.name, str(page), 0)
    assert test.examples, f"a python block with no >>> is never run:\n{block}"
    report = []
    assert (
        not doctest.DocTestRunner(optionflags=FLAGS).run(test, out=report.append, clear_globs=False).failed
    ), "".join(report)
    names.update(test.globs)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_examples(page, tmp_path, monkeypatch):
    blocks = BLOCK.findall(page.read_text())
    for program, use in PROGRAMS.items():
        if not shutil.which(program) and any(re.search(use, block) for _, block in blocks):
            pytest.skip(f"{program} is not installed")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, block in blocks:
        if language == "console":
            run_console(block)
        else:
            run_python(block, names, page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


@pytest.mark.parametrize("name", rk.__all__)
def test_each_public_name_loads_and_is_in_the_reference(name):
    assert getattr(rk, name).__doc__
    assert re.search(rf"`(rk\.)?{name}\b", (ROOT / "docs/api.md").read_text())
