"""Save fitted intensities as a basis that a product can extend."""

from __future__ import annotations

import copy
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

from msm.errors import FileError, Place
from msm.formula.printing.text import escape_unprintable
from msm.io.paths import PathLike, extension, file_name
from msm.model.model import Model, sources_of
from msm.model.save import to_data, write_keys

_GRAPH = ("format", "lives", "dead", "states", "transitions", "keep_duration", "stress")
_NAMED = ("define", "tables", "accumulators")


def save_basis(
    model: Model,
    path: PathLike,
    notes: Iterable[str],
    inputs: Iterable[PathLike] = (),
) -> None:
    """Write the model's graph and all that its intensities read, and its `fields`.

    The `notes` are comments at the top. The policy, the term, the interest and the cash flows are
    left out, so that they stay the product's own wherever it lists this file in `extends`.
    """
    file, rates = file_name(path), copy.copy(model)
    if extension(file) not in (".yaml", ".yml"):  # JSON has no comments
        raise FileError("a fit can be saved only as YAML", Place(file), "End its name in .yaml.")
    for name in (name for name, each in model.stress.items() if not each.transition):
        rates.stress.discard(name)
    for entries in (rates.cashflows, rates.policy, rates.funds, rates.bases):
        entries.clear()
    rates.term = rates.interest = None
    data = to_data(rates, os.path.dirname(file.real))
    read = _names_read(data) | set(model.fit or ())
    keys = {key: value for key, value in data.items() if key in (*_GRAPH, *_NAMED)}
    for section in _NAMED:
        keys[section] = {name: x for name, x in keys.get(section, {}).items() if name in read}
    keys["fields"] = data.get("fields")
    comments = "\n".join(map(escape_unprintable, notes))
    keys = {key: value for key, value in keys.items() if value}
    write_keys(keys, file, [*sources_of(model), *inputs], comments)


def _names_read(data: Mapping[str, Any]) -> set[str]:
    """Return the words in the intensities of a model's keys, and in the entries that they name."""
    entries = {name: x for section in _NAMED for name, x in data.get(section, {}).items()}
    pending = [*data.get("transitions", {}).values(), *data.get("stress", {}).values()]
    words: set[str] = set()
    while pending:
        value = pending.pop()
        if isinstance(value, dict | list):
            pending += value.values() if isinstance(value, dict) else value
        elif isinstance(value, str):
            new = set(re.findall(r"[^\W\d]\w*", value)) - words
            words |= new
            pending += [entries[name] for name in new & entries.keys()]
    return words
