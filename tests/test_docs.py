"""Runs the examples in the README and the manual, each page in a scratch folder.

A block whose first line is a comment with a file name is written to that file or, if the file is
in the library, compared with it. With `, continued` after the name it is added to the file. A
`pycon` block is a doctest. In a `console` block each `$ msm` line is run, and must print the lines
under it, where `...` stands for anything.
"""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import pytest
import typer

import msm
from msm.cli.app import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, command):
    shutil.copytree(ROOT / "models", "models")
    names = {}
    for kind, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if named := re.match(r"# (\S+\.\w+)(, continued)?\n", text):
            file, body = Path(named[1]), text[named.end() :]
            if file.parts[0] == "models":
                assert body in file.read_text(encoding="utf-8")
            else:
                before = file.read_text(encoding="utf-8") if named[2] else ""
                file.write_text(before + body, encoding="utf-8")
        elif kind == "pycon":
            test = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
            report = []
            result = doctest.DocTestRunner(optionflags=FLAGS).run(test, None, report.append, False)
            assert not result.failed, "".join(report)
            names = test.globs
        elif kind == "console":
            for line, expected in re.findall(r"^\$ msm (.*)\n((?:(?!\$ ).*\n)*)", text, re.M):
                status, out, err = command(*shlex.split(line))
                assert status == (2 if expected.startswith("error:") else 0), err
                printed = doctest.OutputChecker().check_output(expected or "...", err + out, FLAGS)
                assert printed, err + out
        else:
            assert kind in ("sh", "text"), f"this {kind} block is never run:\n{text}"


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def links(page):
    """The file and the anchor of each link within the project."""
    found = re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose(page))
    return [((page.parent / (file or page.name)).resolve(), anchor) for file, anchor in found]


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", re.sub(r"\]\(.*?\)", "", prose(page)), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for file, anchor in links(page):
        assert file.exists()
        assert not anchor or anchor in anchors(file), f"{file.name}#{anchor}"


def test_the_readme_links_every_page():
    pages = {page.resolve() for page in [*PAGES[1:], *(ROOT / "docs").glob("*.ipynb")]}
    assert pages - {file for file, _ in links(ROOT / "README.md")} == set()


def test_the_table_of_commands_has_just_those_that_exist():
    listed = re.findall(r"^\| `([a-z][a-z-]*)", prose(ROOT / "docs/commands.md"), re.MULTILINE)
    assert sorted(listed) == sorted(typer.main.get_command(app).commands)


def test_the_python_page_has_just_the_public_names():
    named = re.findall(r"`msm\.([A-Za-z]\w*)", prose(ROOT / "docs/python.md"))
    assert sorted(set(named)) == msm.__all__


def test_the_architecture_page_names_files_that_exist():
    named = re.findall(r"`([\w./]+(?:/|\.py|\.toml))`", prose(ROOT / "docs/architecture.md"))
    assert named
    assert [x for x in named if not (ROOT / x).exists() and not (ROOT / "msm" / x).exists()] == []
