"""The analysis of surplus: split the asset share less the reserve by source."""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from msm._typing import Array
from msm.analysis.accumulated import (
    Accumulated,
    require_accumulators,
    totals_of_policy,
    with_totals,
)
from msm.analysis.arguments import as_times, index_of_state, policy_fields, resolve_duration
from msm.analysis.inputs import with_inputs
from msm.analysis.profit.priced_policy import PricedPolicy
from msm.analysis.profit.thiele_profit import reserve_exprs, reserves_on
from msm.analysis.solvers import solvers
from msm.analysis.valuation.periods import Periods, closing_flow, opening_flow, states_by_size
from msm.engine.batch import MAX_TERM, Batch
from msm.engine.cashflows.flow import signs
from msm.engine.origin import Origin
from msm.engine.records import essence, with_quantities
from msm.engine.solve.plan import as_one_function, on_each_clock
from msm.engine.system import System
from msm.errors import ModelError, suggest
from msm.formula.expr import substitute, variable
from msm.model.lookup import event_states, place_of
from msm.model.model import Basis, Model, on_basis
from msm.model.quantities import Quantity
from msm.numerics.step_control import INSTANT
from msm.results.by_name import ByName
from msm.results.result import Charts, Result
from msm.results.sheet import Chart, Sheet
from msm.schema.arrows import arrow, matches_arrow
from msm.schema.keys import Event

if TYPE_CHECKING:
    import pandas as pd


def surplus(
    model: Model,
    t: float | str,
    experience: Basis,
    reserving: Basis = None,
    method: str = "gross",
    *,
    order: Sequence[str] = (),
    start: float | str = 0,
    per: str = "end",
    policy: Mapping[str, Any] | None = None,
    state: str | None = None,
    duration: float | str = 0,
    floor: bool = False,
    tolerance: float | None = None,
    accumulated: Accumulated = None,
) -> Surplus:
    """Split the surplus at time `t` into the parts due to interest, expenses and each transition.

    The surplus is the asset share less the reserve, for a policy whose assets equalled its reserve
    at `start`. Each assumption of the reserving basis is replaced by the experience in turn, so the
    parts depend on their order and always sum to the whole.

    Parameters
    ----------
    model : Model
        The product.
    t : float or str
        The end of the analysis, in years since issue.
    experience : str or mapping
        What actually happened: the name of one of the model's `bases`, or the keys of a layer.
    reserving : str or mapping, optional
        The basis for the reserves. The default is the model's own.
    method : {"gross", "net", "fpt"}
        The reserving method, as for `value`.
    order : sequence of str
        The sources to take first: "interest", "expenses", events, or arrows like "any -> dead".
    start : float or str
        The start of the analysis, in years since issue.
    per : {"end", "start"}
        Give amounts per policy in force at the end, as for an asset share, or at the start.
    policy : mapping, optional
        Policy fields that override the model's defaults.
    state : str, optional
        The policy's state at `start`. The default is the first state.
    duration : float or str
        The years already spent in `state` at `start`.
    floor : bool
        Keep reserves at zero or above.
    tolerance : float, optional
        The relative error allowed in the solver.
    accumulated : mapping, optional
        The value of each accumulator at `start`. By default it is 0 or, in a state that is held
        from issue, what it has reached there.

    Returns
    -------
    Surplus

    Examples
    --------
    The reserve of 10 for the year's claims earns 5% where no interest was expected.

    >>> import msm
    >>> model = msm.Model(transitions={"alive -> dead": "force(0.1)"}, term=1, interest=0)
    >>> model.add_cashflow("death", transition="alive -> dead", amount=100, paid="end of year")
    >>> result = msm.surplus(model, 1, {"interest": "5%"}, per="start")
    >>> round(result.total, 4), round(result.parts["interest"], 4)
    (0.5, 0.5)
    """
    if per not in ("end", "start"):
        raise ModelError(f"`per` cannot be '{per}'", fix=suggest(str(per), ["end", "start"]))
    priced_policy = PricedPolicy(model, policy_fields(model, policy), tolerance)
    term = min(priced_policy.priced.batch.term[0], MAX_TERM)
    system = priced_policy.priced.batch.system
    opens, closes = (float(as_times(time, latest=term, system=system)[0]) for time in (start, t))
    if closes < opens + INSTANT:
        raise ModelError(f"the time {closes:.6g} is not after the start, {opens:.6g}")
    priced_policy = priced_policy.valued_at(opens)
    reserving_batch = priced_policy.reserving_batch(reserving, method, closes)
    require_accumulators(reserving_batch.system, priced_policy.checked_system(experience))
    reserving_batch = as_one_function(reserving_batch) if floor else reserving_batch
    reserve_values = [
        reserves_on(part, np.array([opens, closes])) for part in on_each_clock(reserving_batch)
    ]
    mixed_basis = _MixedBasis(
        priced_policy, on_basis(model, reserving), on_basis(model, experience)
    )
    experienced = mixed_basis.batch(mixed_basis.parts)
    state_index = index_of_state(experienced.system, state)
    elapsed = resolve_duration(experienced.system, state_index, opens, duration)
    totals = totals_of_policy(experienced, Origin(opens, state_index, elapsed), accumulated)

    def assets_and_reserve(actual: Sequence[str]) -> Array:
        """Return the closing assets and reserve, with the sources in `actual` as experienced."""
        batch, sums = with_totals(mixed_basis.batch(actual), totals), np.zeros(2)
        state_index, period = index_of_state(batch.system, state), Periods(batch, opens, closes)
        by_clock = on_each_clock(batch, reserving_batch)
        for part, part_values in zip(by_clock, reserve_values, strict=True):
            exprs = reserve_exprs(part, part_values, floor)
            flows = [*part.system.flows, opening_flow([state_index], exprs[state_index])]
            reserves = [closing_flow(*x) for x in states_by_size(exprs, range(len(exprs)))]
            paid = Periods(part, opens, closes).values([*flows, *reserves], state_index, elapsed)[
                :, 0
            ]
            sums += -signs(flows) @ paid[: len(flows)], paid[len(flows) :].sum()
        if per == "start":
            return sums * period.accumulation_factor(state_index)
        in_force = period.values([period.in_force()], state_index, elapsed)[0, 0]
        if not in_force > 1e-12:
            raise ModelError(
                f"no policy is in force at t = {closes:.6g}",
                fix="Ask for the surplus per policy at the start, with `--per start`.",
            )
        return np.asarray(sums / in_force)

    names = _ordered_parts(mixed_basis, order)
    steps = [assets_and_reserve([])]
    for count, name in enumerate(names, 1):
        steps.append(assets_and_reserve(names[:count]) if mixed_basis.differs(name) else steps[-1])
    contributions = np.diff([assets - reserve for assets, reserve in steps], prepend=0.0)
    scale = max(np.abs(steps).max(), np.abs(priced_policy.priced.epv).sum())
    noise = reserving_batch.tolerance * scale
    parts = {
        name: float(part)
        for name, part in zip(["expected", *names], contributions, strict=True)
        if abs(part) > noise or name not in ("expected", "other cash flows")
    }
    title = f"Surplus from t = {opens:.6g} to {closes:.6g}, for each policy in force at the {per}"
    solver = solvers([experienced], [reserving_batch])
    result = Surplus(title, float(steps[-1][0]), float(steps[-1][1]), parts, solver)
    return with_inputs(result, model, experience, reserving)


def _ordered_parts(mixed_basis: _MixedBasis, order: Sequence[str]) -> list[str]:
    """Return every source of surplus, with those in `order` first.

    An arrow such as `any -> dead` stands for each transition that it matches.
    """
    parts, chosen = mixed_basis.parts, list[str]()
    for text in [order] if isinstance(order, str) else order:
        matches = [part for part in parts if part in (text.strip(), text.strip().lower())]
        if "->" in text:
            matches = [arrow(*edge) for edge in mixed_basis.edges if matches_arrow(edge, text)]
        if not matches:
            raise ModelError(f"the surplus has no part '{text}'", fix=suggest(text, parts))
        if repeated := [name for name in matches if name in chosen]:
            raise ModelError(f"the order has '{repeated[0]}' twice", fix="Keep one.")
        chosen += matches
    return chosen + [part for part in parts if part not in chosen]


class Surplus(Result):
    """The result of `surplus`.

    Attributes
    ----------
    asset_share, reserve : float
        The assets and the reserve at the end.
    total : float
        The asset share less the reserve.
    parts : mapping of str to float
        The surplus by source, in order; they sum to `total`. "expected" is what would have emerged
        had the reserving basis been borne out, such as the loadings on a net premium.
    solver : str
        The numerical methods used, in words.
    """

    def __init__(
        self, title: str, assets: float, reserve: float, parts: dict[str, float], solver: str = ""
    ) -> None:
        self.solver = solver
        self._title, self.asset_share, self.reserve = title, assets, reserve
        self.total, self.parts = assets - reserve, ByName("part", parts)

    def to_frame(self) -> pd.DataFrame:
        """Return the surplus by source, with a last row for the total.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import msm
        >>> death = {"transition": "alive -> dead", "amount": 100}
        >>> keys = {"term": 1, "interest": 0, "cashflows": {"death": death}}
        >>> model = msm.Model(transitions={"alive -> dead": "force(0.1)"}, **keys)
        >>> frame = msm.surplus(model, 1, {"interest": "5%"}).to_frame()
        >>> len(frame)  # interest, expenses, alive -> dead and the total
        4
        """
        return self._sheets()[1].to_frame()

    def _sheets(self) -> list[Sheet]:
        items = {"item": ["asset share", "reserve", "surplus"]}
        parts = {"source": [*self.parts, "total"], "surplus": [*self.parts.values(), self.total]}
        amounts = {"amount": [self.asset_share, self.reserve, self.total]}
        return [
            Sheet.of("surplus", self._title, items, amounts),
            Sheet.of("sources", "By source, in this order", parts),
        ]

    def _charts(self) -> Charts:
        return {"sources": lambda: Chart(self._sheets()[1], "bars", "surplus")}

    def __repr__(self) -> str:
        return f"<Surplus: total={self.total:.6g}, parts={self.parts}>"


class _MixedBasis:
    """Build bases that take some assumptions from the experience and the rest as expected.

    `parts` names the assumptions: interest, expenses, each transition and event, and the rest,
    which include the way that accumulators build up.
    """

    def __init__(self, priced_policy: PricedPolicy, expected: Model, actual: Model) -> None:
        self._priced_policy = priced_policy
        self._expected = priced_policy.system(_on_union_graph(expected, expected, actual))
        system = priced_policy.system(_on_union_graph(actual, expected, actual))
        actual_fields, expected_fields = map(priced_policy.fields_on, (system, self._expected))
        differing = [
            name
            for name in actual_fields
            if not np.array_equal(actual_fields[name], expected_fields.get(name, ()))
        ]
        self._fields = {f"actual {name}": actual_fields[name] for name in differing}
        self._actual = _with_actual_fields(system, differing)
        self.edges = list(system.model.transitions)
        others = "interest", "expenses", "other cash flows"
        names = map(system.edge_name, system.edges)
        self._moves = [f"event {name}" if name in others else name for name in names]
        self.parts = [*others[:2], *dict.fromkeys(self._moves), others[2]]

    def differs(self, part: str) -> bool:
        """Return whether a part may be other than was expected."""
        ours, theirs = (
            essence((each.interest, each.edges, each.flows))
            + essence(tuple(tuple(vars(total).values()) for total in each.accumulators))
            for each in map(self._mixed, ([], [part]))
        )
        return bool(ours != theirs)

    def batch(self, actual: Collection[str]) -> Batch:
        """Return the policy with the parts in `actual` as experienced, and the rest as expected."""
        return self._priced_policy.batch(self._mixed(actual), self._fields)

    def _mixed(self, actual: Collection[str]) -> System:
        def system(part: str) -> System:
            """Return the system, actual or expected, from which `part` is taken."""
            return self._actual if part in actual else self._expected

        flows = [flow for flow in system("other cash flows").flows if flow.type != "expense"]
        flows += [flow for flow in system("expenses").flows if flow.type == "expense"]
        accumulators = {each.name: each for each in self._actual.accumulators}
        accumulators |= {each.name: each for each in system("other cash flows").accumulators}
        return replace(
            self._expected,
            interest=system("interest").interest,
            edges=tuple(system(move).edges[k] for k, move in enumerate(self._moves)),
            flows=tuple(flows),
            accumulators=tuple(accumulators.values()),
        )


def _on_union_graph(model: Model, *both: Model) -> Model:
    """Return `model` with the states and edges of `both`; those it lacks have intensity 0."""
    extended = copy.copy(model)
    extended.states = {name: label for each in both for name, label in each.states.items()}
    extended.transitions.clear()
    for each in both:
        extended.transitions.store({e: model.transitions.get(e, 0) for e in each.transitions})
    extended.events.clear()
    for name in dict.fromkeys(name for each in both for name in each.events):
        states = {tuple(sorted(event_states(each, name))) for each in both if name in each.events}
        if len(states) > 1:
            raise ModelError(
                f"the event '{name}' happens in different states on the two bases",
                place_of(both[-1], "events", name),
                "Give the states that differ an event of their own.",
            )
        event = model.events.get(name) or Event.model_construct(intensity=0)
        extended.events.store({name: event.model_copy(update={"state": states.pop()})})
    return extended


def _with_actual_fields(system: System, names: list[str]) -> Any:
    """Return a system that reads `actual x` for each field x in `names`."""

    def renamed(quantity: Quantity) -> Quantity:
        for name in names:
            quantity = quantity.with_expr(
                substitute(quantity.expr, name, variable(f"actual {name}"))
            )
        return quantity

    return with_quantities(system, renamed)
