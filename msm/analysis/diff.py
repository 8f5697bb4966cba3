"""Compares two models, and shows the effect of the changes on premiums and policy values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from msm.analysis.accumulated import Accumulated, checked_totals, describe_accumulated
from msm.analysis.arguments import as_durations, policy_fields
from msm.analysis.inputs import with_inputs
from msm.analysis.valuation.sheets import PolicySheets
from msm.analysis.valuation.value import Valuation, policy_of, value
from msm.engine.solve.dependence import paying_states, states_needing_duration
from msm.errors import MsmError, warn
from msm.model.compare.changes import Change, changes
from msm.model.linking.scope import Scope
from msm.model.model import Basis, Model, on_basis
from msm.numerics.step_control import INSTANT
from msm.results.result import Charts, Result
from msm.results.sheet import Chart, Sheet

if TYPE_CHECKING:
    import pandas as pd

_SIDES = ("old", "new")
_UNCHANGED = "No change: the two models are the same once their layers are resolved."
Values = Mapping[Any, float]


def diff(
    old: Model,
    new: Model,
    policy: Mapping[str, Any] | None = None,
    basis: Basis = None,
    *,
    tolerance: float | None = None,
) -> Diff:
    """Compare two models, and value each at its own premium.

    Parameters
    ----------
    old, new : Model
        The models to compare.
    policy : mapping, optional
        Policy fields for the valuations. A field that only one model has is set in that model.
    basis, tolerance : optional
        As for `value`. Like `policy`, they affect the figures and not the list of changes.

    Returns
    -------
    Diff
        The changes, and the valuation of each model.

    Examples
    --------
    >>> import msm
    >>> old = msm.Model(transitions={"alive -> dead": 0.02}, term=10)
    >>> new = msm.Model(transitions={"alive -> dead": 0.02}, term=20)
    >>> [(change.item, change.old, change.new) for change in msm.diff(old, new).changes]
    [('term', '10', '20')]
    """
    models = dict(zip(_SIDES, (old, new), strict=True))
    fields = policy_fields(old, policy) | policy_fields(new, policy)
    layered = {side: on_basis(model, basis) for side, model in models.items()}
    differences, (fields_of, notes) = changes(old, new), _fields_by_model(models, fields)
    valuations: dict[str, Valuation] = {}
    for side, model in models.items():
        if not layered[side].cashflows:
            notes.append(f"The {side} model has no cash flows to value.")
            continue
        try:
            valuations[side] = value(model, fields_of[side], basis, tolerance=tolerance)
        except MsmError as error:
            if fields or tolerance is not None:  # the mistake may be the caller's
                raise
            warn(f"the {side} model cannot be valued: {error.cause}", error.place, error.fix)
            notes.append(f"The {side} model cannot be valued: {error.cause}.")
    result = Diff(differences, valuations.get("old"), valuations.get("new"), notes)
    return with_inputs(result, old, new, basis)


def _fields_by_model(
    models: Mapping[str, Model], fields: Mapping[str, Any]
) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Return the fields that each model accepts, and a note on where each field is set."""
    fields_of: dict[str, dict[str, Any]] = {side: {} for side in models}
    settable = (
        {side: Scope(model).settable_names() for side, model in models.items()} if fields else {}
    )
    notes = []
    for name, given in fields.items():
        sides = [side for side in models if name in settable[side]]
        if not sides:
            Scope(models["new"], {name: given})  # raises, and suggests the nearest name
        for side in sides:
            fields_of[side][name] = given
        where = "both models, whatever they say" if len(sides) > 1 else f"the {sides[0]} model only"
        notes.append(f"'{name}' is set to {given} in {where}.")
    return fields_of, notes


class Diff(Result):
    """The differences between two models, as returned by `msm.diff`.

    Attributes
    ----------
    changes : list
        Each change has an `item`, a `kind`, its `old` and `new` values as text, and their
        `old_place` and `new_place`. The list is empty if nothing changed.
    old, new : Valuation or None
        Each model's valuation, or None if it has none.
    notes : list of str
        What was not valued, and which fields were set.
    """

    def __init__(
        self, changes: list[Change], old: Valuation | None, new: Valuation | None, notes: list[str]
    ) -> None:
        self.changes, self.old, self.new = changes, old, new
        self.notes = notes if changes else [_UNCHANGED]
        self._valuations = [policy_of(each) for each in (old, new) if each]

    def to_frame(self) -> pd.DataFrame:
        """Return the changes as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each change, with the value, file and line in each model.

        Examples
        --------
        >>> import msm
        >>> old = msm.Model(transitions={"alive -> dead": 0.02}, term=10)
        >>> new = msm.Model(transitions={"alive -> dead": 0.02}, term=20)
        >>> msm.diff(old, new).to_frame()["new"].tolist()
        ['20']
        """
        return self._change_sheet().to_frame()

    def policy_values(
        self,
        t: ArrayLike | None = None,
        every: str = "year",
        duration: float | str = 0,
        *,
        accumulated: Accumulated = None,
    ) -> pd.DataFrame:
        """Return the old and new policy values side by side.

        Parameters
        ----------
        t : float, str or array_like, optional
            The times since issue; by default the whole term, at the interval `every`.
        every : str, default "year"
            The interval between rows, such as "quarter" or "month".
        duration : float or str, default 0
            The time already spent in the state.
        accumulated : mapping, optional
            As for `Valuation.to_frame`. Each total is given to the models that have it.

        Returns
        -------
        pandas.DataFrame
            `old`, `new` and `change` by state and time; NaN where a model lacks the state or time.

        Examples
        --------
        >>> import msm
        >>> old, new = (msm.Model(states=["alive"], term=n, interest=0) for n in (10, 12))
        >>> for model in (old, new):
        ...     model.add_cashflow("annuity", state="alive", per_year=100)
        >>> msm.diff(old, new).policy_values(5)["change"].round(2).tolist()
        [200.0]
        """
        return self._value_sheet(t, every, duration, accumulated).to_frame()

    def _change_sheet(self) -> Sheet:
        columns = {
            "item": [change.item for change in self.changes],
            "change": [change.kind for change in self.changes],
        }
        for side in _SIDES:
            places = [getattr(change, f"{side}_place") for change in self.changes]
            columns[side] = [getattr(change, side) for change in self.changes]
            columns[f"{side} file"] = [place.file and str(place.file) for place in places]
            columns[f"{side} line"] = [place.line for place in places]
        return Sheet.of("changes", "Changes", columns)

    def _narrow_sheet(self) -> Sheet:
        """Return the changes at two lines each, with the values last, as a formula may be long."""
        rows = [
            (item, side, str(place), "(none)" if text is None else text)
            for change in self.changes
            for item, side, place, text in (
                (change.item, "old", change.old_place, change.old),
                (f"  ({change.kind})", "new", change.new_place, change.new),
            )
        ]
        headers = ("item", "model", "written at", "value")
        return Sheet("changes", "Changes", headers, list(zip(*rows, strict=True)) or [()] * 4)

    def _summary_sheet(self, name: str, title: str, header: str) -> Sheet:
        """Compare the attribute `name`, "solved" or "epv", of the two valuations."""
        old, new = (dict(getattr(each, name, ())) for each in (self.old, self.new))
        keys = list({**old, **new})
        # A cash flow that a model lacks has an EPV of zero in that model.
        absent = 0.0 if name == "epv" and len(self._valuations) == 2 else np.nan
        sizes = np.array([[each.get(key, absent) for each in (old, new)] for key in keys])
        columns = self._comparison_columns(old, new, keys, np.abs(sizes).max(axis=1), absent)
        percent = 100 * columns["change"] / np.where(sizes[:, 0], np.abs(sizes[:, 0]), np.nan)
        return Sheet.of(name, title, {header: keys}, columns, {"%": percent})

    def _value_sheet(
        self,
        t: Any,
        every: str,
        duration: float | str,
        accumulated: Accumulated,
        summary: bool = False,
    ) -> Sheet:
        if not self._valuations:
            raise MsmError("neither model has policy values", fix=" ".join(self.notes))
        ends = {v: v.times(every)[-1] if t is None else v.term for v in self._valuations}
        if t is None:
            grids = [v.summary_times(every) if summary else v.times(every) for v in ends]
            times = np.unique(np.concatenate(grids).round(10))
        else:
            longest = max(ends, key=ends.__getitem__)
            times = longest.in_term(t)
        given = self._totals(accumulated)
        within = {v: times[times <= end + INSTANT] for v, end in ends.items()}
        states = dict.fromkeys(v.system.states[k] for v in ends for k in paying_states(v.batch))

        def values(valuation: Valuation | None) -> Values:
            if valuation is None or not within[v := policy_of(valuation)].size:
                return {}
            by_state = dict.fromkeys(v.system.states, 0 * within[v])
            by_state |= v.values_by_state(within[v], duration, given[v])
            return {
                (state, time): x
                for state, column in by_state.items()
                for time, x in zip(within[v], column, strict=True)
            }

        old, new = values(self.old), values(self.new)
        keys = [key for key in product(states, times) if key in old or key in new]
        scale = max(sum(map(abs, v.epv.values())) for v in self._valuations)
        rows = {"state": [key[0] for key in keys], "t": [float(key[1]) for key in keys]}
        title = "Policy values, each at its own model's premium"
        if any(states_needing_duration(v.batch) for v in ends):
            title += f", at duration {as_durations(duration)[0]:.6g}"
        title += "".join(dict.fromkeys(describe_accumulated(v.system, given[v]) for v in ends))
        return Sheet.of(
            "policy_values", title, rows, self._comparison_columns(old, new, keys, scale), keys=2
        )

    def _totals(self, accumulated: Accumulated) -> dict[PolicySheets, dict[str, float]]:
        """Check `accumulated` against the two models, and return each one's part of it."""
        own = {v: v.system.accumulators for v in self._valuations}
        last = self._valuations[-1].system
        given = checked_totals(replace(last, accumulators=sum(own.values(), ())), accumulated)
        return {v: {x.name: given[x.name] for x in own[v] if x.name in given} for v in own}

    def _comparison_columns(
        self, old: Values, new: Values, keys: Sequence[Any], scale: Any, absent: float = np.nan
    ) -> dict[str, np.ndarray]:
        """Return the columns `old`, `new` and `change`.

        A change within the error of the two solutions, relative to `scale`, is shown as zero.
        """
        was, now = (np.array([each.get(key, np.nan) for key in keys]) for each in (old, new))
        change = np.where(np.isnan(now), absent, now) - np.where(np.isnan(was), absent, was)
        noise = (1e-12 + sum(each.error for each in self._valuations)) * scale
        return {"old": was, "new": now, "change": np.where(np.abs(change) <= noise, 0.0, change)}

    def _sheets(
        self,
        t: Any = None,
        every: str = "year",
        duration: float | str = 0,
        narrow: bool = False,
        accumulated: Accumulated = None,
    ) -> list[Sheet]:
        sheets = [self._narrow_sheet() if narrow else self._change_sheet()]
        if self.changes and self._valuations:
            if any(each.solved for each in self._valuations):
                sheets.append(self._summary_sheet("solved", "Solved", "name"))
            title = "Expected present values at issue"
            sheets.append(self._summary_sheet("epv", title, "cash flow"))
            sheets.append(self._value_sheet(t, every, duration, accumulated, summary=True))
        if self.notes:
            sheets.append(Sheet.of("notes", "Notes", {"note": self.notes}, keys=0))
        return sheets

    def _charts(self) -> Charts:
        return {"epv": self._epv_chart}

    def _epv_chart(self) -> Chart:
        if not self._valuations:
            raise MsmError("neither model has values to draw", fix=" ".join(self.notes))
        sheet = self._summary_sheet("epv", "Expected present values at issue", "cash flow")
        return Chart(sheet, "bars", "expected present value", (1, 2))

    def __repr__(self) -> str:
        return f"<Diff: {len(self.changes) or 'no'} change{'s' * (len(self.changes) != 1)}>"


def diff_sheets(
    result: Diff, t: Any, every: str, duration: float | str, narrow: bool, accumulated: Accumulated
) -> list[Sheet]:
    """Return the tables of a diff, with these policy values. `narrow` ones suit a terminal."""
    return result._sheets(t, every, duration, narrow, accumulated)
