"""Runs the examples in the README and the manual, each page in a scratch folder.

A block whose first line is a comment with a file name is written to that file or, if the file is
in the library, compared with it. A `pycon` block is a doctest. In a `console` block each `$ msm`
line is run, and must print the lines under it, where `...` stands for anything.
"""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, command):
    shutil.copytree(ROOT / "models", "models")
    names = {}
    for kind, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if named := re.match(r"# (\S+\.\w+)\n", text):
            file, body = Path(named[1]), text[named.end() :]
            if file.parts[0] == "models":
                assert body in file.read_text(encoding="utf-8")
            else:
                file.write_text(body, encoding="utf-8")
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target
