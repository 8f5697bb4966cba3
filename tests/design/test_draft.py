"""Editing and saving the text of a model file."""

import os
from functools import partial

import pytest

import msm
from msm.design import draft as drafts
from msm.design.document import TOP
from msm.io.text import decode

Draft = partial(drafts.Draft, decode=decode)

TEXT = """\
# Illustrative rates
states: [well, ill, dead]
transitions:
  well -> ill: 0.01  # from the study
  # Mortality
  well, ill -> dead: 0.02
term: 10
interest: 5%
cashflows:
  income: {state: ill, per_year: 100}
  # On death
  death: {transition: any -> dead, amount: "max(1, 1000)"}
"""


@pytest.fixture
def draft(tmp_path):
    (tmp_path / "m.yaml").write_text(TEXT)
    return Draft(tmp_path / "m.yaml")


def saved(draft):
    draft.save()
    return msm.load(draft.path)


def test_an_edit_changes_only_its_entry_and_can_be_undone(draft):
    draft.set_entry("transitions", "well->ill", "0.03")
    assert draft.text == TEXT.replace("0.01", "0.03")
    assert draft.is_changed
    assert draft.path.read_text() == TEXT
    draft.undo()
    assert not draft.is_changed


def test_one_of_a_shared_arrow_changes_alone(draft):
    draft.set_entry("transitions", "ill -> dead", "0.5")
    assert "  well -> dead: 0.02\n  ill -> dead: 0.5\n" in draft.text


def test_a_state_goes_with_its_arrows_and_cash_flows_but_comments_stay(draft):
    draft.remove_entry("states", "ill")
    model = saved(draft)
    assert list(model.transitions) == [("well", "dead")]
    assert list(model.cashflows) == ["death"]
    assert "# Mortality" in draft.text
    assert "# On death" in draft.text


def test_an_inherited_entry_is_removed_by_null_and_a_state_is_refused(draft):
    child = Draft(draft.path.with_name("child.yaml"))
    child.set_text("extends: m.yaml\n")
    child.set_entry("cashflows", "income", "{state: ill, per_year: 5}")
    child.remove_entry("cashflows", "income")
    assert "income: null" in child.text
    with pytest.raises(msm.MsmError, match="another file"):
        child.remove_entry("states", "ill")
    assert list(saved(child).cashflows) == ["death"]
    assert draft.path.read_text() == TEXT


@pytest.mark.parametrize("name", ["new.yaml", "new.json"])
def test_a_new_state_does_not_become_the_first(tmp_path, name):
    draft = Draft(tmp_path / name)
    draft.set_entry("transitions", "a -> b", "0.1")
    draft.set_entry("states", "c", "Cured")
    draft.set_entry("transitions", "a -> c", "0.1")
    assert list(saved(draft).states.items()) == [("a", "a"), ("b", "b"), ("c", "Cured")]


def test_saving_refuses_a_changed_file_and_one_that_is_extended(draft):
    draft.set_text("extends: m.yaml\n")
    with pytest.raises(msm.MsmError, match="extends"):
        draft.save()
    draft.undo()
    draft.path.write_text("name: theirs\n")
    with pytest.raises(msm.MsmError, match="changed on disk"):
        draft.save()
    assert [file.read_text() for file in draft.path.parent.iterdir()] == ["name: theirs\n"]


def test_saving_keeps_windows_line_ends_and_the_byte_order_mark(tmp_path):
    (path := tmp_path / "m.yaml").write_bytes(
        data := TEXT.replace("\n", "\r\n").encode("utf-8-sig")
    )
    draft = Draft(path)
    draft.set_entry("transitions", "well -> ill", "0.03")
    draft.save()
    assert path.read_bytes() == data.replace(b"0.01", b"0.03")


def test_bad_input_is_refused_and_changes_nothing(draft):
    with pytest.raises(msm.MsmError, match="Python"):
        Draft(draft.path.with_suffix(".py"))
    with pytest.raises(msm.MsmError, match="YAML"):
        draft.set_entry("cashflows", "x", "{state: ")
    with pytest.raises(msm.MsmError, match="no product"):
        draft.start_from("../graphs/disability")
    assert not draft.is_changed
    assert "disability-income" in drafts.library_names()


def test_a_comma_in_a_formula_or_a_number_survives_an_edit(draft):
    text = TEXT.replace('"max(1, 1000)"', "max(1, min(2, 3))").replace("100}", "1,000}")
    draft.set_text(text)
    draft.set_entry("transitions", "well -> ill", "0.03")
    assert draft.text == text.replace("0.01", "0.03")


def test_the_term_and_the_interest_are_edited_in_place_and_a_blank_removes_one(draft):
    draft.set_entry(TOP, "interest", "4%")
    assert draft.text == TEXT.replace("5%", "4%")
    draft.set_entry(TOP, "term", "")
    assert saved(draft).term is None
    child = Draft(draft.path.with_name("child.yaml"))
    assert child.is_new
    child.set_text("extends: m.yaml\n")
    child.remove_entry(TOP, "interest")
    assert saved(child).interest is None
    assert not child.is_new


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-16-be", "utf-32"])
def test_a_file_opens_in_any_encoding_that_load_reads(tmp_path, encoding):
    (path := tmp_path / "m.yaml").write_bytes(f"name: Invalidité\n{TEXT}".encode(encoding))
    draft = Draft(path)
    draft.set_entry(TOP, "term", "5")
    model = saved(draft)
    assert (model.name, model.term) == ("Invalidité", 5)


def test_only_saving_writes_in_the_folder(draft, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    os.utime(draft.path.parent, (0, 0))
    draft.remove_entry("states", "ill")
    draft.start_from("disability-income")
    assert draft.path.parent.stat().st_mtime == 0
    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(msm.MsmError, match=r"permission denied.*Download"):
        draft.save()
    assert [file.read_text() for file in draft.path.parent.iterdir()] == [TEXT]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.yaml", "name:\xa0\U0001f52c\nstates:\t[a, b]\n"),
        ("m.json", '{"name": "\\ud83d\\udd2c", "states": ["a", "b"]}'),
    ],
)
def test_pasted_spaces_and_escapes_survive_an_edit(tmp_path, name, text):
    draft = Draft(tmp_path / name)
    draft.set_text(text)
    draft.set_entry("transitions", "a -> b", "0.1")
    assert saved(draft).name == "\U0001f52c"


def test_a_state_goes_with_its_events_and_what_only_they_pay(draft):
    draft.set_entry("events", "relapse", "{state: ill, intensity: 1}")
    draft.set_entry("events", "fall", "{state: [well, ill], intensity: 1}")
    draft.set_entry("cashflows", "fee", "{event: relapse, amount: 1}")
    draft.set_entry("cashflows", "claim", "{event: [relapse, fall], amount: 1}")
    draft.remove_entry("states", "ill")
    model = draft.folder.load(draft.text)
    assert {name: event.state for name, event in model.events.items()} == {"fall": ("well",)}
    assert "fee" not in model.cashflows
    assert model.cashflows["claim"].event == ("fall",)
