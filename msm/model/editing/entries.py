"""Turn what is assigned to a section of a model into a layer."""

from __future__ import annotations

from collections.abc import Collection
from itertools import count
from typing import Any

from msm.errors import ModelError
from msm.model.layer import Entry, Layer, make_layer
from msm.schema.arrows import arrow
from msm.schema.sources import TableKeys
from msm.schema.values import check_state
from msm.tables.source import data_of


def layer_setting(section: str, key: Any, value: Any, tables: Collection[str]) -> Layer:
    """Return the layer that sets one entry. A table given as an intensity gets a new name."""
    if section == "bases":
        is_layer = isinstance(value, tuple) and all(isinstance(entry, Entry) for entry in value)
        return (Entry(section, check_state(key), value if is_layer else make_layer(value)),)
    if section != "transitions":
        return make_layer({section: {key: value}})
    if isinstance(key, tuple) and len(key) == 2:
        key = arrow(*map(check_state, key))
    if not isinstance(key, str):
        raise ModelError(f"{key!r:.80} is not a transition", fix='Write "source -> target".')
    if isinstance(getattr(value, "_keys", None), TableKeys):
        name = next(f"table_{k}" for k in count(1) if f"table_{k}" not in tables)
        return make_layer({section: {key: f"{name}(age)"}, "tables": {name: value}})
    return make_layer({section: {key: value}})


def read_tables(layer: Layer) -> None:
    """Read the layer's tables, so that a bad one shows at once."""
    for entry in layer:
        if isinstance(entry.value, TableKeys) and not entry.value.match:
            data_of(entry.value)
