"""The part of a report that prices a grid of policies."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from msm.errors import ModelError
from msm.render.report.context import ReportContext
from msm.render.report.parts import Block
from msm.results.card import card_sheet

MAX_CELLS = 10_000
_EXAMPLE = 'Write it as {"entry_age": [30, 40], "term": [10, 20]}.'


def read_grid(grid: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    """Return each field's values as a list. Raise unless they make a grid that a report holds."""
    if not isinstance(grid, Mapping):
        raise ModelError(f"a rate card needs fields and values, not {grid!r:.60}", fix=_EXAMPLE)
    axes = {
        name: [x] if isinstance(x, str) or not np.iterable(x) else list(x)
        for name, x in grid.items()
    }
    if not axes or not (size := prod(map(len, axes.values()))):
        raise ModelError("the rate card has no cells", fix=_EXAMPLE)
    if size > MAX_CELLS:
        cause = f"the rate card has {size:,} cells, over a report's limit of {MAX_CELLS:,}"
        raise ModelError(cause, fix="Use fewer values, or use `msm value` or `msm.rate_card`.")
    return axes


def rate_card(context: ReportContext) -> Iterator[Block]:
    """Yield the unknown for each cell of the grid, or the policy value if nothing is solved for."""
    from msm.analysis.portfolio import calls

    context.result("value")
    request, grid = context.request, context.request.grid or {}
    shared = {name: x for name, x in request.fields.items() if name not in grid}
    card = calls.rate_card(
        context.model, grid, request.basis, policy=shared, tolerance=request.tolerance
    )
    unknown = None if context.model.solve in grid else context.system.scope.unknown
    shown = unknown or "policy_value"
    what = f"{unknown}, solved for one policy" if unknown else "one policy's value at issue"
    yield f"Each cell is {what}. Fields that the card does not vary are as in the summary."
    sheet = card_sheet(card, shown)
    yield replace(sheet, places=2) if card[shown].abs().min() >= 10 else sheet
