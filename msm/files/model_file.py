"""Parse and validate the text of one model file."""

from __future__ import annotations

from typing import Any

from msm.errors import FileError, Place
from msm.files.schema import EDITOR_KEY, ModelFile
from msm.io.paths import extension
from msm.io.syntax.document import KeyPath, Node
from msm.io.syntax.json_reader import read_json
from msm.schema.keys import FORMAT
from msm.schema.validate import validate


def read_keys(text: str, file: str) -> tuple[ModelFile, Place]:
    """Return the validated keys of a YAML or JSON model file, and where each was written."""
    document = _read(text, file)
    place = Place(file, None, document.place.inner)
    start = "A model file has keys such as `states:` and `transitions:`, each starting a line."
    if document.value is None:
        raise FileError("the file is empty", place, start)
    if not isinstance(document.value, dict):
        shown = "a list" if isinstance(document.value, list) else f"{document.value!r:.60}"
        raise FileError(f"expected `key: value` lines, but found {shown}", document.place, start)
    data = {key: value for key, value in document.value.items() if key != EDITOR_KEY}
    # Ahead of the other keys, since a newer format may have some that are unknown here.
    _check_format(data.get("format", FORMAT), place.at("format"))
    return validate(ModelFile, data, place), place


def _read(text: str, file: str) -> Node:
    if extension(file) == ".json":
        return read_json(text, file)
    from msm.io.syntax.yaml_reader import read_yaml

    return read_yaml(text, file, _is_name)


def _is_name(key_path: KeyPath) -> bool:
    """Return whether the value here is a name or a label, so that `01` and `1.10` stay as typed."""
    match key_path[2:] if key_path[:1] in (("bases",), ("lives",)) else key_path:
        case (
            ("name" | "description",)
            | ("dead", *_)
            | ("states", *_)
            | ("cashflows" | "events" | "stress", _, "state" | "event", *_)
        ):
            return True
        case ("funds" | "accumulators", _, "state" | "event", *_) | ("fields", _, "values", *_):
            return True
        case ("accumulators", _, "reset", "state" | "event", *_) | ("values", _, _, *_):
            return True
        case ("accumulators", _, "adds", _, "state" | "event", *_):
            return True
    return False


def _check_format(version: Any, place: Place) -> None:
    if str(version) in (f"{FORMAT}", f"{FORMAT}.0"):
        return
    if isinstance(version, int | float) and version > FORMAT:
        cause = f"the file has format {version}, but this version of msm reads format {FORMAT}"
        raise FileError(cause, place, "Upgrade msm.")
    raise FileError(f"there is no format {version!r:.60}", place, f"Write `format: {FORMAT}`.")
