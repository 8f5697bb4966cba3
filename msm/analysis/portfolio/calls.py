"""Many policies at once: a book in force, or a grid of ages and terms."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from msm.analysis.portfolio.book import FrameBook
from msm.analysis.portfolio.run import Run
from msm.errors import ModelError, suggest
from msm.model.model import Basis, Model

if TYPE_CHECKING:
    import pandas as pd

MAX_GRID = 1_000_000


def value_portfolio(
    model: Model, frame: Any, basis: Basis = None, *, bad_rows: str = "stop", **options: Any
) -> pd.DataFrame:
    """Value each row of a frame, or of a CSV, xlsx or Parquet file, as `value` would.

    Columns are policy fields, and optionally `id`, `count`, `t`, `state` and `duration`. The
    result has a row for each policy, in order. With `bad_rows="mark"`, a bad row has blanks and
    an `error`, in place of stopping the run.

    Options:
        method, floor: as for `value`.
        policy: fields that all policies share.
        columns: by field, the header that gives it or a formula of headers.
        states: by the book's own code, the state that it means.
        sheet, decimal: the worksheet, and the decimal mark, where a file leaves doubt.
        tolerance: the relative error allowed.
        workers: how many processes; by default, every core if the run is long.
        scheduler: the address of a Dask scheduler, or a client.
    """
    import pandas as pd

    if bad_rows not in ("stop", "mark"):
        fix = suggest(str(bad_rows), ["stop", "mark"])
        raise ModelError(f"`bad_rows` cannot be '{bad_rows}'", fix=fix)
    run = Run(model, frame, basis, **options)
    frames = []
    for part in run.parts(stop=bad_rows == "stop"):
        columns = {name: np.asarray(cells) for name, cells in run.labels(part.block).items()}
        columns |= part.columns
        if bad_rows == "mark":
            columns["error"] = np.full(len(part.block), "", dtype=object)
            for row, (headers, cause) in part.faults.items():
                columns["error"][row] = ": ".join(filter(None, [", ".join(headers), cause]))
        frames.append(pd.DataFrame(columns))
    result = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=run.headers)
    if isinstance(run.book, FrameBook):
        result.index = run.book.frame.index
    return result


def portfolio_totals(
    model: Model, frame: Any, basis: Basis = None, *, by: str | Sequence[str] = (), **options: Any
) -> pd.DataFrame:
    """The sums of `value_portfolio`'s columns, times `count`, grouped by the columns `by`."""
    run = Run(model, frame, basis, by=by, **options)
    deque(run.parts(), 0)
    return run.totals.sheet().to_frame()


def portfolio_cashflows(
    model: Model,
    frame: Any,
    basis: Basis = None,
    *,
    every: str = "year",
    by: str | Sequence[str] = (),
    **options: Any,
) -> pd.DataFrame:
    """The book's expected payments, undiscounted, by period from each policy's own time `t`."""
    run = Run(model, frame, basis, by=by, every=every, **options)
    deque(run.parts(), 0)
    return run.totals.cashflow_sheet().to_frame()


def rate_card(
    model: Model, grid: Mapping[str, Iterable[Any]], basis: Basis = None, **options: Any
) -> pd.DataFrame:
    """`value_portfolio` for every combination of the fields in `grid`, which index the result."""
    import pandas as pd

    single = {name: x for name, x in grid.items() if isinstance(x, str) or not np.iterable(x)}
    axes = {name: list(values) for name, values in grid.items() if name not in single}
    if not axes or not (size := math.prod(map(len, axes.values()))):
        raise ModelError("the grid has no cells", fix="Give a list of values for each field.")
    if size > MAX_GRID:
        cause = f"the grid has {size:,} cells, over the limit of {MAX_GRID:,}"
        raise ModelError(cause, fix="Take longer steps, or value a policy file.")
    cells = pd.DataFrame(product(*axes.values()), columns=list(axes))
    labels = product(*([f"{name}={x}" for x in values] for name, values in axes.items()))
    named = cells.set_axis(list(map(", ".join, labels)))
    options["policy"] = {**single, **(options.get("policy") or {})}
    card = value_portfolio(model, named, basis, columns={name: name for name in axes}, **options)
    return card.set_axis(cells.set_index(list(axes)).index)
