"""Funds, as equations and as a diagram's notes."""

from __future__ import annotations

from collections.abc import Iterator

from msm.engine.cashflows.flow import Flow
from msm.engine.system import System
from msm.formula.syntax import Call, Formula, Name
from msm.model.funds import fund_states
from msm.rates.funds import PARTS
from msm.render.equations.algebra import ONE, TERM, ZERO, T, operation, symbol, times, total, window
from msm.render.equations.dates import regular
from msm.render.equations.notation import Notation
from msm.render.equations.statements import Phrase, Section, Statement
from msm.render.written import Written

_NOTE = (
    "At the start of each period, B is bought and K is the fee, which leaves I invested. G is the "
    "fund before the period's charge, and F is the fund net of the charge that has accrued."
)


def is_transfer(flow: Flow) -> bool:
    return flow.type in ("to fund", "from fund")


def fund_equations(notation: Notation) -> Section:
    names = notation.system.model.funds
    return Section("Funds", _NOTE, [row for name in names for row in _equations(notation, name)])


def _parts(written: Written, name: str) -> dict[str, Formula]:
    """Those that the model gives."""
    given = written.scope.model.funds[name].given()
    return {k: written(written.scope.quantities["funds", name, k]) for k in PARTS if k in given}


def _equations(notation: Notation, name: str) -> Iterator[Statement]:
    fund, parts = notation.scope.funds[name], _parts(notation.written, name)
    start = Name(notation.free_name("s"))
    opening, bought, fee, invested, growth, charge = (symbol(x, name, at=start) for x in "FBKIgc")
    grown, value, since = symbol("G", name), symbol("F", name), operation("-", T, start)

    def read(keys: tuple[str, ...], so_far: Formula) -> Phrase:
        own = any(name in fund.parts[key].variables for key in keys)
        return ("read just after ", start, *((", with ", Name(name), " = ", so_far) if own else ()))

    yield Statement(symbol("F", name, at=ZERO), parts.get("opening", ZERO))
    net = operation("-", ONE, parts["spread"]) if "spread" in parts else None
    size = times(parts.get("paid_in", ZERO), parts.get("allocation"), net)
    yield Statement(bought, size, read(("paid_in", "allocation", "spread"), opening))
    held = total([(1, opening), (1, bought)])
    yield Statement(fee, parts.get("fee", ZERO), read(("fee",), held))
    starts = regular(None, False, fund.frequency, [], start)
    yield Statement(invested, operation("-", held, fee), starts)
    for short, key in ((growth, "growth"), (charge, "charge")):
        yield Statement(short, parts.get(key, ZERO), read((key,), invested))
    step = ONE if fund.frequency == 1 else operation("/", ONE, fund.frequency)
    within = ("for ", window(start, operation("+", start, step), True) or "")
    factor = operation("^", operation("+", ONE, growth), since)
    yield Statement(grown, times(invested, factor), within)
    yield Statement(value, times(grown, operation("-", ONE, times(charge, since))), within)
    later = any(not flow.settlement.is_immediate for flow in notation.system.flows)
    remark = ("or in a sum that is paid later, at its date of payment",) * later
    yield Statement(Name(name), value, remark)
    yield from _transfers(notation.system, name)


def _transfers(system: System, name: str) -> Iterator[Statement]:
    grown, value = symbol("G", name), symbol("F", name)
    frequency = system.scope.funds[name].frequency
    periods = TERM if frequency == 1 else operation("*", frequency, TERM)
    whole = operation("==", periods, Call("floor", (periods,)))
    sizes = {
        f"{name}_allocation": symbol("B", name),
        f"{name}_fee": symbol("K", name),
        f"{name}_charge": operation("-", grown, value),
        f"{name}_maturity": operation("if", whole, value, grown),
    }
    for flow in filter(is_transfer, system.flows):
        if flow.edges and flow.name.rpartition("_release")[0] == name:
            yield Statement(Name(flow.name), symbol("G", name, at=flow.settlement.date.formula))
        elif flow.name in sizes:
            yield Statement(Name(flow.name), sizes[flow.name])


def describe_funds(system: System, written: Written) -> Iterator[list[Phrase]]:
    """A paragraph for each fund, which stands for its transfers too."""
    for name, keys in system.model.funds.items():
        words = {
            "opening": ("opening at ", ""),
            "paid_in": ("paid in ", f" a {keys.every}"),
            "allocation": ("allocation ", ""),
            "spread": ("bid-offer spread ", ""),
            "fee": ("fee ", f" a {keys.every}"),
            "growth": ("growth " if keys.type == "unit-linked" else "bonus ", " a year"),
            "charge": ("charge ", f" a year, at each {keys.every}'s end"),
        }
        held = " or ".join(keys.state or fund_states(system.model, name))
        parts = _parts(written, name).items()
        yield [
            (f"{name}: a {keys.type} fund, held while {held}",),
            *((words[key][0], part, words[key][1]) for key, part in parts),
        ]
