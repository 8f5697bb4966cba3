"""Find payments within a period, in a model whose lives move only at each period's end."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

from msm.formula.expr import ONE, evaluate
from msm.formula.parse import COMPARISONS
from msm.model.linking.scope import Scope
from msm.model.lookup import paying_states, place_of
from msm.model.mistakes.finding import Finding
from msm.model.quantities import moves_of
from msm.schema.arrows import Edge
from msm.schema.keys import Chance
from msm.schema.values import PERIODS

_TESTS = (*COMPARISONS, "and", "or", "not")


def payments_within_a_step(scope: Scope) -> Iterator[Finding]:
    """Yield a finding for the first cash flow that is paid between the steps of a chain.

    The chain is the whole model, or every move of a state that lives leave and return to.
    Elsewhere a dated move is taken to be so by design, as lapses on anniversaries are.
    """
    model = scope.model
    steps = {edge: _step_of(scope, edge) for edge in model.transitions}
    if not any(steps.values()):
        return
    chained = set(chain(*steps))
    if not all(steps.values()):
        chained = {source for source, target in steps if (target, source) in steps}
        chained -= {state for edge, step in steps.items() if not step for state in edge}
    for name in model.cashflows:
        states = chained.intersection(paying_states(model, name))
        periods = [step for edge, step in steps.items() if states.intersection(edge)]
        step = max(periods, key=PERIODS.__getitem__, default="")
        if step and (how := _between(scope, name, step)):
            yield Finding(
                f"the cash flow '{name}' is paid {how}, but lives move only at the end of each "
                f"{step}, so it goes by the state at the {step}'s start",
                place_of(model, "cashflows", name),
                f"For moves within the {step}, give intensities; for a yearly matrix, "
                "`msm.from_matrix(frame, continuous=True)` finds them. If the dates are meant, "
                "list them under the transitions' `at`.",
            )
            return


def _step_of(scope: Scope, edge: Edge) -> str:
    """Return the period of an edge of a chain. A certain move, or one by a test, has none."""
    move, *others = moves_of(scope.model.transitions[edge])
    expr = scope.quantities["transitions", edge, 0].expr
    if others or not isinstance(move, Chance) or expr is ONE or expr.operator in _TESTS:
        return ""
    return move.every or ""


def _between(scope: Scope, name: str, step: str) -> str | None:
    """Say how a cash flow in a state is paid between steps, if it is."""
    flow = scope.model.cashflows[name]
    if flow.approximation:
        return None  # it is valued from yearly values, by design
    if flow.every in PERIODS:
        return f"every {flow.every}" if PERIODS[flow.every] > PERIODS[step] else None
    if step != "year":
        return None  # short steps stand for continuous time
    if flow.per_year is not None and flow.every is None:
        return "continuously"
    for k in range(len(flow.at or ())):
        date = scope.quantities["cashflows", name, k].expr
        years = 0.0 if date.variables else float(evaluate(date, {}))
        if abs(years - round(years, 0)) > 1e-6:
            return f"at {years:g} years"
    return None
