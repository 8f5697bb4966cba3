"""Merge the transitions by which most states leave, such as death, into one arrow."""

from __future__ import annotations

from dataclasses import replace

from msm.render.diagram.captions import CaptionPrinter
from msm.render.diagram.picture import Arrow, Picture, Text, wrap
from msm.render.diagram.routing import Enclosure

_MIN_SOURCES, _MIN_STATES = 3, 5
_EMS = 26


def shared_exits(picture: Picture) -> list[Enclosure]:
    """Return the boxes around states that share an exit. Any two are nested or apart."""
    import networkx as nx

    if len(picture.nodes) < _MIN_STATES:
        return []
    network = nx.DiGraph([(arrow.source, arrow.target) for arrow in picture.arrows])
    boxes: dict[tuple[int, ...], tuple[Arrow, ...]] = {}
    for target in sorted(network, key=lambda state: (-network.in_degree(state), state)):
        arrows = [arrow for arrow in picture.arrows if arrow.target == target]
        sources = {arrow.source for arrow in arrows}
        if network.out_degree(target) or len(sources) < _MIN_SOURCES:
            continue
        is_common = 2 * len(sources) > len(nx.ancestors(network, target))
        is_alike = len({(arrow.dashed, arrow.dashed_label) for arrow in arrows}) == 1
        fits = all(sources <= set(other) or sources.isdisjoint(other) for other in boxes)
        if is_common and is_alike and fits:
            members = tuple(sorted(sources))
            is_inner = any(sources < set(other) for other in boxes)
            merged = replace(arrows[0], text=_merged_text(picture, arrows, is_inner))
            boxes[members] = (*boxes.get(members, ()), merged)
    return [Enclosure(members, exits=exits) for members, exits in boxes.items()]


def _merged_text(picture: Picture, arrows: list[Arrow], is_inner: bool) -> Text:
    """List each different label under the states that it is for, and then what all end with."""
    sources: dict[Text, list[str]] = {}
    for arrow in arrows:
        sources.setdefault(arrow.text, []).append(picture.nodes[arrow.source].short)
    if len(sources) == 1 and not is_inner:  # "the box" could be taken for the outer one
        return _heading("from each state in the box") + arrows[0].text if arrows[0].text else ()
    parts = [(f"from {', '.join(names)}", text) for text, names in sources.items()]
    return listed(parts, "from each", keep_empty=False)


def listed(parts: list[tuple[str, Text]], each: str, keep_empty: bool = True) -> Text:
    """Return texts under their headings, and then what they all end with, under `each`."""
    # A line that is indented continues the one before, so the common ending cannot start there.
    first = parts[0][1]
    endings = (first[k:] for k in range(1, len(first)) if not first[k].text.startswith("\xa0"))
    shared = (e for e in endings if all(text[-len(e) :] == e for _, text in parts))
    common = next(shared, ()) if len(parts) > 1 else ()
    merged: Text = ()
    for heading, text in parts:
        if own := text[: len(text) - len(common)]:
            merged += _heading(heading) + own
        elif keep_empty:
            merged += _heading(heading, "")
    if common:
        merged += _heading(each) + common
    return tuple(replace(line, left=True) for line in merged)


def _heading(words: str, mark: str = ":") -> Text:
    return wrap(CaptionPrinter().words(words + mark), _EMS, size=8, bold=True, left=True)
