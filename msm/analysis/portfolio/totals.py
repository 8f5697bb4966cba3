"""Sums the results of a book by group, with each policy weighted by its `count`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.portfolio.book import Block
from msm.analysis.portfolio.job import BlockValues
from msm.analysis.portfolio.rows import Rows
from msm.engine.cashflows.flow import Flow, signs
from msm.errors import ModelError
from msm.results.sheet import Sheet

MAX_GROUPS = 10_000


class Totals:
    """Running totals of the results `names`, grouped by the columns `by`.

    `aggregate` is the sum of the blocks' `aggregates`, such as cash flows by period.
    """

    def __init__(
        self, by: Sequence[str], names: Sequence[str], flows: Sequence[Flow], every: str | None
    ) -> None:
        self.by, self.names, self.flows, self.every = by, names, flows, every
        self._groups: dict[tuple[str, ...], int] = {} if by else {(): 0}
        self._sums = np.zeros((2 + len(names), len(self._groups)))
        self.aggregate = np.zeros((0, 0, 0))

    def groups_of(self, block: Block) -> Array:
        """Return the index of each row's group, adding any new groups."""
        if not self.by:
            return np.zeros(len(block), dtype=int)
        keys = zip(*(block.texts(header).tolist() for header in self.by), strict=True)
        indices = np.array([self._groups.setdefault(key, len(self._groups)) for key in keys])
        if len(self._groups) > MAX_GROUPS:
            cause = f"there are more groups than the limit of {MAX_GROUPS:,}"
            raise ModelError(cause, fix="Group by columns with fewer values.")
        return indices

    def add(self, rows: Rows, values: BlockValues) -> None:
        """Add the results of one block, leaving out its bad rows."""
        assert rows.group is not None
        good = np.delete(np.arange(len(rows.count)), list(values.faults))
        count, group = rows.count[good], rows.group[good]
        weights = [None, count, *(values.columns[name][good] * count for name in self.names)]
        sums = np.array([np.bincount(group, each, len(self._groups)) for each in weights])
        self._sums = _add_padded(self._sums, sums)
        for aggregate in values.aggregates:
            self.aggregate = _add_padded(self.aggregate, aggregate)

    def sheet(self) -> Sheet:
        """Return the totals, with a row for each group."""
        order, keys = self._sorted_groups()
        policies, *sums = self._sums[:, order]
        columns = dict(zip(["count", *self.names], sums, strict=True))
        counted = {"policies": policies.astype(int)}
        return Sheet.of("totals", "Totals", keys, counted, columns, keys=len(self.by))

    def cashflow_sheet(self, reserves: bool = False) -> Sheet:
        """Return the expected cash flows, with a row for each group and period.

        With `reserves`, the `aggregate` ends with the expected policy values.
        """
        count = len(self.flows)
        order, keys = self._sorted_groups()
        paid = _add_padded(self.aggregate, np.zeros((count + reserves, 0, len(self._groups))))[
            ..., order
        ]
        periods = paid.shape[1]
        amounts = paid.transpose(0, 2, 1).reshape(len(paid), -1)
        return Sheet.of(
            "cashflows",
            f"Expected cash flows by {self.every}",
            {name: [x for x in column for _ in range(periods)] for name, column in keys.items()},
            {str(self.every): np.tile(np.arange(1, periods + 1), len(order))},
            {flow.name: amount for flow, amount in zip(self.flows, amounts[:count], strict=True)},
            {"net": -signs(self.flows) @ amounts[:count]},
            {"policy_value": amounts[count]} if reserves else {},
            keys=len(self.by) + 1,
        )

    def _sorted_groups(self) -> tuple[list[int], dict[str, list[Any]]]:
        """Return the sorted non-empty groups, and their keys, as ints if a column's all are."""
        occupied = {key: k for key, k in self._groups.items() if self._sums[0, k] or not self.by}
        whole = [
            all(re.fullmatch(r"0|-?[1-9]\d*", key[n]) for key in occupied)
            for n in range(len(self.by))
        ]
        typed = sorted(
            ([int(x) if is_whole else x for x, is_whole in zip(key, whole, strict=True)], k)
            for key, k in occupied.items()
        )
        keys = {name: [key[n] for key, _ in typed] for n, name in enumerate(self.by)}
        return [k for _, k in typed], keys


def _add_padded(a: Array, b: Array) -> Array:
    """Add two arrays as if both were padded with zeros. `a` may be changed in place."""
    shape = np.maximum(a.shape, b.shape)
    if a.shape != tuple(shape):
        a = np.pad(a, [(0, extra) for extra in shape - a.shape])
    a[tuple(map(slice, b.shape))] += b
    return a
