"""If one output is locked, as Excel locks a file on Windows, none is replaced and none is lost."""

import os
from pathlib import Path

import pytest

FILES = {
    "m.yaml": """
transitions: {alive -> dead: 0.02}
term: 2
interest: 5%
cashflows: {death: {transition: alive -> dead, amount: 1000}}
""",
    "f.yaml": "{transitions: {alive -> dead: mu}, define: {mu: 0.02}, fit: [mu]}",
    "p.csv": "id,t,state\n1,0,alive\n2,x,alive\n",
    "s.csv": "id,t,state,closing_state\n1,0,alive,dead\n2,x,alive,alive\n",
    "e.csv": "age,exposure,events\n60,900,9\n61,900,8\n62,900,13\n63,900,12\n",
}
SEVERAL = [
    "portfolio m.yaml p.csv -o a.csv --totals b.csv --rejects c.csv",
    "simulate m.yaml --lives 100 --paths a.csv -o b.csv",
    "strain m.yaml s.csv --rejects a.csv -o b.csv",
    "graduate e.csv --save a.csv -o b.csv",
]


@pytest.fixture(autouse=True)
def files(write, monkeypatch):
    monkeypatch.setattr("msm.io.replace._PAUSES", ())
    for name, text in FILES.items():
        write(name, text)


def lock(patch, name, calls=("open", "replace")):
    """Make these calls of `os` fail on a file, as they do on Windows."""

    def refusing(call):
        def refuse(*arguments, **keys):
            if name in [os.path.basename(str(each)) for each in arguments]:
                raise PermissionError(13, "Access is denied")
            return call(*arguments, **keys)

        return refuse

    for call in calls:
        patch.setattr(os, call, refusing(getattr(os, call)))


def outputs():
    return {name: Path(name).read_bytes() for name in os.listdir() if name not in FILES}


@pytest.mark.parametrize("line", SEVERAL)
@pytest.mark.parametrize("locked", ["a.csv", "b.csv"])
@pytest.mark.parametrize("calls", [("open", "replace"), ("replace",)], ids=["early", "late"])
def test_none_is_replaced_and_the_results_are_kept(command, monkeypatch, line, locked, calls):
    assert command(*line.split())[0] == 0
    kept = {name.replace(".", "-new."): data for name, data in outputs().items()}
    Path("c.csv").unlink(missing_ok=True)
    old = {"a.csv": b"old a", "b.csv": b"old b"}
    for name, data in old.items():
        Path(name).write_bytes(data)
    lock(monkeypatch, locked, calls)
    status, _, messages = command(*line.split())
    assert outputs() == old | kept
    assert status == 2 and f"error: {locked}: cannot write" in messages and "Wrote" not in messages
    assert all(f"'{name}'" in messages for name in kept)
    assert ("another program has this file open" in messages) == ("open" in calls)


@pytest.mark.parametrize(
    "line",
    [
        "value m.yaml -o a.xlsx",
        "equations m.yaml -o a.tex",
        "diagram m.yaml -o a.dot",
        "fit f.yaml e.csv -o a.yaml",
    ],
)
def test_a_lone_output_is_kept_too_and_takes_no_name_in_use(command, write, monkeypatch, line):
    name = write(line.split()[-1], "old")
    earlier = write(name.replace(".", "-new."), "earlier")
    lock(monkeypatch, name)
    assert command(*line.split())[0] == 2
    found = outputs()
    assert (found.pop(name), found.pop(earlier)) == (b"old", b"earlier")
    assert list(found) == [name.replace(".", "-new-2.")] and all(found.values())


def test_a_disk_with_no_links_and_a_new_file_are_put_back_too(command, write, monkeypatch):
    write("a.csv", "old a"), write("c.csv", "old c")
    lock(monkeypatch, "a.csv", ["link"])
    lock(monkeypatch, "c.csv", ["replace"])
    assert command(*SEVERAL[0].split())[0] == 2
    assert Path("a.csv").read_text() == "old a" and not Path("b.csv").exists()


@pytest.mark.parametrize("line", SEVERAL)
def test_a_missing_folder_stops_every_output(command, line):
    status, _, messages = command(*line.replace("b.csv", "no/b.csv").split())
    assert status == 2 and "the folder 'no' does not exist" in messages and not outputs()
