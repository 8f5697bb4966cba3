"""Reads YAML 1.2 into plain data with line numbers. Keys are always text."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

from ruamel.yaml.events import (
    AliasEvent,
    CollectionEndEvent,
    DocumentStartEvent,
    MappingStartEvent,
    ScalarEvent,
)

from msm.errors import FileError, Place, suggest
from msm.files.syntax import commas
from msm.files.syntax.document import Node, Trail, check_nesting, mapping, sequence
from msm.files.syntax.scalars import resolve
from msm.files.syntax.yaml_syntax import events, plain_spaces

MAX_ALIASED = 100_000  # values that aliases may add to a file
_CHARACTERS_PER_VALUE = 20  # a long text counts as several values

_TEXT_TAG = "tag:yaml.org,2002:str"
_COLON = re.compile(r"\s*:")


def read_yaml(text: str, file: str, is_name: Callable[[Trail], bool] = lambda trail: False) -> Node:
    """The file's one document. Where `is_name` holds, a word such as 01 or true stays text."""
    reader = _Reader(plain_spaces(text), file, is_name)
    document = Node(None, Place(file))
    for event in reader.events:
        if isinstance(event, DocumentStartEvent):
            node = reader.node(next(reader.events), ())
            if node.value is None:
                continue
            if document.value is not None:
                fix = "Remove the `---` line, or use two files and `extends`."
                raise FileError("a second document starts here", reader.place(event), fix)
            document = node
    return document


class _Reader:
    def __init__(self, text: str, file: str, is_name: Callable[[Trail], bool]) -> None:
        self.text, self.file, self.is_name = text, file, is_name
        self.events = events(text, file)
        self.anchors: dict[str, Node] = {}
        self.aliased = 0

    def place(self, event: Any) -> Place:
        return Place(self.file, event.start_mark.line + 1)

    def span(self, event: Any) -> commas.Span:
        return commas.Span(event.start_mark.index, event.end_mark.index, self.place(event))

    def node(self, event: Any, trail: Trail, is_key: bool = False) -> Node:
        place = self.place(event)
        check_nesting(len(trail), place)
        if isinstance(event, AliasEvent):
            return self.alias(event.anchor, place)
        if event.tag is not None and not (
            isinstance(event, ScalarEvent) and event.tag == _TEXT_TAG
        ):
            cause = "a model file holds plain data, so it cannot have a tag that starts with `!`"
            raise FileError(cause, place, "Remove the tag, or put the value in quotes.")
        if isinstance(event, ScalarEvent):
            value = event.value if is_key else self.scalar(event, trail)
            node = Node(value, place, 1 + len(event.value) // _CHARACTERS_PER_VALUE)
        elif isinstance(event, MappingStartEvent):
            node = self.mapping(event, trail)
        else:
            node = self.sequence(event, trail)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def scalar(self, event: Any, trail: Trail) -> Any:
        if not _is_unquoted(event):
            return event.value
        value = resolve(event.value)
        if value is not None and self.is_name(trail):
            return event.value
        if commas.has_comma_in_number(event.value):
            cause = f"the number {event.value:.80} has a comma"
            fix = f"{commas.NUMBER_FIX} A list goes in square brackets, and text in quotes."
            raise FileError(cause, self.place(event), fix)
        return value

    def alias(self, anchor: str, place: Place) -> Node:
        if anchor not in self.anchors:
            fix = suggest(anchor, self.anchors, "If this is text, put it in quotes.")
            raise FileError(f"no value marked &{anchor:.80} ends above this alias", place, fix)
        node = self.anchors[anchor]
        self.aliased += node.size
        if self.aliased > MAX_ALIASED:
            cause = f"the aliases expand to more than the limit of {MAX_ALIASED:,} values"
            raise FileError(cause, place, "Name shared formulas under `define`.")
        return node

    def sequence(self, start: Any, trail: Trail) -> Node:
        items: list[Node] = []
        unquoted = []
        while not isinstance(event := next(self.events), CollectionEndEvent):
            items.append(self.node(event, (*trail, len(items))))
            if _is_unquoted(event):
                unquoted.append(self.span(event))
        if start.flow_style and not self.is_name((*trail, 0)):
            commas.check_list(self.text, unquoted)
        return sequence(items, self.place(start))

    def mapping(self, start: Any, trail: Trail) -> Node:
        pairs: list[tuple[Node, Node]] = []
        merged: list[Node] = []
        before, owner = None, ""
        while not isinstance(event := next(self.events), CollectionEndEvent):
            is_word = isinstance(event, ScalarEvent | AliasEvent)
            key = self.node(event, trail, is_key=True) if is_word else None
            if key is None or not isinstance(key.value, str):
                raise FileError("a key must be text", self.place(event), "Put it in quotes.")
            if start.flow_style and not _COLON.match(self.text, event.end_mark.index):
                raise commas.key_without_value(self.text, self.span(event), before, owner)
            value_event = next(self.events)
            item = self.node(value_event, (*trail, key.value))
            if key.value == "<<" and _is_unquoted(event):
                merged += _mergeable(item, key.place)
            else:
                pairs.append((key, item))
            before = self.span(value_event) if _is_unquoted(value_event) else None
            owner = key.value
        return mapping(pairs, self.place(start), trail, merged)


def _is_unquoted(event: Any) -> bool:
    return isinstance(event, ScalarEvent) and not event.style and event.tag is None


def _mergeable(node: Node, place: Place) -> list[Node]:
    """The mappings that a merge key brings in. The first to give a key wins."""
    parts = [node]
    if isinstance(node.value, list):
        share = node.size // max(len(node.value), 1) + 1
        parts = [
            Node(value, node.place.at(k), share, node.height) for k, value in enumerate(node.value)
        ]
    if not all(isinstance(part.value, dict) for part in parts):
        raise FileError("`<<` merges only mappings", place, "Write it as `<<: *name`.")
    return parts
