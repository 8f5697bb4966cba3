"""Present values for a batch of policies, and the unknown that balances them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msm.analysis.questions import to_tolerance
from msm.analysis.roots import find_roots
from msm.engine.batch import Batch
from msm.engine.expectations import Expected, present_values
from msm.engine.origin import AT_ISSUE, Origin
from msm.engine.system import Flow, System, signs
from msm.errors import ModelError, MsmError, SolverError, suggest
from msm.formula.linear import split_linear
from msm.formula.term import ZERO, Array
from msm.model.model import place_of


@dataclass
class Priced:
    """A batch whose unknown has its value, with the EPVs (flows, policies) and their error."""

    batch: Batch
    epv: Array
    error: Array

    @property
    def policy_value(self) -> Array:
        return signs(self.batch.system.flows) @ self.epv


def accurate_values(batch: Batch, flows: Sequence[Flow], origin: Origin = AT_ISSUE) -> Expected:
    return to_tolerance(batch, lambda b: present_values(b, flows, origin), lambda x: x.error)


def price(batch: Batch) -> Priced:
    """The EPVs at issue. An unknown with no value is set so that the policy value is zero."""
    system = batch.system
    unknown = system.scope.unknown
    if unknown is None or unknown in batch.fields:
        solved = accurate_values(batch, system.flows)
        return Priced(batch, solved.totals, solved.error)
    require_dependence(system)
    parts = _linear_parts(system, unknown)
    return _solve_by_search(batch, unknown) if parts is None else _solve_line(batch, unknown, parts)


def require_dependence(system: System) -> None:
    scope = system.scope
    used = [*scope.quantities.values(), *filter(None, [scope.term])]
    if scope.unknown is not None and not any(scope.unknown in q.term.variables for q in used):
        fix = suggest(scope.unknown, scope.undefined(), "Use it in a cash flow, or remove `solve`.")
        if len(scope.undefined()) == 1:
            fix = f"Did you mean '{scope.undefined()[0]}'?"
        raise ModelError(
            f"nothing depends on the unknown '{scope.unknown}'", place_of(scope.model, "solve"), fix
        )


def _linear_parts(system: System, unknown: str) -> list[tuple[int, int, Flow]] | None:
    """Each flow as a part free of the unknown (power 0) and a multiple of it (power 1)."""
    scope = system.scope
    others = [q for key, q in scope.quantities.items() if key[::2] != ("cashflows", "size")]
    if any(unknown in q.term.variables for q in [*others, *filter(None, [scope.term])]):
        return None
    parts = []
    for number, flow in enumerate(system.flows):
        if (line := split_linear(flow.size.term, unknown)) is None:
            return None
        for power, term in enumerate(line):
            if term is not ZERO:
                parts.append((number, power, replace(flow, size=replace(flow.size, term=term))))
    return parts


def _solve_line(batch: Batch, unknown: str, parts: list[tuple[int, int, Flow]]) -> Priced:
    flows = batch.system.flows
    solved = accurate_values(batch, [flow for _, _, flow in parts])
    epv = np.zeros((2, len(flows), batch.size))
    for (number, power, _), value in zip(parts, solved.totals, strict=True):
        epv[power, number] = value
    fixed, slope = signs(flows) @ epv
    gross = np.abs(epv[1]).sum(axis=0)
    if (flat := np.abs(slope) <= batch.tolerance * gross).any():
        raise _no_solution(
            batch,
            f"the policy value does not depend on the unknown '{unknown}'",
            "The cash flows that use it are never paid, or cancel out.",
            flat,
        )
    root = -fixed / slope + 0.0
    return Priced(
        batch.with_fields({unknown: root}),
        epv[0] + root * epv[1],
        solved.error * gross / abs(slope),
    )


def _solve_by_search(batch: Batch, unknown: str) -> Priced:
    flows = batch.system.flows

    def policy_value(x: Array, lanes: Array) -> Array:
        trial = batch.select(lanes).with_fields({unknown: x})
        epv = present_values(trial, flows).totals
        # As a share of what is at stake, since a contract that pays nothing balances too.
        stake = np.abs(epv).sum(axis=0)
        return signs(flows) @ epv / np.where(stake > 0, stake, np.nan)

    root = find_roots(policy_value, batch.size, 1e-3 * batch.tolerance)
    if not (missed := np.isnan(root)).any():
        priced = price(batch.with_fields({unknown: root}))
        # A value that jumps past zero changes sign too.
        missed = np.abs(priced.policy_value) > 10 * batch.tolerance * np.abs(priced.epv).sum(axis=0)
        if not missed.any():
            return priced
    raise _no_solution(
        batch,
        f"no value of the unknown '{unknown}' makes the policy value zero",
        "Check that premiums have `type: premium`, and that they can outweigh the benefits.",
        missed,
    )


def _no_solution(batch: Batch, cause: str, fix: str, where: Array) -> MsmError:
    place = place_of(batch.system.model, "solve")
    return SolverError(cause, place, fix, np.flatnonzero(where).tolist())
