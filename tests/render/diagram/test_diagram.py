import json
import os
import sys
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest

import msm
from msm.render.diagram.diagram import run_graphviz

SVG = "{http://www.w3.org/2000/svg}"
GRAPHS = ["disability", "care", "couple", "complete", "odd", "wordy", "mixed", "yearly", "clocked"]


def texts(model, **keys):
    """The lines of text in the SVG, by the id of the node that holds them."""
    root = ElementTree.fromstring(msm.diagram(model, **keys).svg())
    return {
        group.get("id"): [text.text.strip("\xa0") for text in group.findall(f"{SVG}text")]
        for group in root.iter(f"{SVG}g")
    }


def layout(source):
    """Each node with its box (left, bottom, right, top), and each edge with points along it."""
    drawn = json.loads(run_graphviz(source, "json"))
    nodes = {node["_gvid"]: node for node in drawn["objects"] if "pos" in node}
    for node in nodes.values():
        centre = np.array(node["pos"].split(","), dtype=float)
        half = 36 * np.array([node["width"], node["height"]], dtype=float)
        node["box"] = np.array([*(centre - half), *(centre + half)])
    u = np.linspace(0, 1, 100)[:, None]
    bezier = np.hstack([(1 - u) ** 3, 3 * u * (1 - u) ** 2, 3 * u**2 * (1 - u), u**3])
    for edge in drawn["edges"]:
        knots = np.array(next(op["points"] for op in edge["_draw_"] if op["op"] == "b"))
        edge["line"] = np.vstack([bezier @ knots[k : k + 4] for k in range(0, len(knots) - 1, 3)])
        ops = edge.get("_hdraw_", []) + edge.get("_tdraw_", [])
        edge["arrow"] = np.array([p for op in ops if op["op"] == "P" for p in op["points"]])
        corners = [op["points"] for op in edge["_ldraw_"] if op["op"] in "pP"]
        edge["box"] = np.array([*np.min(corners[0], axis=0), *np.max(corners[0], axis=0)])
    return nodes, drawn["edges"]


def distance(points, box):
    return np.maximum(box[:2] - points, points - box[2:]).max(axis=1).min()


def arrowhead_clearance(edges):
    return min(
        np.linalg.norm(edge["arrow"][:, None] - points, axis=2).min()
        for edge in edges
        for other in edges
        if other is not edge and len(edge["arrow"])
        for points in (other["line"], other["arrow"])
        if len(points)
    )


@pytest.mark.parametrize("name", GRAPHS)
def test_nothing_collides(name, request):
    nodes, edges = layout(msm.diagram(request.getfixturevalue(name)).dot())
    for one, other in combinations([each["box"] for each in (*nodes.values(), *edges)], 2):
        assert max(*(one[:2] - other[2:]), *(other[:2] - one[2:])) > 5
    for edge in edges:
        for key, node in nodes.items():
            gap = distance(np.vstack([edge["line"], *edge["arrow"]]), node["box"])
            if key == edge["head"] or (key == edge["tail"] and "moves" not in edge["id"]):
                assert gap < 4
            else:
                assert gap > 2
        assert all(distance(edge["line"], other["box"]) > 2 for other in edges if other is not edge)
    assert arrowhead_clearance(edges) > 2


def test_each_transition_has_one_arrowhead_at_its_target(care):
    nodes, edges = layout(msm.diagram(care).dot())
    states = list(care.states)
    boxes = {node["id"]: node["box"] for node in nodes.values()}
    for source, target in care.transitions:
        move = f"move{states.index(source)}_{states.index(target)}"
        move = "moves_4" if target == "dead" else move
        (arrow,) = [edge["arrow"] for edge in edges if edge["id"] == move]
        assert distance(arrow, boxes[f"state{states.index(target)}"]) < 4


@pytest.mark.parametrize("name", ["care", "couple", "wordy", "mixed"])
def test_text_stays_in_its_box_in_a_wider_font(name, request):
    fonts = pytest.importorskip("matplotlib.font_manager")
    measure = pytest.importorskip("matplotlib.textpath").TextToPath()
    nodes, edges = layout(msm.diagram(request.getfixturevalue(name)).dot())
    for node in (*nodes.values(), *edges):
        for op in node["_ldraw_"]:
            if op["op"] == "F":
                size = op["size"]
            elif op["op"] == "T" and "病" not in op["text"]:
                weight = "bold" if size == 12 else "normal"
                font = fonts.FontProperties(family="DejaVu Sans", weight=weight, size=size)
                width = measure.get_text_width_height_descent(op["text"], font, False)[0]
                assert node["box"][0] < op["pt"][0] < op["pt"][0] + width < node["box"][2]


def test_states_and_edges_show_their_rates_and_payments(disability):
    shown = texts(disability)
    assert shown["state0"] == ["healthy", "premium: P a year, continuously"]
    assert shown["move1_0"] == ["0.1 × incidence"]
    assert shown["move1_2"] == ["mortality", "death: 50,000"]
    assert "incidence = 4e-4 + 3.4674e-6 × exp(0.138155 × age)" in shown["clust1"]


def test_the_policy_and_basis_are_shown(disability):
    shown = texts(disability, policy={"entry_age": 45}, basis="reserving")
    assert "entry_age = 45, benefit = 20,000, term = 10, interest = 3%" in shown["clust1"]
    assert shown["graph0"] == ["Disability income (basis: reserving)"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (dict(per_year=12, every="month"), "x: 12 a year, monthly in advance"),
        (dict(amount=3, every="quarter", timing="arrears"), "x: 3 a quarter, in arrears"),
        (dict(amount=1, at="term"), "x: 1 at the term"),
        (dict(amount=1, at=0, type="expense"), "x (expense): 1 at issue"),
        (dict(amount=1, at=[2, 5], timing="advance"), "x: 1 at t = 2, 5, in advance"),
        (dict(per_year=1, start=2, end=5), "x: 1 a year, continuously, from t = 2 to 5"),
        (dict(transition="a -> b", amount=1, paid="mid-year"), "x: 1, paid at mid-year"),
    ],
)
def test_timing_is_put_in_words(keys, words):
    model = msm.Model(transitions={"a -> b": 1})
    model.add_cashflow("x", **keys, **({} if "transition" in keys else {"state": "a"}))
    assert " ".join(texts(model)["move0_1" if "transition" in keys else "state0"][1:]) == words


def test_moves_at_exact_times_are_dashed_and_show_when(mixed):
    _, edges = layout(msm.diagram(mixed).dot())
    lines = {edge["id"] for edge in edges if edge.get("style") == "dashed"}
    labels = {edge["id"] for edge in edges if "DASHED" in edge["label"]}
    assert lines == {"move0_2", "move2_0"} and labels == {*lines, "move0_1"}
    shown = texts(mixed)
    assert " ".join(shown["move2_0"]) == "probability 0.1, at each half-year's end"
    assert shown["move0_1"][0] == "0.1 × (age ≥ 60) + 0.02"
    assert "probability 0.5, at t = 2" in shown["move0_1"]
    assert "interest = spot rates 2% to t = 1, 4% to t = 2, 5% to t = 5" in shown["clust1"]
    assert "interest in retired = 9%" in shown["clust1"]


def test_tables_approximations_and_nominal_rates_are_shown(tabled):
    shown = {key: " ".join(lines) for key, lines in texts(tabled).items()}
    assert "valued by the UDD formula" in shown["state0"]
    for words in ('female = (sex = "F")', "(UDD), multiplied by 75%", "6% convertible monthly"):
        assert words in shown["clust1"]


def test_start_and_absorbing_states_look_different(disability):
    nodes, _ = layout(msm.diagram(disability).dot())
    states = [node for node in nodes.values() if node["id"].startswith("state")]
    assert [float(state["penwidth"]) > 2 for state in states] == [True, False, False]
    assert ['BORDER="1"' in state["label"] for state in states] == [False, False, True]


def test_names_draw_as_typed(odd):
    shown = texts(odd)
    assert [" ".join(shown[f"state{k}"]) for k in range(1, 9)] == list(odd.states)[1:]
    assert shown["state0"][0] == "sick:short"


def test_labels_replace_names_and_may_have_two_lines():
    assert texts(msm.Model(states={"a": "In\nforce"}))["state0"] == ["In", "force"]


def test_svg_is_repeatable_and_shown_by_jupyter(care):
    assert msm.diagram(care).svg() == msm.diagram(care)._repr_svg_()


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("a.svg", b"<?xml"),
        ("a.PNG", b"\x89PNG"),
        ("a.pdf", b"%PDF"),
        ("a.dot", b"digraph"),
        ("a.gv", b"digraph"),
    ],
)
def test_the_extension_picks_the_format(disability, tmp_path, capfd, name, start):
    msm.diagram(disability).save(tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert capfd.readouterr().err == ""


def test_another_extension_is_refused(disability, tmp_path):
    with pytest.raises(msm.FileError, match=r"a\.jpg: .* End its name with \.svg"):
        msm.diagram(disability).save(tmp_path / "a.jpg")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell script")
def test_a_dot_on_the_path_is_preferred(disability, tmp_path, monkeypatch):
    (tmp_path / "dot").write_text('#!/bin/sh\ncat >/dev/null\nprintf "<svg $1/>"')
    (tmp_path / "dot").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    assert msm.diagram(disability).svg() == "<svg -Tsvg/>"


def test_without_any_graphviz_the_error_says_what_to_do(disability, tmp_path, monkeypatch):
    (tmp_path / "pygraphviz.py").write_text("raise ImportError('libX11.so.6 is missing')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(msm.FileError, match=r"libX11\.so\.6 is missing\. Install Graphviz"):
        msm.diagram(disability).save(tmp_path / "a.svg")
    msm.diagram(disability).save(tmp_path / "a.dot")
    assert not (tmp_path / "a.svg").exists()
