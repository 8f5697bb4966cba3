"""A model file being edited: its text, the edits to undo, and saving."""

from __future__ import annotations

import codecs
import os
import shutil
import tempfile
import tomllib
import warnings
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

import msm
from msm.design.document import SECTIONS, TOP, TOP_KEYS, Document, arrows, parse_value
from msm.design.folder import LIBRARY, MAX_BYTES, MODEL_SUFFIXES, Decode, Folder

_DOWNLOAD = "Nothing was saved. To keep your edits, choose Model under Download."


def library_names() -> list[str]:
    """Return the names of the library's products, in the order of its index."""
    index = tomllib.loads((LIBRARY / "index.toml").read_text("utf-8"))
    return [name for group in index.values() for name in group.get("products", ())]


class Draft:
    """The text of a YAML or JSON model file, which need not exist until `save`.

    An edit that cannot be made raises MsmError, and changes nothing. `warnings` holds any doubt
    about how the file was decoded.
    """

    def __init__(self, path: str | os.PathLike[str], decode: Decode) -> None:
        self.path = Path(os.path.realpath(os.path.expanduser(path)))
        if self.path.suffix.lower() == ".py":
            cause = f"'{path}' is Python, which is never run here"
            raise msm.FileError(cause, fix="Write its model to YAML with `msm.save`.")
        if self.path.suffix.lower() not in MODEL_SUFFIXES:
            fix = "Its name must end in .yaml, .yml or .json."
            raise msm.FileError(f"'{path}' is not a model file", fix=fix)
        if not self.path.parent.is_dir():
            cause = f"the folder '{self.path.parent}' does not exist"
            raise msm.FileError(cause, fix="Create it first.")
        self._on_disk = self._read()
        data = self._on_disk or b""
        with warnings.catch_warnings(record=True, action="always") as caught:
            self.text = self.saved_text = decode(data, self.path.name)
        self.warnings = [str(warning.message) for warning in caught or ()]
        self._encoding = _encoding(data)
        self._newline = "\r\n" if b"\r\n" in data.replace(b"\0", b"") else "\n"
        self.folder = Folder(self.path, decode)
        self._history: list[str] = []

    @property
    def is_new(self) -> bool:
        """Return whether the file has yet to be made."""
        return self._on_disk is None

    @property
    def is_changed(self) -> bool:
        """Return whether the text differs from that last saved."""
        return self.text != self.saved_text

    def set_text(self, text: str) -> None:
        """Replace the whole text, as one step to undo."""
        if len(text) > MAX_BYTES:
            raise msm.FileError(f"the text is longer than the limit of {MAX_BYTES:,} characters")
        if (text := text.replace("\r\n", "\n")) != self.text:
            self._history.append(self.text)
            self.text = text

    def undo(self) -> None:
        """Take back the last edit, if there is one."""
        if self._history:
            self.text = self._history.pop()

    def set_entry(self, section: str, key: str, value_text: str) -> None:
        """Add or change an entry. `value_text` is YAML, and for a state it is the label, if any."""
        if section == TOP and not value_text.strip():
            return self.remove_entry(section, key)
        key, document = _checked_key(section, key), self._document(self.text)
        value = parse_value(value_text)
        if section == "states" and not document.keys.get("states") and self._has_graph(document):
            for state in self._load(self.text).states:  # so that the first stays first
                document.set("states", state, None)
        if section != "states" and value is None:
            raise msm.ModelError(f"'{key}' has no value", fix="Give it one, or remove it.")
        for each in arrows(key) if section == "transitions" else [key]:
            document.set(section, each, value)
        self.set_text(document.text())

    def remove_entry(self, section: str, key: str) -> None:
        """Remove an entry, by `null` if it is inherited. A state takes its arrows and flows."""
        key = _checked_key(section, key)
        if section == "states":
            self.set_text(self._without_state(key))
        else:
            self.set_text(self._without(self.text, section, key))

    def start_from(self, library_name: str) -> None:
        """Replace the text by a library product, with its layers resolved into the one file."""
        if library_name not in library_names():
            cause = f"the library has no product '{library_name:.100}'"
            raise msm.MsmError(cause, fix="`msm new` lists what it has.")
        source = LIBRARY / "products" / f"{library_name}.yaml"
        with tempfile.TemporaryDirectory() as folder:
            msm.save(msm.load(source), file := Path(folder, self.path.name))
            text = file.read_text("utf-8-sig")
        lines = source.read_text("utf-8").splitlines(keepends=True)
        heading = "".join(takewhile(lambda line: line.startswith("#"), lines))
        self.set_text(text if self._is_json else heading + text)

    def save(self) -> None:
        """Write the text to the file, whole or not at all, unless the file has changed on disk."""
        name = self.path.name
        if self._read() != self._on_disk:
            raise msm.FileError(f"'{name}' has changed on disk", fix=_DOWNLOAD)
        if self._on_disk is not None:
            if any(map(self.path.samefile, self.folder.files_named(self.text))):
                raise msm.FileError(f"the model extends '{name}', so it is not overwritten")
            if not os.access(self.path, os.W_OK):
                raise msm.FileError(f"'{name}' is read-only", fix=_DOWNLOAD)
        data = self.as_bytes()
        file = self.path.with_name(f".msm-{os.urandom(8).hex()}")
        try:
            with file.open("xb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            if self._on_disk is not None:
                shutil.copymode(self.path, file)
            os.replace(file, self.path)
        except OSError as error:
            with suppress(OSError):
                file.unlink()
            cause = f"cannot write in '{file.parent}': {str(error.strerror or error).lower()}"
            raise msm.FileError(cause, fix=_DOWNLOAD) from None
        self._on_disk, self.saved_text = data, self.text

    def as_bytes(self) -> bytes:
        """Return the text as it would be saved."""
        text = self.text.replace("\n", self._newline)
        return text.encode(self._encoding, "backslashreplace")

    @property
    def _is_json(self) -> bool:
        return self.path.suffix.lower() == ".json"

    @staticmethod
    def _has_graph(document: Document) -> bool:
        return any(document.keys.get(key) for key in ("transitions", "extends", "lives"))

    def _document(self, text: str) -> Document:
        return Document(text, self._is_json)

    def _load(self, text: str) -> msm.Model:
        with warnings.catch_warnings(action="ignore", category=msm.MsmWarning):
            return self.folder.load(text)

    def _read(self) -> bytes | None:
        """Return what is on disk now, or None if there is no file."""
        if not self.path.exists():
            return None
        if not self.path.is_file() or self.path.stat().st_size > MAX_BYTES:
            raise msm.FileError(f"'{self.path}' is not a file of at most {MAX_BYTES:,} bytes")
        try:
            return self.path.read_bytes()
        except OSError as error:
            raise msm.FileError(f"cannot read '{self.path}': {error.strerror}") from None

    def _without(self, text: str, section: str, key: str) -> str:
        """Return `text` without an entry, whether it is the file's own, inherited or both."""
        document = self._document(text)
        if section == "transitions" and not document.remove(section, key):
            key = arrows(key)[0]
        document.remove(section, key)
        if key in self._inherited(document, section):
            document.set(section, key, None)
        return document.text()

    def _inherited(self, document: Document, section: str) -> Any:
        """Return the entries of a section that the model has from other files."""
        layers = {k: v for k, v in document.keys.items() if k in ("extends", "lives", "dependence")}
        if not layers.get("extends") and not isinstance(layers.get("lives"), dict):
            return ()
        bare = self._document("")
        bare.keys.update(layers)
        try:
            model = self._load(bare.text())
        except msm.MsmError:  # the layers need this file, as a rider does
            model = self._load(document.text())
        keys = self.folder.resolved_keys(model)
        return keys if section == TOP else keys.get(section, ())

    def _without_state(self, state: str) -> str:
        """Return the text without a state, its arrows and events, and what only they pay."""
        model, text = self._load(self.text), self.text
        if state not in model.states:
            raise msm.ModelError(f"there is no state '{state}'")
        keys = self.folder.resolved_keys(model)
        edges = dict(zip(keys.get("transitions", ()), model.transitions, strict=True))
        gone = [arrow for arrow, edge in edges.items() if state in edge]
        for arrow in gone:
            text = self._without(text, "transitions", arrow)
        lost = {
            "state": {state},
            "transition": {*gone, f"any -> {state}", f"{state} -> any"},
            "event": {name for name, event in model.events.items() if event.state == (state,)},
        }
        for section in ("cashflows", "events"):
            for name, entry in keys.get(section, {}).items():
                if not (rest := _without_places(entry, lost)).keys() & lost.keys():
                    text = self._without(text, section, name)
                elif rest != entry:
                    document = self._document(text)
                    document.set(section, name, rest)
                    text = document.text()
        document = self._document(text)
        document.remove("states", state)
        try:
            left = self._load(text := document.text()).states
        except msm.MsmError as error:
            raise msm.ModelError(f"'{state}' is still needed: {error}") from None
        if state in left:
            cause = f"'{state}' comes from another file, so it cannot be removed here"
            raise msm.ModelError(cause, fix="Remove the arrows into it instead.")
        return text


def _without_places(entry: dict[str, Any], lost: dict[str, set[str]]) -> dict[str, Any]:
    """Return an entry's keys without the `lost` names, and without any key that then has none."""
    rest = dict(entry)
    for key in entry.keys() & lost.keys():
        old = entry[key] if isinstance(entry[key], list) else [entry[key]]
        if not (kept := [each for each in old if each not in lost[key]]):
            del rest[key]
        elif kept != old:
            rest[key] = kept
    return rest


def _checked_key(section: str, key: str) -> str:
    if section not in SECTIONS and not (section == TOP and key in TOP_KEYS):
        fix = f"Choose from: {', '.join(SECTIONS)}."
        raise msm.ModelError(f"there is no section '{section}' to edit", fix=fix)
    if not key.strip():
        raise msm.ModelError("the name is empty")
    return key.strip()


def _encoding(data: bytes) -> str:
    """Return the encoding to save in. A file in a code page, which was guessed, becomes UTF-8."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if b"\0" in data:
        return "utf-16"
    is_utf8 = data.decode(errors="ignore").encode() == data
    return "utf-8" if is_utf8 and not data.startswith(codecs.BOM_UTF8) else "utf-8-sig"
