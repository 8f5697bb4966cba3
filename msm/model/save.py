"""Save a model as a YAML or JSON file."""

from __future__ import annotations

import json
import math
import numbers
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from msm.errors import FileError, ModelError, Place
from msm.io.atomic import write_text
from msm.io.code_pages import is_utf8
from msm.io.paths import FileName, PathLike, extension, file_name
from msm.io.syntax import EXTENSIONS, MAX_BYTES
from msm.io.syntax.yaml_writer import write_yaml
from msm.model.layer import SECTIONS, SETTINGS, Entry, Layer
from msm.model.model import Model, place_of, sources_of
from msm.model.table_choices import choices_of
from msm.rates.laws import Law
from msm.schema.arrows import arrow
from msm.schema.keys import FORMAT, CashFlow
from msm.schema.sources import Source, TableKeys
from msm.schema.values import Keys, shortest_form
from msm.tables.source import data_of

# The order of a file's keys. Any that is not listed goes between the two groups.
_FIRST = (
    "name",
    "description",
    "lives",
    "dead",
    "states",
    "transitions",
    "events",
    "keep_duration",
    "define",
    "fit",
    "tables",
)
_LAST = (
    "policy",
    "fields",
    "term",
    "interest",
    "funds",
    "accumulators",
    "values",
    "cashflows",
    "solve",
    "stress",
    "bases",
)
_SUBJECTS = {
    "transitions": "the transition",
    "events": "the event",
    "cashflows": "the cash flow",
    "funds": "the fund",
    "accumulators": "the accumulator",
    "values": "the value",
    "bases": "the basis",
}


def save(model: Model, path: PathLike) -> None:
    """Write a model as one YAML or JSON file, with its layers resolved.

    The files that the model was read from are never overwritten. A model that holds a Python
    callable cannot be saved.

    Parameters
    ----------
    model : Model
        The model to save.
    path : str or path-like
        The file to write. Its extension, .yaml, .yml or .json, chooses the format.

    Returns
    -------
    None

    Examples
    --------
    >>> import msm
    >>> model = msm.Model(states=["alive", "dead"], transitions={"alive -> dead": 0.02})
    >>> msm.save(model, "saved.yaml")
    >>> with open("saved.yaml") as file:
    ...     print(file.read(), end="")
    format: 1
    states: [alive, dead]
    transitions:
      alive -> dead: 0.02
    """
    if not isinstance(model, Model):
        cause = f"expected a model, but found {model!r:.60}"
        raise ModelError(cause, fix="Call it as `save(model, path)`.")
    file = file_name(path)
    write_keys(to_data(model, os.path.dirname(file.real)), file, sources_of(model))


def write_keys(
    data: Mapping[str, Any], file: FileName, inputs: Iterable[PathLike], comments: str = ""
) -> None:
    """Write the keys of a model file. YAML starts with the lines of `comments`."""
    if extension(file) not in EXTENSIONS:
        fix = "End its name in .yaml, .yml or .json."
        raise FileError("a model cannot be saved in this kind of file", Place(file), fix)
    if extension(file) == ".json":
        text = json.dumps(data, indent=2, ensure_ascii=False) + "\n"
    else:
        text = "".join(f"# {line}\n" for line in comments.splitlines()) + write_yaml(data)
    if not is_utf8(text.encode(errors="replace")):  # it would be taken for GBK
        text = "\ufeff" + text
    if len(text.encode(errors="backslashreplace")) > MAX_BYTES:
        cause = f"the file would be larger than the limit of {MAX_BYTES:,} bytes for loading"
        raise FileError(cause, Place(file), "Name repeated formulas under `define`.")
    write_text(file, text, inputs=inputs)


def to_data(model: Model, folder: str | None = None) -> dict[str, Any]:
    """Return the keys of the model's file as plain data, with paths relative to any `folder`."""
    entries = [Entry(name, None, getattr(model, name)) for name in SETTINGS]
    entries = [entry for entry in entries if entry.value is not None]
    for section in SECTIONS:
        for key, value in getattr(model, section).items():
            is_unlabelled = section == "states" and value == key
            entries.append(Entry(section, key, None if is_unlabelled else value))
    return _with_relative_paths({"format": FORMAT, **_layer_data(entries, model, ())}, folder)


def _with_relative_paths(data: Any, folder: str | None) -> Any:
    if isinstance(data, dict):
        return {key: _with_relative_paths(item, folder) for key, item in data.items()}
    if not isinstance(data, FileName):
        return data
    try:
        path = data.real if folder is None else os.path.relpath(data.real, folder)
    except ValueError:  # another drive
        path = data.real
    return path.replace(os.sep, "/")


def _layer_data(
    entries: Iterable[Entry], model: Model, key_path: tuple[str, ...]
) -> dict[str, Any]:
    """Return a layer's entries as plain data, with the sections in a file's order."""
    data: dict[str, Any] = {}
    for entry in entries:
        section = entry.section
        if section in SETTINGS:
            data[section] = _plain_data(entry.value, (*key_path, section))
            continue
        name = arrow(*entry.key) if section == "transitions" else entry.key
        inner = (*key_path, f"{_SUBJECTS.get(section, f'the {section} entry')} '{name}'")
        if section == "bases":
            value = _layer_data(_net_effect(entry.value, model), model, inner)
        else:
            value = _plain_data(entry.value, inner)
        data.setdefault(section, {})[name] = value
    if "states" in data and not any(data["states"].values()):
        data["states"] = list(data["states"])
    order = (*_FIRST, *[key for key in data if key not in _FIRST + _LAST], *_LAST)
    return {key: data[key] for key in order if key in data}


def _net_effect(layer: Layer, model: Model) -> Iterable[Entry]:
    """Return a basis's last entry for each key, less any removal of what is no longer there."""
    net: dict[tuple[str, Any], Entry] = {}
    given: set[tuple[str, Any]] = set()
    for entry in layer:
        slot = entry.section, entry.key
        if entry.value is not None or entry.section in SETTINGS:
            net[slot] = entry
            given.add(slot)
        elif entry.section == "states":
            net.setdefault(slot, entry)
        elif entry.key in getattr(model, entry.section):
            net[slot] = entry
        elif slot in given:
            net.pop(slot, None)
        elif place_of(model, *slot).line is None:  # the model itself did not remove this entry
            net[slot] = entry
    return net.values()


def _matched_table_data(keys: TableKeys, key_path: tuple[str, ...]) -> Any:
    """Return the keys of a table with `match`, with the full name of each file."""
    data = _plain_data(keys.given(), key_path)
    shared = data.pop("file", None)
    tables = [choice.keys for choice in choices_of(keys).values()]
    for entry, table in zip(data.get("choose", {"": {}}).values(), tables, strict=False):
        if table.file is not None:
            (entry if shared is None or "file" in entry else data)["file"] = file_name(
                data_of(table).file
            )
    return data


def _plain_data(value: Any, key_path: tuple[str, ...]) -> Any:
    """Convert a value to what YAML and JSON can hold. `key_path` names the value in an error."""
    if isinstance(value, TableKeys) and value.match:
        return _matched_table_data(value, key_path)
    if isinstance(value, Source) and value.file is not None:
        return _plain_data(value.given(), key_path) | {"file": file_name(data_of(value).file)}
    if isinstance(value, CashFlow):
        value = value.as_written()
    if isinstance(value, Keys):
        value = shortest_form(value)
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, str | Law):
        return str(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return float(value)
    if isinstance(value, Mapping):
        return {key: _plain_data(item, (*key_path, str(key))) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain_data(item, key_path) for item in value]
    shown = f"{value!r:.60}"
    if callable(value):
        function = getattr(value, "func", getattr(value, "pyfunc", value))  # partial, vectorize
        shown = f"the Python callable '{getattr(function, '__name__', type(function).__name__)}'"
    raise ModelError(
        f"cannot save {': '.join(key_path)}: a model file cannot hold {shown}",
        fix="Write it as a formula or a named law, or keep the model in a .py file.",
    )
