"""Read YAML 1.2 into plain data with line numbers, and explain syntax errors. Keys are text."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.events import (
    AliasEvent,
    CollectionEndEvent,
    DocumentStartEvent,
    MappingStartEvent,
    ScalarEvent,
)
from ruamel.yaml.reader import ReaderError

from msm.errors import FileError, Place, suggest
from msm.io.syntax import commas
from msm.io.syntax.document import (
    KeyPath,
    Node,
    check_nesting,
    mapping,
    resolve_scalar,
    sequence,
)

MAX_ALIASED = 100_000  # values that aliases may add to a file
_CHARACTERS_PER_VALUE = 20  # a long text counts as several values

_TEXT_TAG = "tag:yaml.org,2002:str"
_COLON = re.compile(r"\s*:")

_QUOTE = "If a value holds a colon or starts with a sign or a quotation mark, put it all in quotes."


def read_yaml(
    text: str, file: str, is_name: Callable[[KeyPath], bool] = lambda key_path: False
) -> Node:
    """Return the file's one document. Where `is_name` holds, a word like 01 or true stays text."""
    reader = _Reader(_normalise_spaces(text), file, is_name)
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
    """Builds nodes from the YAML parser's events."""

    def __init__(self, text: str, file: str, is_name: Callable[[KeyPath], bool]) -> None:
        self.text, self.file, self.is_name = text, file, is_name
        self.events = _parse_events(text, file)
        self.anchors: dict[str, Node] = {}
        self.aliased = 0

    def place(self, event: Any) -> Place:
        """Return the file and line at which an event starts."""
        return Place(self.file, event.start_mark.line + 1)

    def span(self, event: Any) -> commas.Span:
        """Return where an event starts and ends in the text."""
        return commas.Span(event.start_mark.index, event.end_mark.index, self.place(event))

    def node(self, event: Any, key_path: KeyPath, is_key: bool = False) -> Node:
        """Build the value that starts at `event`, and record any anchor on it."""
        place = self.place(event)
        check_nesting(len(key_path), place)
        if isinstance(event, AliasEvent):
            return self.alias(event.anchor, place)
        if event.tag is not None and not (
            isinstance(event, ScalarEvent) and event.tag == _TEXT_TAG
        ):
            cause = "a model file holds plain data, so it cannot have a tag that starts with `!`"
            raise FileError(cause, place, "Remove the tag, or put the value in quotes.")
        if isinstance(event, ScalarEvent):
            value = event.value if is_key else self.scalar(event, key_path)
            node = Node(value, place, 1 + len(event.value) // _CHARACTERS_PER_VALUE)
        elif isinstance(event, MappingStartEvent):
            node = self.mapping(event, key_path)
        else:
            node = self.sequence(event, key_path)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def scalar(self, event: Any, key_path: KeyPath) -> Any:
        """Return a scalar's value. Refuse a number with a comma in it."""
        if not _is_unquoted(event):
            return event.value
        value = resolve_scalar(event.value)
        if value is not None and self.is_name(key_path):
            return event.value
        if commas.has_comma_in_number(event.value):
            cause = f"the number {event.value:.80} has a comma"
            fix = f"{commas.NUMBER_FIX} A list goes in square brackets, and text in quotes."
            raise FileError(cause, self.place(event), fix)
        return value

    def alias(self, anchor: str, place: Place) -> Node:
        """Return the node that an alias refers to, and count its size towards MAX_ALIASED."""
        if anchor not in self.anchors:
            fix = suggest(anchor, self.anchors, "If this is text, put it in quotes.")
            raise FileError(f"the alias *{anchor:.80} refers to no earlier value", place, fix)
        node = self.anchors[anchor]
        self.aliased += node.size
        if self.aliased > MAX_ALIASED:
            cause = f"the aliases expand to more than the limit of {MAX_ALIASED:,} values"
            raise FileError(cause, place, "Name shared formulas under `define`.")
        return node

    def sequence(self, start: Any, key_path: KeyPath) -> Node:
        """Build the list that begins at the event `start`."""
        items: list[Node] = []
        unquoted = []
        while not isinstance(event := next(self.events), CollectionEndEvent):
            items.append(self.node(event, (*key_path, len(items))))
            if _is_unquoted(event):
                unquoted.append(self.span(event))
        if start.flow_style and not self.is_name((*key_path, 0)):
            commas.check_list(self.text, unquoted)
        return sequence(items, self.place(start))

    def mapping(self, start: Any, key_path: KeyPath) -> Node:
        """Build the mapping that begins at the event `start`."""
        pairs: list[tuple[Node, Node]] = []
        merged: list[Node] = []
        before, owner = None, ""
        while not isinstance(event := next(self.events), CollectionEndEvent):
            is_word = isinstance(event, ScalarEvent | AliasEvent)
            key = self.node(event, key_path, is_key=True) if is_word else None
            if key is None or not isinstance(key.value, str):
                raise FileError("a key must be text", self.place(event), "Put it in quotes.")
            if start.flow_style and not _COLON.match(self.text, event.end_mark.index):
                raise commas.key_without_value(self.text, self.span(event), before, owner)
            value_event = next(self.events)
            item = self.node(value_event, (*key_path, key.value))
            if key.value == "<<" and _is_unquoted(event):
                merged += _mergeable(item, key.place)
            else:
                pairs.append((key, item))
            before = self.span(value_event) if _is_unquoted(value_event) else None
            owner = key.value
        return mapping(pairs, self.place(start), key_path, merged)


def _is_unquoted(event: Any) -> bool:
    return isinstance(event, ScalarEvent) and not event.style and event.tag is None


def _mergeable(node: Node, place: Place) -> list[Node]:
    """Return the mappings that a merge key brings in. The first to give a key wins."""
    parts = [node]
    if isinstance(node.value, list):
        share = node.size // max(len(node.value), 1) + 1
        parts = [
            Node(value, node.place.at(k), share, node.height) for k, value in enumerate(node.value)
        ]
    if not all(isinstance(part.value, dict) for part in parts):
        raise FileError("`<<` merges only mappings", place, "Write it as `<<: *name`.")
    return parts


def _normalise_spaces(text: str) -> str:
    """Replace no-break spaces, and tabs other than those that indent, by spaces."""
    lines = []
    for line in text.replace("\xa0", " ").split("\n"):
        content = line.lstrip(" \t")
        indent = len(line) - len(content) if content and not content.startswith("#") else 0
        lines.append(line[:indent] + line[indent:].replace("\t", " "))
    return "\n".join(lines)


def _parse_events(text: str, file: str) -> Iterator[Any]:
    """Yield the parser's events. The YAML library never constructs an object from them."""
    try:
        yield from YAML(typ="safe", pure=True).parse(text)
    except ReaderError as error:
        place = Place(file, text.count("\n", 0, error.position) + 1)
        cause = f"the line holds the control character U+{error.character:04X}"
        raise FileError(cause, place, "Delete it.") from None
    except MarkedYAMLError as error:
        raise _syntax_error(error, text.split("\n"), file) from None
    except (AssertionError, ValueError, OverflowError) as error:  # a bad directive or escape
        raise FileError(f"cannot read the YAML: {error}", Place(file)) from None


def _syntax_error(error: Any, lines: list[str], file: str) -> FileError:
    """Convert the parser's error to one that names the likely line, cause and fix."""
    problem, context = error.problem or "", error.context or ""
    problem_line = min(error.problem_mark.line, len(lines) - 1)
    context_line = (
        min(error.context_mark.line, problem_line) if error.context_mark else problem_line
    )

    def at(line: int, cause: str, fix: str) -> FileError:
        return FileError(cause, Place(file, line + 1), fix)

    if "flow" not in context and re.match(r" *\t", lines[problem_line]):
        return at(problem_line, "the line is indented with a tab", "Indent with spaces.")
    if "escape" in problem:
        fix = "Use forward slashes in a path, or single quotes."
        return at(
            problem_line, "a backslash inside double quotes has a special meaning in YAML", fix
        )
    if "quoted scalar" in context:
        return at(context_line, "a quotation mark is never closed", "Close it.")
    if context.endswith(("flow mapping", "flow sequence")):
        opening, closing = "{}" if "mapping" in context else "[]"
        cause = f"the '{opening}' is not closed, or a comma is missing inside it"
        fix = f"Put commas between its entries and end it with '{closing}'. {_QUOTE}"
        return at(context_line, cause, fix)
    previous = next(
        (k for k in range(problem_line - 1, -1, -1) if _content(lines[k])), problem_line
    )
    for line in (context_line if "simple key" in context else problem_line, previous):
        if re.match(r"\s*[^\s:\"'{\[][^:]*:[^\s:]+[^:]*$", _content(lines[line])):
            return at(line, "there is no space after the colon", "Write `key: value`.")
    if "simple key" in context:
        return at(context_line, "the line has no colon", "Write `key: value`.")
    if "mapping values" in problem:
        if ":" not in _content(lines[previous]) and previous != problem_line:
            return at(previous, "the line has no colon", "Write `key: value`.")
        if _content(lines[problem_line]).count(": ") > 1:
            return at(problem_line, "the line has a second colon", _QUOTE)
    starts_line = not lines[problem_line][: error.problem_mark.column].strip()
    if "mapping values" in problem or ("block end" in problem and starts_line):
        fix = "Indent the entries of one section by the same number of spaces."
        return at(problem_line, "the line does not line up with those above it", fix)
    return at(
        problem_line, f"cannot read the YAML at column {error.problem_mark.column + 1}", _QUOTE
    )


def _content(line: str) -> str:
    """Return a line without its comment."""
    return re.split(r"(?:^|\s)#", line[:500], maxsplit=1)[0].rstrip()
