"""Give the data of a table or a yield curve from its keys, reading its file only once."""

from __future__ import annotations

from typing import Any

from msm.errors import MsmError
from msm.schema.sources import Source


def data_of(keys: Source) -> Any:
    """Return the `TableData` or `CurveData` that `keys` name."""
    if keys._data is None:
        from msm.tables.read import read_source  # slow to import, and most models need no reader

        try:
            keys._data = read_source(keys, keys._place)
        except MsmError as error:
            raise error.located(keys._place) from None
    return keys._data
