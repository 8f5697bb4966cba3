"""Change each assumption in turn, and rank the effects on the premium and the policy values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from msm._typing import Array
from msm.analysis.accumulated import (
    Accumulated,
    checked_totals,
    describe_accumulated,
    totals_in_table,
    with_totals,
)
from msm.analysis.arguments import (
    as_durations,
    as_number,
    as_rate,
    policy_fields,
    solve_to_tolerance,
)
from msm.analysis.inputs import with_inputs
from msm.analysis.mistakes.assumed_periods import warn_of_assumed_periods
from msm.analysis.probabilities import ProbabilityQueries
from msm.analysis.risk.changes import layer_change, priced_together, standard_changes
from msm.analysis.valuation.contract import Contract
from msm.analysis.valuation.pricing import price
from msm.analysis.valuation.valuation_time import ValuationTime
from msm.analysis.valuation.value import policy_of, value
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import signs
from msm.engine.generate import generate
from msm.engine.origin import AT_ISSUE, Origin
from msm.engine.semi_markov.renewal.mesh import reusing_meshes
from msm.engine.solve.dependence import paying_states
from msm.engine.solve.expected_values import present_values
from msm.engine.solve.fixed_point import solve_fixed_point
from msm.engine.totals import accumulators_read
from msm.errors import MsmError, suggest, warn
from msm.io.progress import track
from msm.model.mistakes.likely import warn_of_likely_mistakes
from msm.model.model import Basis, Model, on_basis
from msm.results.result import Charts, Result
from msm.results.sheet import Chart, Sheet

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

_MAX_DEFAULT_COLUMNS = 3  # columns of policy values, so that the table fits a terminal


@reusing_meshes()
def sensitivities(
    model: Model,
    policy: Mapping[str, Any] | None = None,
    basis: Basis = None,
    *,
    by: float | str = "10%",
    interest_by: float | str = "1%",
    by_life: bool = False,
    stresses: Sequence[str] | Mapping[str, Basis] = (),
    t: ArrayLike | None = None,
    duration: float | str = 0,
    accumulated: Accumulated = None,
    tolerance: float | None = None,
) -> Sensitivities:
    """Change each assumption in turn, and rank the effects on the premium and the policy values.

    The premium is solved again after each change. Policy values are at the unchanged premium.

    Parameters
    ----------
    model : Model
        The product.
    policy : mapping, optional
        Policy fields that override the model's defaults.
    basis : str or mapping, optional
        The basis for the policy values: the name of one of the model's `bases`, or the keys of a
        layer. The default is the model's own.
    by : float or str
        The proportion by which each transition's rate and each expense is raised.
    interest_by : float or str
        The amount added to the effective rate of interest; "1%" is one percentage point.
    by_life : bool, default False
        With several lives, whether to raise one life's rate in all its partners' states at once.
    stresses : sequence of str, or mapping
        More changes to rank beside these: names of bases, or layers by name.
    t : float, str or array_like, optional
        The times of the policy values. By default they are at issue and at the whole year nearest
        half way, and only the three most affected, weighted by probability, are shown. With an
        accumulator that grows in a state, they are at issue only.
    duration : float or str
        The years already spent in the state, for the policy values.
    accumulated : mapping, optional
        The value so far of each accumulator, for the policy values, as in `Valuation.to_frame`.
    tolerance : float, optional
        The relative error allowed in the solver.

    Returns
    -------
    Sensitivities

    Examples
    --------
    A force of mortality that is 10% higher adds 100 * (0.9 - 0.9**1.1) to the premium.

    >>> import msm
    >>> mortality = {"alive -> dead": "force(0.1)"}
    >>> model = msm.Model(transitions=mortality, term=1, interest=0, solve="P")
    >>> model.add_cashflow("premium", type="premium", state="alive", amount="P", at=0)
    >>> model.add_cashflow("death", transition="alive -> dead", amount=100)
    >>> changes = msm.sensitivities(model).to_frame()
    >>> round(float(changes["P"].iloc[0]), 4)
    0.9433
    """
    fields = policy_fields(model, policy)
    base = policy_of(value(model, fields, basis, tolerance=tolerance))
    unknown, model_on_basis = Contract(model, fields).unknown, on_basis(model, basis)
    read = accumulators_read(base.system, base.system.flows)
    grows = any(flow.states for each in read for flow in each.additions)  # so no total is typical
    half_way = 0.0 if grows else np.floor(base.times("year")[-1] / 2 + 0.5)
    times = base.in_term(sorted({0.0, half_way}) if t is None else t)
    kept, given = paying_states(base.batch), checked_totals(base.system, accumulated)
    states = [base.system.states[k] for k in kept]
    spent = [as_durations(base.resolve_duration(x, times, duration), base.system) for x in states]
    durations = np.array([np.broadcast_to(x, times.shape) for x in spent])
    occupancy = ProbabilityQueries(base.batch.with_system(replace(base.system, flows=())), AT_ISSUE)
    probabilities = occupancy.states_at(times)[kept]
    # By default a value is weighted by its probability, so one with none need not be found.
    wanted = (probabilities != 0) | (t is not None)
    # The value at issue on the premium basis follows from the change in the premium.
    as_priced = (np.array(kept) == 0)[:, None] & (times == 0) & (durations == 0)
    as_priced &= basis is None and not given
    sizes = as_rate(by, "`by`"), as_number(interest_by, "`interest_by`")
    changes = dict(standard_changes(model_on_basis, *sizes, by_life))
    stress_layers = stresses if isinstance(stresses, Mapping) else {name: name for name in stresses}
    for name, layer in stress_layers.items():
        on_basis(model, layer)  # so that an unknown one is an error
        changes[name] = layer_change(layer)

    def solve_at(batch: Batch, chosen: Array) -> Array:
        """Return the policy values at the `chosen` (states, times)."""
        rows, columns = chosen.nonzero()
        batch = solve_fixed_point(batch, times[columns].max())
        indices = np.array([batch.system.states.index(state) for state in states])
        origin = Origin(times[columns], indices[rows], durations[chosen])
        batch = batch.select(0 * rows)
        expected = solve_to_tolerance(
            with_totals(batch, totals_in_table(batch, origin, given)),
            lambda b: present_values(b, b.system.flows, origin, one_policy=True),
            lambda x: x.error,
        )
        return np.asarray(signs(batch.system.flows) @ expected.totals)

    def values_of(batch: Batch, wanted: Array) -> Array:
        """Return the policy values (states, times), with any stress starting at each time."""
        values = np.zeros(wanted.shape)
        if (valuation_time := ValuationTime(batch.system, fields)).names:
            for time in np.unique(times[wanted.any(axis=0)]):
                chosen = wanted & (times == time)
                values[chosen] = solve_at(valuation_time.at(batch, time), chosen)
        elif wanted.any():
            values[wanted] = solve_at(batch, wanted)
        return values

    def revalue(name: str) -> tuple[float, Array]:
        """Return the new premium, and the policy values (states, times) at the old premium."""
        change = changes[name]

        def at_old_premium() -> Batch:
            return change(model_on_basis, {**fields, **base.solved}, model).with_fields(
                {}, tolerance
            )

        if not unknown:
            return np.nan, values_of(at_old_premium(), wanted)
        repriced = together.get(name) or price(
            change(model, fields, None).with_fields({}, tolerance)
        )
        premium = repriced.batch.fields[unknown][0]
        if repriced.slope is None:
            return premium, values_of(at_old_premium(), wanted)
        old = {unknown: np.float64(base.solved[unknown])}
        batch = (
            repriced.batch.with_fields(old)
            if basis is None and not model.values
            else at_old_premium()
        )
        policy_values = values_of(batch, wanted & ~as_priced)
        policy_values[as_priced] = (base.solved[unknown] - premium) * repriced.slope[0]
        return premium, policy_values

    base.valuation_time.check(times)
    balanced = as_priced & (base.priced.slope is not None)  # where the value is 0
    before, rows = values_of(base.batch, wanted & ~balanced), {}
    # With totals most of the work is in setting up a grid, which a batch shares.
    together = priced_together(model, fields, changes, tolerance) if unknown and read else {}
    for name in track("Sensitivities", changes):
        try:
            rows[name] = revalue(name)
            if name in stress_layers:
                system = generate(on_basis(model_on_basis, stress_layers[name]), fields, model)
                warn_of_likely_mistakes(system.scope, model_on_basis, stress_layers[name], fields)
                warn_of_assumed_periods(Batch(system))
        except MsmError as error:
            if name in stress_layers:
                raise error.located(error.place, f"under the stress '{name}'") from None
            warn(f"'{name}' has no result: {error.cause}", error.place)
            rows[name] = np.nan, np.nan * before
    headers = [f"V({time:.6g}) {state}" for state in states for time in times]
    solved = {unknown: base.solved[unknown]} if unknown else {}
    values = dict(zip(headers, before.ravel(), strict=True))
    note = describe_accumulated(base.system, given)
    result = Sensitivities(solved, values, rows, probabilities, t is None, note, base.solver)
    return with_inputs(result, model, basis, stresses)


class Sensitivities(Result):
    """The result of `sensitivities`: the effect of each change, which `to_frame` returns.

    Changes are ranked by their effect on the premium or, if none is solved, on the policy values.
    `solver` names the numerical methods that value the policy.
    """

    def __init__(
        self,
        solved: Mapping[str, float],
        values: Mapping[str, float],
        rows: Mapping[str, tuple[float, Array]],
        probabilities: Array,
        brief: bool,
        note: str = "",
        solver: str = "",
    ) -> None:
        """Rank `rows`, which hold the premium and the policy values after each change.

        `probabilities` (states, times) weight the policy values. If `brief`, only the columns
        with the largest weighted changes are shown. `note` ends the title of the values.
        """
        self.solver = solver
        names, base = np.array(list(rows)), {**solved, **values}
        differences = np.array([after.ravel() for _, after in rows.values()]) - list(
            values.values()
        )
        noise = 1e-7 * max(map(abs, base.values()))
        differences[np.abs(differences) < noise] = 0.0
        sizes = np.nan_to_num(np.abs(differences))
        weighted = sizes * probabilities.ravel()
        size, columns = weighted.reshape(-1, *probabilities.shape).sum(axis=1).max(axis=1), {}
        by_weight = np.argsort(-weighted.max(axis=0), kind="stable")
        kept = [k for k in by_weight if (weighted if brief else sizes)[:, k].any()] or [0]
        headers = list(values)
        shown = {
            headers[k]: differences[:, k]
            for k in sorted(kept[: _MAX_DEFAULT_COLUMNS if brief else None])
        }
        self._ranked_by = next(iter(solved), headers[kept[0]])
        order = by_value = np.argsort(-size, kind="stable")
        for name, premium in solved.items():
            change = np.array([after for after, _ in rows.values()]) - premium
            columns = {name: change, f"{name}, %": 100 * change / (premium or np.nan)}
            order = np.argsort(-np.nan_to_num(np.abs(change)), kind="stable")
        columns |= {**shown, "rank by V": np.argsort(by_value) + 1}
        ranked = {header: column[order] for header, column in {"change": names, **columns}.items()}
        self._changes = Sheet.of("sensitivities", "Effect of each change", ranked)
        base = {name: x for name, x in base.items() if name in solved or name in shown}
        unchanged = {
            "item": list(base),
            "value": [x * (abs(x) > noise) + 0.0 for x in base.values()],
        }
        self._base = Sheet.of("base", f"Before any change{note}", unchanged)

    def to_frame(self) -> pd.DataFrame:
        """Return the effect of each change on the premium and the policy values, largest first.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import msm
        >>> death = {"transition": "alive -> dead", "amount": 100}
        >>> keys = {"term": 1, "interest": 0, "cashflows": {"death": death}}
        >>> model = msm.Model(transitions={"alive -> dead": "force(0.1)"}, **keys)
        >>> msm.sensitivities(model).to_frame()["rank by V"].tolist()
        [1, 2]
        """
        return self._changes.to_frame()

    def _sheets(self) -> list[Sheet]:
        return [self._base, self._changes]

    def _charts(self) -> Charts:
        def changes(column: str | None = None) -> Chart:
            """Return a bar chart of `column`; by default, the one by which changes are ranked."""
            headers = list(self._changes.headers)
            column = self._ranked_by if column is None else column
            if column not in headers[1:]:
                raise MsmError(f"there is no column '{column}'", fix=suggest(column, headers[1:]))
            return Chart(self._changes, "bars", f"change in {column}", [headers.index(column)])

        return {"changes": changes}

    def __repr__(self) -> str:
        return f"<Sensitivities: {', '.join(self._changes.columns[0][:3])}, ...>"
