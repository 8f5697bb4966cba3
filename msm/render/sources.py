"""Where a table or a curve comes from, in words."""

from __future__ import annotations

from pathlib import PurePath

from msm.model.sources import Source

# Keys that are told in other words. Every other key says how the source is read.
_TOLD = ("soa", "file", "rows", "holds", "between", "before", "after")
_ADJUSTMENTS = ("scale", "improvement", "base_year")


def source_of(keys: Source) -> str:
    """Such as `the file curves.csv (column: Euro)`. Its folder would differ between machines."""
    given = {key: value for key, value in keys.given().items() if value is not None}
    if "soa" in given:
        source = f"SOA table {given['soa']}"
    else:
        source = f"the file {PurePath(keys.file).name}" if keys.file else "rows in the model"
    choices = [
        f"{key}: {_spelt(value)}" for key, value in given.items() if key not in _TOLD + _ADJUSTMENTS
    ]
    return f"{source} ({', '.join(choices)})" if choices else source


def _spelt(value: object) -> str:
    if isinstance(value, dict):
        return " and ".join(f"{column} is {wanted}" for column, wanted in value.items())
    return f"{value:g}" if isinstance(value, float) else str(value)
