"""Checks a model by reading it and, where it is complete, by solving it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from msm.analysis.arguments import policy_fields
from msm.analysis.probabilities import probabilities
from msm.analysis.valuation.pricing import require_dependence
from msm.analysis.valuation.value import policy_of, value
from msm.engine.generate import generate
from msm.engine.solve.expected_values import present_values
from msm.errors import NOWHERE, MsmError, collected
from msm.formula.expr import ONE
from msm.model.mistakes import unused
from msm.model.mistakes.finding import Finding
from msm.model.mistakes.likely import warn_of_likely_mistakes
from msm.model.model import Basis, Model, on_basis, place_of


def check(
    model: Model, policy: Mapping[str, Any] | None = None, basis: Basis = None
) -> list[Finding]:
    """Return a list of likely mistakes in a model, such as states that cannot be reached.

    It also reports cash flows that are never paid, names that are never used, and the warnings of a
    valuation. A mistake that would stop a valuation is raised as an error.

    Parameters
    ----------
    model : Model
        The model to check.
    policy : mapping, optional
        Policy fields that override the model's defaults.
    basis : str or mapping, optional
        The basis to check. By default the model itself is checked, and each of its bases is read.

    Returns
    -------
    list of Finding
        Each has a `cause`, a `place` and a `fix`. The list is empty if nothing looks wrong.

    Examples
    --------
    >>> import msm
    >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10)
    >>> msm.check(model)
    []
    >>> model.add_state("sick")
    >>> ["sick" in finding.cause for finding in msm.check(model)]
    [True]
    """
    with collected() as caught:
        findings = _findings(model, policy_fields(model, policy), basis)
    warned = [Finding(*warning.parts) for warning in caught]
    # Where a warning repeats a finding, keep the warning, whose fix is better.
    unique = {(f.cause.partition("paid:")[0], f.place): f for f in findings + warned}
    return list(unique.values())


def _findings(model: Model, fields: dict[str, Any], basis: Basis) -> list[Finding]:
    """Return what only a check looks for, and issue the warnings of a valuation."""
    layered = on_basis(model, basis)
    system = generate(layered, fields, model)
    missing = unused.names_left_undefined(system.scope)
    if layered.cashflows:
        require_dependence(system)
    used = unused.used_names(system.scope)
    findings = list(unused.unreachable_states(layered))
    others = {} if basis else {name: on_basis(model, name) for name in model.bases}
    scopes = {}
    for name, other in others.items():
        try:
            scope = scopes[name] = generate(other, fields, model).scope
            unused.names_left_undefined(scope)
        except MsmError as error:
            raise error.located(NOWHERE, f"on the basis '{name}'") from None
        used |= unused.used_names(scope)
    for layer in (layered, *others.values()):
        findings += [finding for *_, finding in unused.unused_names(layer, used)]
    if not layered.cashflows:  # with some, this is among the warnings of a valuation
        findings += unused.unread_accumulators(system.scope).values()
    unpaid = dict.fromkeys(unused.unreachable_cashflows(layered), "no path leads to its state")
    warn_of_likely_mistakes(system.scope, model, basis, fields)
    for name, scope in scopes.items():
        warn_of_likely_mistakes(scope, model, name, fields)
    if missing:
        cause = f"the model is not solved, since it has no value yet for: {', '.join(missing)}"
        findings.append(
            Finding(
                cause,
                place_of(model),
                "Give them here, or in a file that extends this one.",
            )
        )
    elif layered.cashflows:
        never = dict(_never_paid(model, fields, basis))
        for name in (name for name, other in others.items() if never and other.cashflows):
            with collected(), suppress(MsmError):  # a basis may be only for probabilities
                epv = value(model, fields, name).epv
                never = {flow: why for flow, why in never.items() if not epv.get(flow)}
        unpaid = never | unpaid
    if not missing and (system.scope.term or system.scope.for_life):
        _ = probabilities(model, fields, basis).tables  # solves to the end of the term
    for name, why in unpaid.items():
        place = place_of(layered, "cashflows", name)
        findings.append(Finding(f"the cash flow '{name}' can never be paid: {why}", place))
    return findings


def _never_paid(model: Model, fields: dict[str, Any], basis: Basis) -> Iterator[tuple[str, str]]:
    """Yield the name of each cash flow whose EPV is zero, with the reason."""
    valuation = value(model, fields, basis)
    batch = policy_of(valuation).batch
    for flow in batch.system.flows:
        if valuation.epv[flow.name] == 0 and flow.name in batch.system.model.cashflows:
            unit = flow.with_size(ONE)
            if present_values(batch, [unit]).totals[0, 0] != 0:
                yield flow.name, "its amount is always zero"
            elif flow.dated or flow.windows or flow.reads_duration:
                yield flow.name, "no life qualifies for it at a time when it is payable"
            else:
                yield flow.name, "the intensities that lead to it are zero"
