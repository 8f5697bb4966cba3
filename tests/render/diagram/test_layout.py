import random
import re
from itertools import combinations, pairwise
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import msm
from msm.render.diagram.layout import lay_out
from msm.render.diagram.placement import place

MODELS = Path(__file__).parents[3] / "models"
LIBRARY = sorted([*MODELS.glob("graphs/*.yaml"), *MODELS.glob("products/*.yaml")])
TWELVE = [
    "healthy -> short, early, cancer, heart, stroke, lapsed",
    "short, long -> healthy",
    "short -> long",
    "early, remission -> cancer",
    "cancer -> remission",
    "heart -> stroke",
    "healthy, long, stroke -> home",
    "home, stroke -> nursing",
    "healthy, short, long, early, remission, cancer, heart, stroke, home, nursing -> dead",
]


def geometry(model):
    return lay_out(msm.diagram(model)._picture)


def crossings(drawn):
    """Count where one line passes from one side of another to the other, on sampled splines."""
    u = np.linspace(0, 1, 24)[:, None]
    bezier = np.hstack([(1 - u) ** 3, 3 * u * (1 - u) ** 2, 3 * u**2 * (1 - u), u**3])
    lines = [bezier @ np.array(route.spline) @ [1, 1j] for route in drawn.routes]

    def straddles(a, b):
        side = (np.diff(a).conj()[:, None] * (b - a[:-1, None])).imag > 0
        return side[:, 1:] != side[:, :-1]

    return sum((straddles(a, b) & straddles(b, a).T).sum() for a, b in combinations(lines, 2))


def apart(a, b):
    return 2 * abs(a.x - b.x) > a.width + b.width or 2 * abs(a.y - b.y) > a.height + b.height


def inside(a, b):
    return 2 * abs(a.x - b.x) < b.width - a.width and 2 * abs(a.y - b.y) < b.height - a.height


def check(model, max_crossings):
    drawn = geometry(model)
    labels = [route.label for route in drawn.routes]
    assert crossings(drawn) <= max_crossings
    assert all(apart(a, b) for a, b in combinations([*drawn.nodes, *labels], 2))
    for group in drawn.groups:
        assert all(inside(label, group.box) or apart(label, group.box) for label in labels)
        for k, node in enumerate(drawn.nodes):
            assert (inside if k in group.members else apart)(node, group.box)
    page = re.search(r'^\tbb="(.*?)"', msm.diagram(model).dot(), re.MULTILINE)[1]
    left, bottom, right, top = map(float, page.split(","))
    assert right - left >= top - bottom
    return drawn


@pytest.mark.parametrize("file", LIBRARY, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_library_diagrams_are_wide_with_no_crossing_or_overlap(file):
    check(msm.load(file), 0)


def test_twelve_states_share_one_arrow_to_dead_and_keep_every_rate():
    model = msm.Model(transitions={move: f"rate_{k}" for k, move in enumerate(TWELVE)})
    drawn = check(model, 2)
    states = list(model.states)
    shown = {(states[k], states[r.arrow.target]) for r in drawn.routes for k in r.sources}
    assert shown == set(model.transitions)
    assert [len(route.sources) for route in drawn.routes if len(route.sources) > 1] == [10]
    assert drawn.nodes[0].x == min(drawn.nodes[k].x for k in drawn.groups[0].members)


@pytest.mark.parametrize("seed", range(2))
def test_branching_illnesses_with_recovery_hardly_cross(seed):
    draw = random.Random(seed)
    moves = {f"s{draw.randrange(k)} -> s{k}": "onset" for k in range(1, 9)}
    moves |= {" -> ".join(move.split(" -> ")[::-1]): "recovery" for move in list(moves)[:3]}
    moves |= {f"s{k} -> dead": f"{k + 1} * mortality" for k in range(9)}
    check(msm.Model(transitions=moves), 0)


def test_a_shared_exit_says_which_rate_is_whose(care):
    (shared,) = [route for route in geometry(care).routes if len(route.sources) > 1]
    lines = [line.text for line in shared.arrow.text]
    assert ("from Mild impairment:", "1.5 × mortality") in pairwise(lines)
    assert lines[lines.index("from each:") + 1].startswith("death: 10,000")


def test_a_pair_of_arrows_is_parallel(disability):
    routes = {(r.arrow.source, r.arrow.target): r.spline for r in geometry(disability).routes}
    gaps = np.array(routes[0, 1]) - np.array(routes[1, 0])[::-1]
    assert gaps == pytest.approx(np.tile(gaps[0], (4, 1)))


def test_the_layout_is_found_again_without_its_caches(care):
    first = msm.diagram(care).dot()
    lay_out.cache_clear()
    place.cache_clear()
    assert msm.diagram(care).dot() == first


def test_the_svg_has_the_classes_of_graphviz(care):
    classes = [each.get("class") for each in ElementTree.fromstring(msm.diagram(care).svg()).iter()]
    assert [classes.count(name) for name in ("graph", "node", "edge", "cluster")] == [1, 5, 9, 2]


def arranged(**keys):
    return msm.Model(transitions={"a -> b": 1, "b -> c": 2, "a -> d": 3}, diagram=keys)


@pytest.mark.parametrize("unit", [1, 100])
def test_positions_are_kept_and_other_states_placed_around(unit):
    model = arranged(positions={"a": [2 * unit, 0], "b": [0, 0], "c": [0, unit]})
    a, b, c, _ = check(model, 0).nodes
    assert (a.y, b.x) == (b.y, c.x) and b.x < a.x and c.y < b.y


def test_groups_are_boxed_with_their_headings():
    model = arranged(groups={"<Ill> & co": ["b", "c"], "Late": "c"})
    assert [group.members for group in check(model, 0).groups] == [(2,), (1, 2)]
    assert "<Ill> & co" in "".join(ElementTree.fromstring(msm.diagram(model).svg()).itertext())


@pytest.mark.parametrize("name", ["saved.yaml", "saved.json"])
def test_the_arrangement_is_saved_and_extended(tmp_path, name):
    model = arranged(positions={"a": [0, 0.5], "b": [1, 0]}, groups={"Ill": ["b", "c"], "x": "d"})
    msm.save(model, tmp_path / name)
    (tmp_path / "top.yaml").write_text(f"extends: {name}")
    assert msm.diagram(msm.load(tmp_path / "top.yaml")).dot() == msm.diagram(model).dot()
    assert "cluster_group" not in msm.diagram(model, basis={"diagram": None}).dot()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (dict(positions={"e": [0, 0]}), "`diagram` names 'e'"),
        (dict(positions={"a": [0, 0], "b": [0, 0]}), "'a' and 'b' have the same position"),
        (dict(groups={"x": ["a", "b"], "y": ["b", "c"]}), "'x' and 'y' share 'b'"),
        (
            dict(groups={"x": ["a", "c"]}, positions={"a": [0, 0], "b": [1, 0], "c": [2, 0]}),
            "'x' cannot be boxed without 'b'",
        ),
    ],
)
def test_an_impossible_arrangement_is_refused(keys, words):
    with pytest.raises(msm.ModelError, match=words):
        msm.diagram(arranged(**keys)).dot()
