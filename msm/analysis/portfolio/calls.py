"""The public calls that value many policies: a book in force, or a grid of ages and terms."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from msm.analysis.portfolio.book import FrameBook
from msm.analysis.portfolio.run import PortfolioRun
from msm.errors import ModelError, suggest
from msm.model.model import Basis, Model

if TYPE_CHECKING:
    import pandas as pd

MAX_GRID = 1_000_000


def value_portfolio(
    model: Model, frame: Any, basis: Basis = None, *, bad_rows: str = "stop", **options: Any
) -> pd.DataFrame:
    """Value each policy of a data frame, or of a CSV, xlsx or Parquet file, as `value` would.

    Parameters
    ----------
    model : Model
        The model to value.
    frame : pandas.DataFrame, mapping, str or path-like
        The policies, one to a row. The columns are policy fields, and optionally `id`, `count`,
        `t`, `state` and `duration`. An Arrow table or a folder of Parquet parts serves too.
    basis : str or mapping, optional
        As for `value`.
    bad_rows : {"stop", "mark"}, default "stop"
        With "mark", a bad row gets blank results and an `error`, in place of stopping the run.
    **options
        - method, floor, tolerance: as for `value`.
        - policy: the fields that all policies share.
        - columns: for each field, the header that gives it, or a formula of headers.
        - states: for each of the book's state codes, the state that it means.
        - valuation_date: a date, or text such as "2025-12-31". The columns `date_of_birth`,
          `issue_date` and `state_date` then give `entry_age`, `t` and `duration`.
        - date_order: "dmy", "mdy" or "ymd", where a column does not show its order; or the year
          from which it counts days: 1900, 1904, 1960 or 1970.
        - sheet, decimal: the worksheet and the decimal mark, where a file leaves doubt.
        - workers: the number of processes; by default every core, if the run is long.
        - scheduler: the address of a Dask scheduler, or a client.

    Returns
    -------
    pandas.DataFrame
        A row for each policy, in order, with the unknown, the `policy_value` and each EPV. Its
        ``attrs["control"]`` holds the control totals: `rows_read`, `rows_valued`, `rows_refused`,
        the `totals` by group, the `basis`, the options given and the `sha256` of each input.

    Examples
    --------
    >>> import msm
    >>> model = msm.Model(term=10, interest=0.05, policy={"S": 1000}, solve="P")
    >>> model.add_transition("alive", "dead", 0.02)
    >>> model.add_cashflow("premium", type="premium", state="alive", per_year="P")
    >>> model.add_cashflow("death", transition="alive -> dead", amount="S")
    >>> msm.value_portfolio(model, {"S": [1000, 5000]})["P"].round(2).tolist()
    [20.0, 100.0]
    """
    import pandas as pd

    if bad_rows not in ("stop", "mark"):
        fix = suggest(str(bad_rows), ["stop", "mark"])
        raise ModelError(f"`bad_rows` cannot be '{bad_rows}'", fix=fix)
    run = PortfolioRun(model, frame, basis, **options)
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
        result = result.drop(columns=run.book.index_headers, errors="ignore")
        result.index = run.book.frame.index
    return _with_control_totals(result, run)


def _with_control_totals(result: pd.DataFrame, run: PortfolioRun) -> pd.DataFrame:
    result.attrs["control"] = run.control.record(run.totals.sheet())
    return result


def portfolio_totals(
    model: Model, frame: Any, basis: Basis = None, *, by: str | Sequence[str] = (), **options: Any
) -> pd.DataFrame:
    """Return the totals of the results of `value_portfolio`, with each row weighted by `count`.

    Parameters
    ----------
    model, frame, basis, **options
        As for `value_portfolio`. A bad row stops the run.
    by : str or sequence of str, optional
        The columns to group by.

    Returns
    -------
    pandas.DataFrame
        A row for each group, with its number of `policies`, its `count` and the totals.

    Examples
    --------
    >>> import msm
    >>> model = msm.Model(term=10, interest=0.05, policy={"S": 1000}, solve="P")
    >>> model.add_transition("alive", "dead", 0.02)
    >>> model.add_cashflow("premium", type="premium", state="alive", per_year="P")
    >>> model.add_cashflow("death", transition="alive -> dead", amount="S")
    >>> book = {"S": [1000, 5000], "count": [3, 1]}
    >>> msm.portfolio_totals(model, book)["P"].round(2).tolist()
    [160.0]
    """
    run = PortfolioRun(model, frame, basis, by=by, **options)
    deque(run.parts(), 0)
    return _with_control_totals(run.totals.sheet().to_frame(), run)


def portfolio_cashflows(
    model: Model,
    frame: Any,
    basis: Basis = None,
    *,
    every: str = "year",
    by: str | Sequence[str] = (),
    reserves: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Return a book's expected payments in each future period, undiscounted.

    Periods are counted from each policy's own time `t`. With a `valuation_date`, the column
    `period_end` holds the date on which each ends.

    Parameters
    ----------
    model, frame, basis, **options
        As for `value_portfolio`. A bad row stops the run.
    every : str, default "year"
        The interval between rows, such as "quarter" or "month".
    by : str or sequence of str, optional
        The columns to group by.
    reserves : bool, default False
        Whether to add `policy_value`: the expected policy value at each period's end.

    Returns
    -------
    pandas.DataFrame
        A row for each group and period, and a column for each cash flow; `net` is premiums less the
        rest.

    Examples
    --------
    >>> import msm
    >>> model = msm.Model(term=10, interest=0.05, policy={"S": 1000}, solve="P")
    >>> model.add_transition("alive", "dead", 0.02)
    >>> model.add_cashflow("premium", type="premium", state="alive", per_year="P")
    >>> model.add_cashflow("death", transition="alive -> dead", amount="S")
    >>> flows = msm.portfolio_cashflows(model, {"S": [1000, 5000]})
    >>> print(round(flows["death"].iloc[0], 2))  # 6000 (1 - exp(-0.02))
    118.81
    """
    run = PortfolioRun(model, frame, basis, by=by, every=every, reserves=reserves, **options)
    deque(run.parts(), 0)
    return _with_control_totals(run.cashflow_sheet().to_frame(), run)


def rate_card(
    model: Model, grid: Mapping[str, Iterable[Any]], basis: Basis = None, **options: Any
) -> pd.DataFrame:
    """Price a policy for every combination of the fields in `grid`.

    Parameters
    ----------
    model : Model
        The model to price.
    grid : mapping
        The values of each policy field. A single value applies to every policy.
    basis, **options
        As for `value_portfolio`.

    Returns
    -------
    pandas.DataFrame
        The results of `value_portfolio`, indexed by the fields that have lists of values.

    Examples
    --------
    >>> import msm
    >>> model = msm.Model(term=10, interest=0.05, policy={"S": 1000}, solve="P")
    >>> model.add_transition("alive", "dead", 0.02)
    >>> model.add_cashflow("premium", type="premium", state="alive", per_year="P")
    >>> model.add_cashflow("death", transition="alive -> dead", amount="S")
    >>> card = msm.rate_card(model, {"S": [1000, 5000], "term": [10, 20]})
    >>> print(round(card.loc[(5000, 20), "P"], 2))
    100.0
    """
    import pandas as pd

    single = {name: x for name, x in grid.items() if isinstance(x, str) or not np.iterable(x)}
    axes = {name: list(values) for name, values in grid.items() if name not in single}
    if not axes or not (size := math.prod(map(len, axes.values()))):
        raise ModelError("the grid has no cells", fix="Give a list of values for each field.")
    if size > MAX_GRID:
        cause = f"the grid has {size:,} cells, over the limit of {MAX_GRID:,}"
        raise ModelError(cause, fix="Use fewer values, or value a policy file.")
    cells = pd.DataFrame(product(*axes.values()), columns=list(axes))
    labels = product(*([f"{name}={x}" for x in values] for name, values in axes.items()))
    named = cells.set_axis(list(map(", ".join, labels)))
    options["policy"] = {**single, **(options.get("policy") or {})}
    card = value_portfolio(model, named, basis, columns={name: name for name in axes}, **options)
    card.attrs.clear()  # a grid has no source to reconcile with
    return card.set_axis(cells.set_index(list(axes)).index)
