"""Write plain data as YAML, laid out as a person would write it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

from msm.io.syntax.commas import has_comma_in_number
from msm.io.syntax.document import resolve_scalar

WIDTH = 100
_LONGEST_KEY = 1000  # YAML wants a longer one marked with a question mark

_PLAIN = re.compile(r"(?:[\w(]|-[\w(.])[^:#]*(?<! )")
_OLD_BOOLEANS = {"yes", "no", "on", "off"}  # quoted for the sake of YAML 1.1 readers
_ONE_LINE = {"states", "policy", "interest"}


def write_yaml(data: Mapping[str, Any]) -> str:
    """Return YAML with a line for each entry of a section, its contents in braces if they fit."""
    return "".join(f"{line}\n" for line in _block(data, ""))


def _block(data: Mapping[str, Any], indent: str) -> Iterator[str]:
    """Yield the lines of a mapping in YAML's indented block style."""
    for key, value in data.items():
        head = f"{indent}{_scalar(key)}:"
        if len(head) > _LONGEST_KEY:
            yield f"{indent}? {_scalar(key)}"
            head = f"{indent}:"
        if _is_lines(value):
            yield f"{head} |"
            yield from (f"{indent}  {line}" for line in value.splitlines())
            continue
        if not isinstance(value, dict | list):
            yield f"{head} {_scalar(value)}"
            continue
        line = f"{head} {_flow(value)}"
        has_lines = isinstance(value, dict) and any(map(_is_lines, value.values()))
        if not value or (len(line) <= WIDTH and (indent or key in _ONE_LINE) and not has_lines):
            yield line
        elif isinstance(value, dict):
            yield head
            yield from _block(value, indent + "  ")
        else:
            yield head
            yield from (f"{indent}  - {_flow(item)}" for item in value)


def _is_lines(value: Any) -> bool:
    """Return whether a value is several whole lines, which a literal block holds unchanged."""
    if not isinstance(value, str) or value.count("\n") < 2 or not value.endswith("\n"):
        return False
    return all(x and x == x.strip() and x.isprintable() for x in value[:-1].split("\n"))


def _flow(value: Any) -> str:
    """Return a value in YAML's one-line flow style, with braces and brackets."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(k)}: {_flow(item)}" for k, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, str) and (
        re.search(r"[][{},?]", value) or value.count("(") != value.count(")")
    ):
        return _quoted(value)
    return _scalar(value)


def _scalar(value: Any) -> str:
    """Return a scalar as YAML, quoted only if it could be misread."""
    if value is None:
        return "null"
    if not isinstance(value, str):
        return repr(value).lower()
    is_plain = (
        _PLAIN.fullmatch(value)
        and value.isprintable()
        and isinstance(resolve_scalar(value), str)
        and value.lower() not in _OLD_BOOLEANS
        and not has_comma_in_number(value)
    )
    return value if is_plain else _quoted(value)


def _quoted(text: str) -> str:
    if text.isprintable() and re.search(r'["\\]', text):
        return "'" + text.replace("'", "''") + "'"
    return '"' + "".join(map(_escaped, text)) + '"'


def _escaped(character: str) -> str:
    if character == '"':
        return '\\"'
    if character.isprintable() and character != "\\":
        return character
    return character.encode("unicode_escape").decode()
