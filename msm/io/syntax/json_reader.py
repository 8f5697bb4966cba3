"""Read JSON into plain data with line numbers."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator

from msm.errors import FileError, Place
from msm.io.syntax.commas import NUMBER_FIX
from msm.io.syntax.document import KeyPath, Node, check_nesting, mapping, parse_integer, sequence

_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"|[][{}\n]|[^][{}\s,:]+')
_DECODER = json.JSONDecoder(parse_int=parse_integer, strict=False)

Token = tuple[str, Place]


def read_json(text: str, file: str) -> Node:
    """Return the value of a JSON text, with the line of each part."""
    if not text.strip():
        return Node(None, Place(file))
    try:
        _DECODER.decode(text)  # checks the syntax, so that the walk below can trust it
    except json.JSONDecodeError as error:
        cause = f"cannot read the JSON at column {error.colno}: {error.msg.removesuffix(' at')}"
        raise FileError(cause, Place(file, error.lineno), _suggest_fix(text, error.pos)) from None
    except RecursionError:
        pass  # the walk reports the line at which the nesting passes its limit
    tokens = _tokens(text, file)
    return _node(next(tokens), tokens, ())


def _tokens(text: str, file: str) -> Iterator[Token]:
    line = 1
    for token in _TOKEN.finditer(text):
        if token[0] != "\n":
            yield token[0], Place(file, line)
        line += token[0].count("\n")


def _node(token: Token, rest: Iterator[Token], key_path: KeyPath) -> Node:
    """Build the value that starts at `token`, and consume its other tokens from `rest`."""
    word, place = token
    check_nesting(len(key_path), place)
    if word == "[":
        items: list[Node] = []
        while (token := next(rest))[0] != "]":
            items.append(_node(token, rest, (*key_path, len(items))))
        return sequence(items, place)
    if word == "{":
        pairs = []
        while (token := next(rest))[0] != "}":
            key = _node(token, rest, key_path)
            pairs.append((key, _node(next(rest), rest, (*key_path, key.value))))
        return mapping(pairs, place, key_path)
    return Node(_DECODER.decode(word), place)


def _suggest_fix(text: str, position: int) -> str:
    before, after = text[:position], text[position:]
    if re.search(r"[0-9],0?\Z", before[-3:]) and after[:1].isdigit():
        return NUMBER_FIX
    if re.match(r",\s*[]}]", before.rstrip()[-1:] + after) or re.match(r",\s*[]}]", after):
        return "Remove the comma before the closing bracket."
    if after.startswith(("#", "/")):
        return "JSON has no comments. Remove this one, or use YAML."
    if after.startswith("\\") or before.endswith("\\"):
        return "Write a path with forward slashes."
    if not after.strip():
        return "Close every bracket and brace."
    return "Put commas between entries, and double quotes round keys, formulas and other text."
