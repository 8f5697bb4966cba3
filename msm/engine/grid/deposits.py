"""Adds deposits to a forward solution, or reads them from a backward one, in order of time."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from msm._typing import Array
from msm.engine.cashflows.flow import signs
from msm.engine.grid.actions import NONE
from msm.engine.grid.cohorts import Cohorts
from msm.engine.grid.equations import Equations
from msm.engine.grid.stay import Deposit
from msm.engine.grid.steps import Steps

_NO_INDEX = np.zeros(0, dtype=int)


class Entries(NamedTuple):
    """For each `owner`, an `amount` at a `place` of `Steps` and a flat `cell` of the unknowns."""

    owner: Array
    place: Array
    cell: Array
    amount: Array


def _entries(deposits: Iterable[Deposit], equations: Equations, steps: Steps) -> Entries:
    parts = [(_NO_INDEX, _NO_INDEX, _NO_INDEX, np.zeros(0))]
    count, sign = equations.nodes.count, signs(equations.process.flows)
    for each in deposits:
        places, shares = steps.place(each.policy, each.time, each.side)
        if each.flow == NONE:
            point, node, weight = each.weights
        elif equations.is_backward:
            point, node, weight = np.arange(len(each.lives)), count, each.weights * sign[each.flow]
        else:
            point, node, weight = np.arange(len(each.lives)), count + each.flow, each.weights
        cells, amounts = node * equations.batch.size + each.policy[point], shares[:, point] * weight
        row, k = np.nonzero(amounts)
        parts.append((each.lives[point[k]], places[row, point[k]], cells[k], amounts[row, k]))
    return Entries(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def _grouped(keys: Array) -> dict[int, Array]:
    """Return the positions of each of the distinct `keys`."""
    order = np.argsort(keys, kind="stable")
    distinct, firsts = np.unique(keys[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, firsts[1:]), strict=False))


def _periods(cohorts: Cohorts, from_nodes: int) -> Array:
    """Return, for each cohort, the last step until its start in which any left the nodes."""
    born = cohorts.born
    firsts = np.union1d([0], born[:from_nodes])
    return np.asarray(firsts[firsts.searchsorted(born, "right") - 1])


def _substitute(links: Any, own: Array, values: Array) -> None:
    """Add to some `values` their `links` to all. No links form a cycle, so iteration is exact."""
    rows, start = links[own], values[own]
    for _ in own:
        found = start + rows @ values
        if np.array_equal(found, values[own], equal_nan=True):
            break
        values[own] = found


class Sources:
    """What flows into a forward solution: the deposits of the lives at the origin, and of cohorts.

    The iterator `origin` numbers one life for each policy, when it is first read.
    """

    def __init__(
        self,
        equations: Equations,
        steps: Steps,
        cohorts: Cohorts | None,
        origin: Iterable[Deposit],
    ) -> None:
        self._cells, deposits = cohorts.from_nodes() if cohorts else (_NO_INDEX, iter(()))
        found = [*deposits]
        first = cohorts.count if cohorts else 0
        self._entries = _entries([*found, *origin], equations, steps)
        self._places = _grouped(self._entries.place)
        self._mass = np.zeros(cohorts.count if cohorts else equations.batch.size)
        self._mass[first : first + equations.batch.size] = 1.0
        self._periods = _grouped(_periods(cohorts, len(self._cells))) if cohorts else {}
        self._links = cohorts.take_links().T.tocsr() if cohorts else None

    def __contains__(self, place: int) -> bool:
        return place in self._places

    def form_cohorts(self, k: int, unknowns: Array) -> None:
        """Size the cohorts that start from the k-th time on, given the lives just before it."""
        if (own := self._periods.get(k)) is not None:
            leaving = own[own < len(self._cells)]
            self._mass[leaving] = unknowns.reshape(-1)[self._cells[leaving]]
            _substitute(self._links, own, self._mass)

    def add(self, unknowns: Array, place: int) -> Array:
        """Add to the `unknowns` what flows in at a place, and return them."""
        if (own := self._places.get(place)) is not None:
            owner, _, cell, amount = self._entries
            np.add.at(unknowns.reshape(-1), cell[own], amount[own] * self._mass[owner[own]])
        return unknowns


class CohortValues:
    """The value of each of the `cohorts`, found as the backward solution reaches it."""

    def __init__(self, equations: Equations, steps: Steps, cohorts: Cohorts) -> None:
        self._cohorts = cohorts
        self._cells, deposits = cohorts.from_nodes()
        self._entries = _entries(deposits, equations, steps)
        periods = _periods(cohorts, len(self._cells))
        self._periods, self._read = _grouped(periods), _grouped(periods[self._entries.owner])
        self._values, self._links = np.zeros(cohorts.count), cohorts.take_links()

    def correct(self, k: int, unknowns: Array, stored: Array, slots: Array) -> None:
        """Correct the `unknowns` before the k-th time, given the values `stored` from then on."""
        if (own := self._periods.get(k)) is None:
            return
        owner, place, cell, amount = (x[self._read.get(k, _NO_INDEX)] for x in self._entries)
        read = stored.reshape(len(stored), -1)[slots.ravel()[place], cell]
        np.add.at(self._values, owner, amount * read)
        _substitute(self._links, own, self._values)
        leaving = own[own < len(self._cells)]
        np.add.at(unknowns.reshape(-1), self._cells[leaving], self._values[leaving])

    def of(self, worths: Iterable[tuple[Array, Array]], count: int) -> Array:
        """Return the values of the next `count` cohorts, from the worth of each new deposit."""
        first, cohorts = self._cohorts.count, self._cohorts
        try:
            found = np.zeros(count)
            for owner, amounts in worths:
                if cohorts.count - first > len(found):
                    found = np.append(found, np.zeros(cohorts.count - first))
                np.add.at(found, owner - first, amounts)
        except BaseException:
            cohorts.forget()
            raise
        finally:
            self._values = np.append(self._values, np.zeros(cohorts.count - first))
        self._values[first : first + len(found)] = found[: cohorts.count - first]
        _substitute(cohorts.take_links(), np.arange(first, cohorts.count), self._values)
        return self._values[first : first + count].copy()
