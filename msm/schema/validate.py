"""Validate data with pydantic, and turn its first error into a message with a place and a fix."""

from __future__ import annotations

import re
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from msm.errors import NOWHERE, ModelError, MsmError, Place
from msm.schema.near_misses import fix_for_choice, fix_for_key

K = TypeVar("K", bound=BaseModel)

_EXPECTED = {
    "dict_type": "a mapping of `key: value`",
    "model_type": "a mapping of `key: value`",
    "string_type": "text",
    "too_short": "at least one item",
}


def validate(keys: type[K], data: Any, place: Place = NOWHERE, subject: str = "") -> K:
    """Return `data` as an instance of `keys`. `place` is where `data` was written."""
    try:
        return keys.model_validate(data)
    except ValidationError as failure:
        # A misspelt key is the likeliest reason for any other error.
        first = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    path = [step for step in first["loc"] if not re.fullmatch(r"\[\w+\]", str(step))]
    where = place.at(*path)
    inner = first.get("ctx", {}).get("error")
    if first["type"] in ("extra_forbidden", "invalid_key"):
        key = str(path.pop())
        fix = fix_for_key(key, first["input"], _keys_at(keys, path))
        error: MsmError = ModelError(f"unknown key '{key}'", fix=fix)
    elif isinstance(inner, MsmError):
        error = inner
    elif first["type"] == "literal_error":
        choices = re.findall(r"'([^']*)'", str(first["ctx"]["expected"]))
        given = str(first["input"])[:60]
        error = ModelError(
            f"'{given}' is not one of its choices", fix=fix_for_choice(given, choices)
        )
    elif first["type"] == "missing":
        error = ModelError(f"it needs `{path.pop()}`")
    elif first["type"] in _EXPECTED:
        error = ModelError(f"expected {_EXPECTED[first['type']]}, but found {first['input']!r:.60}")
    else:
        error = ModelError(first["msg"][0].lower() + first["msg"][1:])
    trail = [subject, *[step for step in path if isinstance(step, str)]]
    raise error.located(where, ": ".join(filter(None, trail))) from None


def _keys_at(keys: type[BaseModel], path: list[Any]) -> list[str]:
    """Return the keys allowed in the mapping that `path` leads to."""
    is_name = False  # whether this step is a name of the user's choosing, not a key
    for step in path:
        if is_name or step not in keys.model_fields:
            is_name = False
            continue
        pending = [keys.model_fields[step].annotation]
        while pending:
            kind = pending.pop()
            is_name = is_name or getattr(kind, "__origin__", None) is dict
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                keys = kind
                break
            pending += get_args(kind)
    return list(keys.model_fields)
