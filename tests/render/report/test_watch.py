import subprocess
import sys

import openpyxl
import pytest

import msm
from msm.render.report.watch import ReportWatcher


class Desk:
    def __init__(self, model, output):
        self.told, self.output = [], output
        self.watch = ReportWatcher(
            str(model), str(output), {"sensitivities": False}, self.told.append
        )

    def look(self):
        self.watch.poll()
        return self.output.read_text("utf-8")

    def shows(self, premium):
        return f"<dd>{premium:.6f}</dd>" in self.look()


@pytest.fixture
def desk(cover, tmp_path):
    return Desk(cover, tmp_path / "report.html")


def save(file, old, new):
    """As many editors do: a new file takes the old one's name."""
    draft = file.with_suffix(".tmp")
    draft.write_text(file.read_text().replace(old, new))
    draft.replace(file)


def test_edits_to_the_model_its_layers_and_its_tables_are_followed(desk, cover, tmp_path):
    assert desk.shows(20)
    assert desk.shows(20)
    assert len(desk.told) == 1
    save(cover, "1000", "2000")
    assert desk.shows(40)
    save(tmp_path / "basis/rates.csv", "0.02", "0.01")
    assert desk.shows(20)
    save(tmp_path / "basis/basis.yaml", "mortality(age)", "3 * mortality(age)")
    assert desk.shows(60)


def test_a_new_layer_may_be_missing_and_then_broken(desk, cover, tmp_path):
    desk.look()
    save(cover, "basis.yaml]", "basis.yaml, ../later/layer.yaml]")
    assert "there is no file" in desk.look()
    assert "location.reload" in desk.look()
    assert sum(line.startswith("error:") for line in desk.told) == 1
    layer = tmp_path / "later/layer.yaml"
    layer.parent.mkdir()
    layer.write_text("transition: {alive -> dead: 0.03}\n")
    assert "layer.yaml, line 1" in desk.look()
    save(layer, "transition", "transitions")
    assert desk.shows(30)
    save(layer, "0.03", "0.04")
    assert desk.shows(40)


def test_a_model_that_is_gone_at_the_start_may_come_back(desk, cover):
    away = cover.rename(cover.with_suffix(".bak"))
    assert "there is no file" in desk.look()
    away.rename(cover)
    assert desk.shows(20)


def test_a_script_and_its_neighbours_are_followed(cover, tmp_path, capsys):
    script, helper = tmp_path / "script.py", tmp_path / "watched_sums.py"
    helper.write_text("S = 1 / 0\n")
    script.write_text(
        f"print('run')\nimport msm, watched_sums\nmodel = msm.load({str(cover)!r})\n"
        "model.policy['S'] = watched_sums.S\n"
    )
    desk = Desk(script, tmp_path / "report.html")
    assert "ZeroDivisionError" in desk.look()
    assert "ZeroDivisionError" in desk.look()
    assert capsys.readouterr().err == "run\n"
    helper.write_text("S = 500\n")
    assert desk.shows(10)
    helper.write_text("S = 1500\n")
    assert desk.shows(30)
    assert "watched_sums.py" in desk.look()


def test_a_workbook_that_is_an_input_is_never_overwritten(cover, tmp_path):
    book, table = openpyxl.Workbook(), tmp_path / "basis/rates.xlsx"
    for row in [("age", "force"), (40, 0.02), (41, 0.02), (42, 0.02)]:
        book.active.append(row)
    book.save(table)
    before, desk = table.read_bytes(), Desk(cover, table)
    save(tmp_path / "basis/basis.yaml", "rates.csv", "rates.xlsx")
    save(cover, "term:", "trem:")
    desk.watch.poll()
    save(cover, "trem:", "term:")
    with pytest.raises(msm.FileError, match="is an input"):
        desk.watch.poll()
    assert table.read_bytes() == before


def test_the_command_runs_until_stopped_and_leaves_a_still_page(cover, command, monkeypatch):
    pages = []

    def pause(_):
        # Another process reads it, as a browser would. Read here, it would count as an input.
        show = "import sys; sys.stdout.buffer.write(open('report.html', 'rb').read())"
        pages.append(subprocess.check_output([sys.executable, "-c", show], encoding="utf-8"))
        if len(pages) == 2:
            raise KeyboardInterrupt
        save(cover, "1000", "2000")

    monkeypatch.setattr("msm.cli.report.sleep", pause)
    assert command("report", cover, "--watch", "--no-sensitivities")[0] == 0
    assert "<dd>40.000000</dd>" in pages[1]
    assert "location.reload" in pages[1]
    with open("report.html", encoding="utf-8") as page:
        assert "<script" not in page.read()
