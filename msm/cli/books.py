"""Options, a progress bar and rejected rows, for the commands that read a policy file."""

from __future__ import annotations

from collections.abc import Generator
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from msm.cli.options import option, tell
from msm.io.progress import task
from msm.results.sheet import Sheet

if TYPE_CHECKING:
    from msm._typing import Array
    from msm.analysis.portfolio.book import Block
    from msm.analysis.portfolio.run import BlockResult, PortfolioRun

Map = Annotated[
    list[str] | None,
    option("FIELD=COLUMN", "Take a field from a column, or a formula of columns.", "--map"),
]
StateCode = Annotated[
    list[str] | None, option("CODE=STATE", "The state that a code stands for, such as CLM=sick.")
]
Rejects = Annotated[str | None, option("FILE", "Write bad rows here, and go on.")]
Worksheet = Annotated[str | None, option("NAME", "The worksheet, where there are several.")]
ValuationDate = Annotated[
    str | None, option("DATE", "Value as at this date, with ages and times from the file's dates.")
]
DateOrder = Annotated[
    str | None, option("ORDER", "dmy, mdy or ymd; or the year that starts a count of days.")
]
Workers = Annotated[int | None, option("N", "Processes; by default, every core.")]
Scheduler = Annotated[str | None, option("ADDRESS", "Run on this Dask cluster.")]


def rejected_rows(run: PortfolioRun, part: BlockResult) -> dict[str, Any]:
    """Return the columns of the rejects file: line, column and reason, then the original cells."""
    rows = np.array(list(part.faults), dtype=int)
    diagnosis = {
        "line": part.block.lines[rows],
        "column": np.array([", ".join(headers) for headers, _ in part.faults.values()], dtype=str),
        "reason": np.array([cause for _, cause in part.faults.values()], dtype=str),
    }
    cells = {header: _as_given(part.block, header, rows) for header in run.book.headers}
    sheet = Sheet.of("rejects", "", dict.fromkeys(diagnosis, ()), dict.fromkeys(cells, ()))
    return dict(zip(sheet.headers, [*diagnosis.values(), *cells.values()], strict=True))


def _as_given(block: Block, header: str, rows: Array) -> Any:
    """Return some cells of a file's column: as numbers if it stores them so, or else as text."""
    from msm.io.policies.arrow_arrays import as_arrow, from_numpy, is_number

    cells = block.raw(header).take(from_numpy(rows))
    is_finite = as_arrow(cells).null_count == cells.null_count  # or `inf` would be left blank
    return cells if is_number(cells) and is_finite else block.texts(header)[rows].astype(str)


def with_progress(run: PortfolioRun, stop: bool) -> Generator[BlockResult, None, None]:
    """Yield the parts of a run, with a progress bar on a terminal. `stop` raises at a bad row."""
    with task("Valuing", run.book.rows) as rows:
        for part in run.parts(stop):
            yield part
            rows.done += len(part.block)


def warn_of_rejects(bad: int, rows: int) -> None:
    """Print a warning if any rows were rejected."""
    if bad:
        tell(f"warning: {bad:,} of {rows:,} rows were rejected, and are in no result")
