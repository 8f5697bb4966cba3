"""Turns YAML text into parser events, and the parser's complaints into advice."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.reader import ReaderError

from msm.errors import FileError, Place

_QUOTE = "If a value holds a colon or starts with a sign or a quotation mark, put it all in quotes."


def plain_spaces(text: str) -> str:
    """The text with spaces for no-break spaces, and for tabs other than those that indent."""
    lines = []
    for line in text.replace("\xa0", " ").split("\n"):
        content = line.lstrip(" \t")
        indent = len(line) - len(content) if content and not content.startswith("#") else 0
        lines.append(line[:indent] + line[indent:].replace("\t", " "))
    return "\n".join(lines)


def events(text: str, file: str) -> Iterator[Any]:
    """The parser's events. No object is ever constructed from them by the YAML library."""
    try:
        yield from YAML(typ="safe", pure=True).parse(text)
    except ReaderError as error:
        place = Place(file, text.count("\n", 0, error.position) + 1)
        cause = f"the line holds the control character U+{error.character:04X}"
        raise FileError(cause, place, "Delete it.") from None
    except MarkedYAMLError as error:
        raise _explained(error, text.split("\n"), file) from None
    except (AssertionError, ValueError, OverflowError) as error:  # a bad directive or escape
        raise FileError(f"cannot read the YAML: {error}", Place(file)) from None


def _explained(error: Any, lines: list[str], file: str) -> FileError:
    problem, context = error.problem or "", error.context or ""
    found = min(error.problem_mark.line, len(lines) - 1)
    began = min(error.context_mark.line, found) if error.context_mark else found

    def at(line: int, cause: str, fix: str) -> FileError:
        return FileError(cause, Place(file, line + 1), fix)

    if "flow" not in context and re.match(r" *\t", lines[found]):
        return at(found, "the line is indented with a tab", "Indent with spaces.")
    if "escape" in problem:
        fix = "Use forward slashes in a path, or single quotes."
        return at(found, "a backslash inside double quotes starts an escape", fix)
    if "quoted scalar" in context:
        return at(began, "a quotation mark is never closed", "Close it.")
    if context.endswith(("flow mapping", "flow sequence")):
        opening, closing = "{}" if "mapping" in context else "[]"
        cause = f"the '{opening}' is not closed, or a comma is missing inside it"
        fix = f"Put commas between its entries and end it with '{closing}'. {_QUOTE}"
        return at(began, cause, fix)
    previous = next((k for k in range(found - 1, -1, -1) if _content(lines[k])), found)
    for line in (began if "simple key" in context else found, previous):
        if re.match(r"\s*[^\s:\"'{\[][^:]*:[^\s:]+[^:]*$", _content(lines[line])):
            return at(line, "there is no space after the colon", "Write `key: value`.")
    if "simple key" in context:
        return at(began, "the line has no colon", "Write `key: value`.")
    if "mapping values" in problem:
        if ":" not in _content(lines[previous]) and previous != found:
            return at(previous, "the line has no colon", "Write `key: value`.")
        if _content(lines[found]).count(": ") > 1:
            return at(found, "the line has a second colon", _QUOTE)
    starts_line = not lines[found][: error.problem_mark.column].strip()
    if "mapping values" in problem or ("block end" in problem and starts_line):
        fix = "Indent the entries of one section by the same number of spaces."
        return at(found, "the line does not line up with those above it", fix)
    return at(found, f"cannot read the YAML at column {error.problem_mark.column + 1}", _QUOTE)


def _content(line: str) -> str:
    return re.split(r"(?:^|\s)#", line[:500], maxsplit=1)[0].rstrip()
