"""Makes one pass over a book, giving results for each policy and running totals by group."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.arguments import frequency_of, policy_fields
from msm.analysis.mistakes.columns import looks_like_id, warn_of_columns
from msm.analysis.portfolio.book import Block, cell_texts, is_path, open_book
from msm.analysis.portfolio.clocks import USUAL_HEADERS, BookDates, Clocks
from msm.analysis.portfolio.columns import ROLES, require_header
from msm.analysis.portfolio.control import ControlTotals
from msm.analysis.portfolio.in_force import InForceValues
from msm.analysis.portfolio.job import BatchSolver, BlockValues, Job
from msm.analysis.portfolio.labels import LabelChecker
from msm.analysis.portfolio.row_warnings import RowWarnings
from msm.analysis.portfolio.rows import Fault, RowReader, Rows, column_names
from msm.analysis.portfolio.times import TimeRounder
from msm.analysis.portfolio.totals import Totals
from msm.analysis.portfolio.workers import map_in_order
from msm.analysis.valuation.contract import Contract
from msm.errors import NOWHERE, ModelError, MsmWarning, Place, collected
from msm.io.dates import dates_after
from msm.model.model import Basis, Model, on_basis
from msm.results.sheet import Sheet

_BLOCK = 16_384
_LABEL_COLUMNS = 3  # searched for the label of a total, beside the ids


@dataclass
class BlockResult:
    """A block of the book, with its results by column.

    A bad row has NaN results, and its (headers, cause) in `faults`.
    """

    block: Block
    columns: dict[str, Array]
    faults: dict[int, tuple[tuple[str, ...], str]]


class PortfolioRun:
    """One pass over a book of policies.

    The arguments are those of `value_portfolio`. With `every`, cash flows are projected too. A
    subclass computes other results by overriding `_make_solver`.
    """

    roles: Sequence[str] = ROLES

    def __init__(
        self,
        model: Model,
        policies: Any,
        basis: Basis = None,
        *,
        method: str = "gross",
        floor: bool = False,
        policy: Mapping[str, Any] | None = None,
        columns: Mapping[str, str] | None = None,
        states: Mapping[Any, str] | None = None,
        by: str | Sequence[str] = (),
        every: str | None = None,
        reserves: bool = False,
        sheet: str | None = None,
        decimal: str | None = None,
        valuation_date: Any = None,
        date_order: str | None = None,
        tolerance: float | None = None,
        workers: int | None = None,
        scheduler: Any = None,
    ) -> None:
        if reserves and floor:
            cause = (
                "projected reserves cannot take `floor`, since they are averages over the states"
            )
            raise ModelError(cause, fix="Leave out one of them.")
        self.reserves = reserves
        fields = policy_fields(model, policy)
        contract = Contract(model, fields, basis, tolerance, method)
        scope, columns = contract.pricing_system.scope, columns or {}
        states = states and dict(zip(cell_texts(list(states)), states.values(), strict=True))
        self.place = Place(str(policies)) if is_path(policies) else NOWHERE
        wanted = [*column_names(scope, self.roles), *map(str, columns.values())]
        wanted += USUAL_HEADERS if valuation_date is not None else ()
        self.book = open_book(policies, wanted, sheet=sheet, decimal=decimal)
        try:
            self.dates = BookDates(
                self.book,
                columns,
                scope.settable_names(),
                valuation_date,
                date_order,
                self.place,
                Clocks([scope, contract.system.scope], fields),
            )
            self._reader = RowReader(
                scope,
                contract.system,
                self.roles,
                self.book.headers,
                self.dates.columns,
                states or {},
                self.place,
                self.dates,
            )
            by = [by] if isinstance(by, str) else by
            self.by = [require_header(name, self.book.headers) for name in by]
        except ModelError as error:
            raise error.located(self.place) from None
        for name in self._reader.sources.keys() & fields.keys():
            cause = f"'{name}' is set for all policies, but it is also a column"
            raise ModelError(cause, self.place, "Keep one, or map the field to a formula.")
        headers = [header for header in self.book.headers if header not in (*self.by, "")]
        mapped = {*columns, *(name for name, s in self._reader.sources.items() if s.dates)}
        mapped.update(self.dates.less_time)
        warn_of_columns(self._reader, contract, basis, headers, fields, mapped, self._has_time())
        self.dates.warn_if_unused(self._has_time())
        self.names, solve = self._make_solver(
            contract, frequency_of(every) if every else None, floor
        )
        exact = {
            n for n, s in self._reader.sources.items() if s.formula and s.dates >= {*s.headers}
        }
        self._rounder = TimeRounder(on_basis(model, basis), fields, exact, self.dates.less_time)
        self._job = Job(model, fields, basis, tolerance, method, self.names, solve)
        roles = list(filter(self._reader.gives, ("id", "count")))
        self._labels = {"id": self._reader.sources["id"].headers[0]} if "id" in roles else {}
        self._labels |= {h: h for h in self.by if h not in (*self.names, *roles)}
        self.headers = list(dict.fromkeys([*self._labels, *roles, *self.names]))
        self.totals = Totals(self.by, self.names, contract.system.flows, every)
        self._parallel_options = workers, scheduler
        settings = {
            "valuation_date": self.dates.date,
            "method": method,
            "floor": floor,
            "tolerance": tolerance,
            "policy": policy,
            "columns": {**self.dates.headers, **columns},
            "states": states,
            "sheet": sheet,
            "decimal": decimal,
            "date_order": date_order,
        }
        self.control = ControlTotals(model, basis, self.book, self.place, settings)

    def _make_solver(
        self, contract: Contract, frequency: int | None, floor: bool
    ) -> tuple[list[str], BatchSolver]:
        """Return the names of each row's results, and the function that computes them."""
        in_force = any(map(self._reader.gives, ("t", "state", "duration")))
        values = InForceValues(
            in_force or bool(self._reader.accumulators), frequency, floor, self.reserves
        )
        return values.names(contract), values

    def _has_time(self) -> bool:
        """Return whether the policies are given a time since issue."""
        return self._reader.gives("t")

    def labels(self, block: Block) -> dict[str, Any]:
        """Return the columns that identify each policy: its id and its groups."""
        return {name: block.raw(header) for name, header in self._labels.items()}

    def parts(self, stop: bool = True) -> Iterator[BlockResult]:
        """Value the book and yield each block's results. With `stop`, a bad row is an error."""
        count = None if self.book.rows is None else -(-self.book.rows // _BLOCK)
        warnings = RowWarnings(self.place)
        with closing(self._label_checker()) as checker:
            for (block, rows, read_warnings), values in map_in_order(
                self._job, self._tasks(checker), count, *self._parallel_options
            ):
                warnings.add([*read_warnings, *values.warnings], block.lines, values.faults)
                part = self._part(block, rows, values)
                if stop and part.faults:
                    raise self._error(part, min(part.faults))
                self.totals.add(rows, values)
                self.control.read += len(block)
                self.control.refused += len(part.faults)
                yield part
            warnings.finish()
            checker.warn_of_repeats(self._blocks())

    def cashflow_sheet(self) -> Sheet:
        """Return the expected cash flows, with each period's last day if there is a date."""
        sheet = self.totals.cashflow_sheet(self.reserves)
        if self.dates.date is None or self.totals.every is None:
            return sheet
        periods = np.array(sheet.columns[sheet.keys - 1], dtype=float)
        ends = dates_after(self.dates.date, periods / frequency_of(self.totals.every))
        columns = [{name: cells} for name, cells in zip(sheet.headers, sheet.columns, strict=True)]
        columns.insert(sheet.keys, {"period_end": ends})
        return Sheet.of(sheet.name, sheet.title, *columns, keys=sheet.keys)

    def _label_checker(self) -> LabelChecker:
        """Return a checker of the ids, and of the first columns that the model does not read."""
        read = {h for source in self._reader.sources.values() for h in source.headers}
        others = [header for header in self.book.headers if header not in read]
        ids = self._labels.get("id") or next(filter(looks_like_id, others), None)
        return LabelChecker(ids, others[:_LABEL_COLUMNS], self.place)

    def _blocks(self) -> Iterator[Block]:
        return self.book.blocks(_BLOCK)

    def _tasks(
        self, checker: LabelChecker
    ) -> Iterator[tuple[tuple[Block, Rows, list[MsmWarning]], Rows]]:
        """Yield a (tag, task) for each block. Only the task is sent to a worker."""
        for block in self._blocks():
            with collected() as read_warnings:
                rows, totals = self._reader.read(block), checker.check(block)
            for row in filter(totals.__getitem__, list(rows.faults)):
                rows.faults[row] = Fault("the row is a total, not a policy")
            read_warnings += self._rounder.round(rows)
            rows.group = self.totals.groups_of(block)
            yield (block, rows, read_warnings), rows

    def _part(self, block: Block, rows: Rows, values: BlockValues) -> BlockResult:
        counts = {"count": rows.count} if self._reader.gives("count") else {}
        faults = {row: self._headers_and_cause(values.faults[row]) for row in sorted(values.faults)}
        return BlockResult(block, counts | values.columns, faults)

    def _headers_and_cause(self, fault: Fault) -> tuple[tuple[str, ...], str]:
        sources = self._reader.sources
        headers = [h for name in sources if name in fault.names for h in sources[name].headers]
        return tuple(dict.fromkeys(fault.headers or headers)), fault.cause

    def _error(self, part: BlockResult, row: int) -> ModelError:
        """Return the error for a bad row, located by its line in a file or its label in a frame."""
        headers, cause = part.faults[row]
        where = [f"column{'s' * (len(headers) > 1)} {', '.join(map(repr, headers))}"] * bool(
            headers
        )
        line = part.block.lines[row]
        if self.place:
            place = Place(self.place.file, int(line))
        else:
            place, where = NOWHERE, [f"row {line}", *where]
        return ModelError(": ".join(filter(None, [", ".join(where), cause])), place)
