"""Describe a model's funds, as equations and as notes for its diagram."""

from __future__ import annotations

from collections.abc import Iterator

from msm.engine.cashflows.flow import Flow
from msm.engine.system import System
from msm.formula.syntax import Call, Formula, Name
from msm.model.funds import fund_states
from msm.rates.accumulation import FUND_FORMULAS
from msm.render.display import FormulaDisplay
from msm.render.equations.algebra import (
    ONE,
    TERM,
    ZERO,
    Phrase,
    Section,
    Statement,
    T,
    operation,
    symbol,
    times,
    total,
    window_test,
)
from msm.render.equations.notation import Notation
from msm.render.equations.schedules import regular_dates

_NOTE = (
    "At the start of each period, B is bought and K is the fee, which leaves I invested. G is the "
    "fund before the period's charge, and F is the fund net of the charge that has accrued."
)


def is_transfer(flow: Flow) -> bool:
    """Return whether a cash flow is a transfer to or from a fund."""
    return flow.type in ("to fund", "from fund")


def fund_equations(notation: Notation) -> Section:
    """Return the section that shows how each fund rolls forward."""
    names = notation.system.model.funds
    return Section("Funds", _NOTE, [row for name in names for row in _equations(notation, name)])


def _given_formulas(display: FormulaDisplay, name: str) -> dict[str, Formula]:
    """Return the formulas that the model gives for a fund, by key, without any defaults."""
    given = display.scope.model.funds[name].given()
    return {
        k: display(display.scope.quantities["funds", name, k]) for k in FUND_FORMULAS if k in given
    }


def _equations(notation: Notation, name: str) -> Iterator[Statement]:
    """Yield one fund's equations over a period that starts at s, then those of its transfers."""
    fund, formulas = notation.scope.funds[name], _given_formulas(notation.display, name)
    start = Name(notation.unused_name("s"))
    opening, bought, fee, invested, growth, charge = (symbol(x, name, at=start) for x in "FBKIgc")
    grown, value, since = symbol("G", name), symbol("F", name), operation("-", T, start)

    def timing_remark(keys: tuple[str, ...], so_far: Formula) -> Phrase:
        reads_fund = any(name in fund.formulas[key].variables for key in keys)
        return (
            "read just after ",
            start,
            *((", with ", Name(name), " = ", so_far) if reads_fund else ()),
        )

    yield Statement(symbol("F", name, at=ZERO), formulas.get("opening", ZERO))
    net = operation("-", ONE, formulas["spread"]) if "spread" in formulas else None
    size = times(formulas.get("paid_in", ZERO), formulas.get("allocation"), net)
    yield Statement(bought, size, timing_remark(("paid_in", "allocation", "spread"), opening))
    held = total([(1, opening), (1, bought)])
    yield Statement(fee, formulas.get("fee", ZERO), timing_remark(("fee",), held))
    starts = regular_dates(None, False, fund.frequency, [], start)
    yield Statement(invested, operation("-", held, fee), starts)
    for name_symbol, key in ((growth, "growth"), (charge, "charge")):
        yield Statement(name_symbol, formulas.get(key, ZERO), timing_remark((key,), invested))
    offset_date = ONE if fund.frequency == 1 else operation("/", ONE, fund.frequency)
    within = ("for ", window_test(start, operation("+", start, offset_date), True) or "")
    factor = operation("^", operation("+", ONE, growth), since)
    yield Statement(grown, times(invested, factor), within)
    yield Statement(value, times(grown, operation("-", ONE, times(charge, since))), within)
    later = any(not flow.settlement.is_immediate for flow in notation.system.flows)
    remark = ("or in a sum that is paid later, at its date of payment",) * later
    yield Statement(Name(name), value, remark)
    yield from _transfer_equations(notation.system, name)


def _transfer_equations(system: System, name: str) -> Iterator[Statement]:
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


def describe_funds(system: System, display: FormulaDisplay) -> Iterator[list[Phrase]]:
    """Yield a paragraph for each fund. A diagram shows these in place of the transfers."""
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
        formulas = _given_formulas(display, name).items()
        yield [
            (f"{name}: a {keys.type} fund, held while {held}",),
            *((words[key][0], part, words[key][1]) for key, part in formulas),
        ]
