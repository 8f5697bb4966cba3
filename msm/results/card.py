"""Lays out a rate card as a sheet."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from msm.results.sheet import Sheet, decimal_places

if TYPE_CHECKING:
    import pandas as pd


def card_sheet(card: pd.DataFrame, shown: str | None = None) -> Sheet:
    """Return a rate card with a row for each cell of the grid, and all its results.

    Given the result to be `shown`, return that alone, with the last of several fields across the
    top. Values keep the order of the grid.
    """
    axes = list(card.index.names)
    if shown is None:
        return Sheet.of("rate_card", "Rate card", dict(card.reset_index().items()), keys=len(axes))
    title, places = f"Rate card: {shown}", decimal_places(card[shown].tolist())
    if len(axes) == 1:
        return replace(card_sheet(card[[shown]]), title=title, places=places)
    # A heading such as "13 weeks" can stand alone, but a bare number needs its field's name.
    is_text = all(isinstance(x, str) for x in card.index.get_level_values(-1))
    rows: dict[tuple[Any, ...], dict[str, float]] = {}
    for (*down, across), value in card[shown].items():
        rows.setdefault(tuple(down), {})[across if is_text else f"{axes[-1]} {across}"] = value
    keys = dict(zip(axes, map(list, zip(*rows, strict=True)), strict=False))
    columns = {header: [row[header] for row in rows.values()] for header in rows[tuple(down)]}
    title += f", with {axes[-1]} across" * is_text
    return replace(Sheet.of("rate_card", title, keys, columns, keys=len(keys)), places=places)
