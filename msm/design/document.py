"""Change the entries of a model file's text, and keep its comments and order."""

from __future__ import annotations

import io
import json
import re
from difflib import SequenceMatcher
from typing import Any

from ruamel.yaml import YAML, CommentedMap, CommentedSeq, YAMLError

import msm

Entry = tuple[str, str]  # a section and a key

SECTIONS = ("states", "transitions", "events", "cashflows", "values", "policy", "define")
TOP = "top"  # stands for a section, for these keys at the top level of the file:
TOP_KEYS = ("term", "interest", "solve")
_COMMA = "\ue000"  # stands for a comma in `max(a, b)` or `1,000`, where YAML would split


class Document:
    """The text of a model file, parsed by ruamel.yaml for a round trip."""

    def __init__(self, text: str, is_json: bool = False) -> None:
        if not is_json:  # `msm.load` takes these for spaces, and ruamel.yaml does not
            text = re.sub(r"(?<=\S)[ \t]+", _tabs_as_spaces, text.replace("\xa0", " "))
        self._text, self._is_json = text, is_json
        self.keys = _parse(text if is_json else _masked(text), "the model's text")
        if self.keys is None:
            self.keys = CommentedMap()
        if not isinstance(self.keys, dict):
            raise msm.FileError("the model's text is not `key: value` lines")

    def text(self) -> str:
        """Return the text, with the changes made."""
        if self._is_json:
            text = json.dumps(self.keys, indent=2, ensure_ascii=False, default=str) + "\n"
            # YAML reads the two escapes of an emoji as two characters.
            text = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
            return text.replace(_COMMA, ",")
        return _with_comments(self._text, _dump(self.keys).replace(_COMMA, ","))

    def set(self, section: str, key: str, value: Any) -> None:
        """Give an entry its value, where it stands or else at the end of its section."""
        if section == TOP:
            _assign(self.keys, key, value)
            return
        if not self.keys.get(section):
            self.keys[section] = _flow([]) if section == "states" else CommentedMap()
        entries = self.keys[section]
        if section == "states" and isinstance(entries, list):
            if value is None:
                entries += [] if key in map(_name, entries) else [key]
                return
            entries = self.keys[section] = CommentedMap((name, None) for name in entries)
        if not isinstance(entries, dict):
            raise msm.FileError(f"`{section}` is not `key: value` lines", fix="Correct the text.")
        own = self._find(section, key)
        _assign(entries, key if own is None else own, value)

    def remove(self, section: str, key: str) -> bool:
        """Remove an entry from this file, and return whether it was there."""
        if section == TOP:
            return self.keys.pop(key, self) is not self
        entries = self.keys.get(section)
        if not isinstance(entries, dict | list) or (own := self._find(section, key)) is None:
            return False
        del entries[entries.index(own) if isinstance(entries, list) else own]
        if not entries:
            del self.keys[section]
        return True

    def entries_at(self, line: int) -> list[Entry]:
        """Return the section and key of each entry that is written on a line, counted from 1."""
        starts: list[tuple[int, str, str | None]] = []
        for section, entries in self.keys.items():
            at = self.keys.lc.key(section)[0]
            starts.append((at, TOP, section) if section in TOP_KEYS else (at, section, None))
            if section in SECTIONS and isinstance(entries, CommentedMap):
                starts += [(x[0], section, _name(k)) for k, x in (entries.lc.data or {}).items()]
        start = max((at for at, _, _ in starts if at < line), default=None)
        return [(section, key) for at, section, key in starts if at == start and key]

    def _find(self, section: str, key: str) -> Any:
        """Return this file's key for an entry. An arrow that it shares with others is split."""
        entries = self.keys[section]
        if section != "transitions":
            return next((own for own in entries if _name(own) == key), None)
        for position, own in enumerate(list(entries)):
            try:
                shared = arrows(_name(own))
            except msm.MsmError:
                shared = [_name(own)]
            if shared == [key]:
                return own
            if key in shared:
                value = entries.pop(own)
                for each in reversed(shared):
                    entries.insert(position, each, _copied(value))
                return key
        return None


def arrows(text: str) -> list[str]:
    """Return each transition that an arrow such as `a, b -> c` names, in its usual spelling."""
    edges = msm.Model(transitions={text: 0}).transitions
    return [" -> ".join(map(_state_in_arrow, edge)) for edge in edges]


def parse_value(text: str) -> Any:
    """Return the value that a field's YAML gives."""
    is_flow = text.lstrip().startswith(("{", "["))
    return _parse(_masked(text) if is_flow else text, "the value")


def value_text(value: Any) -> str:
    """Return plain data as one line of YAML, which `parse_value` reads back."""
    if isinstance(value, dict | list):
        return _dump(_flow(value)).strip()
    return "" if value is None else _dump([value]).strip().removeprefix("- ")


def _tabs_as_spaces(gap: re.Match[str]) -> str:
    return " " * len(gap[0])


def _state_in_arrow(name: str) -> str:
    is_plain = name != "any" and name == name.strip() and not re.search(r'^"|,|->|→', name)
    return name if is_plain else json.dumps(name, ensure_ascii=False)


def _name(key: Any) -> str:
    return (str(key) if isinstance(key, str) else value_text(key)).replace(_COMMA, ",")


def _assign(entries: Any, key: Any, value: Any) -> None:
    """Set a value. A mapping is changed key by key, which keeps its layout and comments."""
    old = entries.get(key)
    if not (isinstance(old, CommentedMap) and isinstance(value, dict)) or (
        old.anchor.value or old.merge
    ):
        entries[key] = value
        return
    for gone in [inner for inner in old if inner not in value]:
        del old[gone]
    for inner, item in value.items():
        _assign(old, inner, item)


def _copied(value: Any) -> Any:
    return _flow(value) if isinstance(value, dict | list) else value


def _flow(value: Any) -> Any:
    flow = CommentedMap(value) if isinstance(value, dict) else CommentedSeq(value)
    flow.fa.set_flow_style()
    return flow


def _masked(text: str) -> str:
    """Hide the commas within parentheses and within numbers."""
    while (hidden := re.sub(r"\(([^()\n]*)\)", _hide_group, text)) != text:
        text = hidden
    text = text.replace("\ue001", "(").replace("\ue002", ")")
    return re.sub(r"(?<=\d),(?=\d{3})", _COMMA, text)


def _hide_group(group: re.Match[str]) -> str:
    return f"\ue001{group[1].replace(',', _COMMA)}\ue002"


def _yaml() -> YAML:
    yaml = YAML()
    yaml.preserve_quotes, yaml.width = True, 1_000_000
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.representer.add_representer(
        type(None), lambda writer, _: writer.represent_scalar("tag:yaml.org,2002:null", "null")
    )
    return yaml


def _parse(text: str, subject: str) -> Any:
    try:
        return _yaml().load(text)
    except (YAMLError, ValueError, TypeError, RecursionError) as error:
        problem = getattr(error, "problem", None) or error
        raise msm.FileError(f"cannot read {subject} as YAML: {problem}") from None


def _dump(value: Any) -> str:
    _yaml().dump(value, stream := io.StringIO())
    return stream.getvalue()


def _with_comments(before: str, after: str) -> str:
    """Put back the lines of comment that ruamel.yaml drops with the entry above them."""
    old, new = before.splitlines(), after.splitlines()
    kept, lines = {line.strip() for line in new}, []
    for _, i, j, k, m in SequenceMatcher(None, old, new, autojunk=False).get_opcodes():
        lost = [x for x in old[i:j] if x.lstrip().startswith("#") and x.strip() not in kept]
        lines += lost + new[k:m] if i == 0 else new[k:m] + lost
    return "".join(f"{line}\n" for line in lines)
