"""The first page of a report: what is sold, to whom, on what basis and at what price."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from msm.engine.cashflows.flow import Flow
from msm.errors import MsmError
from msm.formula.expr import evaluate
from msm.formula.printing.line_breaks import joined
from msm.formula.syntax import Formula, Name, Number, leaves_first
from msm.model.linking.scope import Scope
from msm.model.model import place_of
from msm.model.quantities import Quantity
from msm.render.diagram.captions import CaptionPrinter, describe_flow
from msm.render.display import FormulaDisplay
from msm.render.equations.algebra import Phrase
from msm.render.report.assumptions import as_written
from msm.render.report.context import ReportContext
from msm.render.report.parts import Block, Part
from msm.render.report.results import decimal_places
from msm.render.tables import summarise_table, tables_used
from msm.results.sheet import FormattedNumber, Sheet
from msm.schema.values import PERIODS

_MAX_ROWS = 14  # of the policy and of the basis; the appendix has them all
_MAX_PRICES = 3
_PERIOD = {count: period for period, count in PERIODS.items()}


class _ValueDisplay(FormulaDisplay):
    """Shows a quantity that is only the name of a field, or of the unknown, as its value."""

    def __init__(self, scope: Scope, solved: Mapping[str, float]) -> None:
        super().__init__(scope)
        self.values = {x: y for x, y in self.fields().items() if isinstance(y, Number)}
        self.values |= {x: Number(y, f"{y:z,.{decimal_places(y)}f}") for x, y in solved.items()}

    def __call__(self, quantity: Quantity) -> Formula:
        formula = super().__call__(quantity)
        return self.values.get(formula.name, formula) if isinstance(formula, Name) else formula


def summary(context: ReportContext, checks: Part) -> Iterator[Block]:
    """Yield the policy, the basis, the cash flows and the outcome of the `checks`."""
    solved, epv = dict[str, float](), dict[str, float]()
    with suppress(MsmError):  # the parts that need a valuation say why there is none
        solved, epv = context.result("value").solved, context.result("value").epv
        context.contents.figures[:0] = _prices(context, solved)
    display = FormulaDisplay(context.system.scope)
    of_basis = _names_read(display, _rates(context, display).values())
    of_cover = _names_read(display, [display(flow.size) for flow in context.system.flows])
    yield _listing("policy_summary", "Policy", _policy(context, display, of_cover - of_basis))
    yield _listing("basis_summary", "Basis", _basis(context, display, of_basis))
    if context.system.flows:
        yield _cover(context, _ValueDisplay(context.system.scope, solved), epv)
    if accumulators := list(_accumulators(context)):
        yield " ".join(accumulators)
    yield _outcome(context, checks)


def _prices(
    context: ReportContext, solved: Mapping[str, float]
) -> list[tuple[str, FormattedNumber]]:
    """Return each level premium as it is collected: a monthly one as the amount for a month."""
    values, prices = (
        {**context.system.scope.fields, **solved},
        dict[tuple[str, str], tuple[str, FormattedNumber]](),
    )
    for flow in context.system.flows:
        if flow.type == "premium" and flow.states and flow.size.expr.variables <= values.keys():
            size = np.asarray(evaluate(flow.size.expr, values)).item()
            frequency = flow.schedule.frequency if flow.schedule else 1
            unit = f"a {_PERIOD[frequency]}" if frequency else "each payment"
            amount = size * flow.instalment
            price = FormattedNumber(amount, f"{amount:z,.{decimal_places(size)}f}")
            prices.setdefault((unit, price.text), (f"{flow.name}, {unit}", price))
    return list(prices.values()) if len(prices) <= _MAX_PRICES else []


def _policy(context: ReportContext, display: FormulaDisplay, names: set[str]) -> dict[str, str]:
    """Return the policy's fields, term and first state, and the definitions among `names`."""
    scope, fields = context.system.scope, display.fields()
    rows = {
        name: _text((formula,))
        for name, formula in sorted(fields.items(), key=lambda x: not x[0].startswith("entry_"))
        if name != "term" and name != scope.model.solve
    }
    if scope.for_life:
        rows["term"] = "for life"
    elif "term" in fields:
        term = display.level_value(scope.expr_of("term"))
        rows["term"] = f"{term:.6g} year{'s' * (term != 1)}" if term else _text((fields["term"],))
    for first in context.system.states[:1]:
        rows["state at issue"] = context.label(first)
    return rows | {x: _text((y,)) for x, y in display.definitions().items() if x in names}


def _rates(context: ReportContext, display: FormulaDisplay) -> dict[tuple[int, int], Formula]:
    """Return the formula of each intensity and probability, by edge and position."""
    return {
        (k, j): display(quantity)
        for k, edge in enumerate(context.system.edges)
        for j, quantity in enumerate(
            [*edge.intensities, *(x.probability for x in edge.exact_moves)]
        )
    }


def _basis(context: ReportContext, display: FormulaDisplay, names: set[str]) -> dict[str, str]:
    """Return the basis's name, the interest, the stresses, and what the rates are made of."""
    model, basis = context.system.model, context.request.basis
    rows = {"basis": "the model's own" if basis is None else as_written(basis)}
    if basis is not None and context.system.scope.unknown:
        rows["basis"] += f"; {context.system.scope.unknown} is solved on the model's own"
    if files := _files_of_rates(context, names):
        rows["rates from"] = ", ".join(files)
    if model.interest is not None:
        rows["interest"] = as_written(model.interest)
    rows |= {f"stress: {name}": as_written(stress) for name, stress in model.stress.items()}
    definitions = {x: y for x, y in display.definitions().items() if x in names}
    rates: dict[str, str] = {}
    for (k, _), formula in _rates(context, display).items():
        edge = context.system.edges[k]
        if edge.exact_moves or not (isinstance(formula, Name) and formula.name in definitions):
            move = context.system.states[edge.source], context.system.states[edge.target]
            written = model.events[edge.event].moves if edge.event else model.transitions.get(move)
            many = written and (edge.exact_moves or len(edge.intensities) > 1)
            rates[context.edge_name(edge)] = as_written(written) if many else _text((formula,))
    rates |= {name: _text((formula,)) for name, formula in definitions.items()}
    rows |= {f"table {x}": _text(*summarise_table(display, x)) for x in tables_used(display)}
    if len(rows) + len(rates) > _MAX_ROWS:  # some of the formulas would mislead
        rates = {"rates": f"{len(rates)} formulas, in the appendix under Assumptions"}
    return rows | rates


def _files_of_rates(context: ReportContext, names: set[str]) -> list[str]:
    """Return the names of the files that hold the tables, and the definitions among `names`."""
    model = context.system.model
    places = [place_of(model, "define", name) for name in model.define if name in names]
    places += [place_of(model, "tables", name) for name in model.tables]
    return list(dict.fromkeys(PurePath(x.file).name for x in places if x.file and x.line))


def _cover(context: ReportContext, display: FormulaDisplay, epv: Mapping[str, float]) -> Sheet:
    """Return each cash flow in words, with its expected present value."""
    system = context.system
    terms = []
    for flow in system.flows:
        (_, *size), *rest = describe_flow(flow, system, display)  # its name has a column
        terms.append(_text(tuple(size), *rest))
    columns = {
        "cash flow": [flow.name for flow in system.flows],
        "type": [flow.type for flow in system.flows],
        "paid": [_where(context, flow) for flow in system.flows],
        "terms": terms,
    }
    values = {"EPV at issue": [epv.get(flow.name) for flow in system.flows]} if epv else {}
    sheet = Sheet.of("cover", "Premiums, benefits and expenses", columns, values)
    return replace(sheet, places=decimal_places(0, *epv.values()))


def _where(context: ReportContext, flow: Flow) -> str:
    """Name the states or the moves in which a cash flow is paid, or count them if many."""
    states, edges = context.system.states, [context.system.edges[k] for k in flow.edges]
    places = list(dict.fromkeys(edge.event or context.edge_name(edge) for edge in edges))
    kinds = {"events" if edge.event else "moves" for edge in edges} or {"states"}
    if len(edges) > 2 and kinds == {"moves"} and len(targets := {e.target for e in edges}) == 1:
        return f"on {len(edges)} moves to {context.label(states[targets.pop()])}"
    places = places or [context.label(states[k]) for k in flow.states]
    listed = " or ".join(places) if len(places) <= 4 else f"{len(places)} "
    listed += " and ".join(sorted(kinds)) * (len(places) > 4)
    return f"{'on' if edges else 'in'} {listed}"


def _accumulators(context: ReportContext) -> Iterator[str]:
    """Yield a sentence for each accumulator and named value, since the terms may read it."""
    for name, keys in context.system.model.accumulators.items():
        yield f"The accumulator {name}: {as_written(keys)}."
    for name, words in FormulaDisplay(context.system.scope).value_meanings().items():
        yield f"The name {name} {words}."


def _outcome(context: ReportContext, checks: Part) -> str:
    """Say in a sentence how the checks of accuracy came out, and count the warnings."""
    sheets = [x for x in checks.blocks if isinstance(x, Sheet) and x.name == "checks"]
    rows = [row for sheet in sheets for row in sheet.rows()]
    said = [f"{name}, {result} ({error.text})" for name, error, _, result in rows]
    count = len(context.contents.findings)
    return f"Checks: {'; '.join(said) or 'none could be run'}. Warnings: {count or 'none'}."


def _names_read(display: FormulaDisplay, formulas: Iterable[Formula]) -> set[str]:
    """Return the definitions that these formulas read, directly or through one another."""
    definitions, pending, found = display.definitions(), list(formulas), set[str]()
    while pending:
        names = {x.name for x in leaves_first([pending.pop()]) if isinstance(x, Name)}
        pending += [definitions[name] for name in names & definitions.keys() - found]
        found |= names
    return found


def _listing(name: str, title: str, rows: Mapping[str, str]) -> Sheet:
    shown = list(rows.items())
    if len(shown) > _MAX_ROWS:
        more = f"and {len(shown) - _MAX_ROWS + 1} more"
        shown[_MAX_ROWS - 1 :] = [(more, "in the appendix, under Assumptions")]
    columns = {"item": [item for item, _ in shown], "as given": [text for _, text in shown]}
    return Sheet.of(name, title, columns)


def _text(*phrases: Phrase) -> str:
    return joined(CaptionPrinter().phrases(*phrases)).strip()
