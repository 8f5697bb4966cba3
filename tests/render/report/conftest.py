import html
import re

import pytest

FILES = {
    "cover/model.yaml": """\
name: Cover
extends: [../basis/basis.yaml]
policy: {entry_age: 40, S: 1000}
term: 2
cashflows:
  premium: {type: premium, state: alive, per_year: P}
  death: {transition: alive -> dead, amount: S}
solve: P
""",
    "basis/basis.yaml": """\
transitions:
  alive -> dead: mortality(age)
tables:
  mortality: {file: rates.csv, holds: force}
interest: 5%
""",
    "basis/rates.csv": "age,force\n40,0.02\n41,0.02\n42,0.02\n",
}


@pytest.fixture
def cover(tmp_path):
    """A model in three files. Its premium is S times the force, which is 20."""
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path / "cover/model.yaml"


class Page:
    def __init__(self, source):
        self.source = source

    def part(self, key):
        return re.search(f'<section id="{key}">(.*?)</section>', self.source, re.DOTALL)[1]

    def text(self, key):
        return html.unescape(re.sub("<[^>]*>", "", self.part(key))).replace("\xa0", " ")

    def rows(self, key):
        rows = re.findall("<tr>(.*?)</tr>", self.part(key))
        return [[html.unescape(x) for x in re.findall("<td[^>]*>(.*?)</td>", row)] for row in rows]


@pytest.fixture
def page():
    return lambda report: Page(report if isinstance(report, str) else report.html())
