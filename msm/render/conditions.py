"""The conditions on a cash flow that need a second clock or a memory, in plain words."""

from __future__ import annotations

from collections.abc import Iterator

from msm.engine.coefficients import sources_of
from msm.engine.system import Flow, System
from msm.formula.tree import Formula, Name, Number
from msm.render.statements import Phrase
from msm.render.written import Written


def describe_stay(flow: Flow, written: Written) -> Iterator[Phrase]:
    """Such as `after 3 months, for up to 5 years`."""
    if flow.from_entry and flow.frequency:
        yield ("counted from the end of the wait" if flow.waiting else "counted from entry",)
    if flow.waiting:
        wait = in_years(written(flow.waiting))
        yield ("only after ", *wait, " in the state") if flow.edges else ("after ", *wait)
    if flow.limit:
        length = in_years(written(flow.limit))
        if not flow.edges:
            yield "for up to ", *length
        elif flow.waiting:
            yield "and within the next ", *length
        else:
            yield "only within ", *length, " of entry"


def describe_past(flow: Flow, system: System, written: Written) -> Iterator[Phrase]:
    if flow.entered_by:
        yield "if the stay began by t = ", written(flow.entered_by)
    if flow.after:
        moves = " or ".join(system.model.cashflows[flow.name].after or ())
        yield (f"if the stay began with “{moves}”",)
    if flow.first:
        yield ("first time only" if flow.edges else "first stay only",)
    if flow.guaranteed:
        yield "guaranteed for ", *in_years(written(flow.guaranteed))
    if flow.keeps is not None and flow.reads_duration:
        if flow.keeps and (states := system.model.cashflows[flow.name].state):
            yield (f"timed from the start of “{' or '.join(states)}”",)
        elif flow.keeps:
            yield ("timed across the states that it is paid from",)
        elif any(e.keeps_duration and e.target in sources_of(system, flow) for e in system.edges):
            yield ("timed from the last move",)


def in_years(formula: Formula) -> Phrase:
    """A bare number or a letter needs its unit. A word, as in `after elimination`, does not."""
    if isinstance(formula, Number) and not formula.text[-1].isalpha():
        return formula, " year" if formula.value == 1 else " years"
    return (
        (formula, " years") if isinstance(formula, Name) and len(formula.name) == 1 else (formula,)
    )
