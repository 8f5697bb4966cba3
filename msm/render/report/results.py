"""The parts of a report that give results: premium, rates, probabilities, values and profit."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from msm.analysis.arguments import resolve_duration
from msm.analysis.probabilities import life_of
from msm.analysis.profit.profit import profit_test
from msm.analysis.risk.sensitivities import sensitivities as rank_sensitivities
from msm.analysis.valuation.value import policy_of
from msm.numerics.step_control import SIDE_OFFSET
from msm.render.diagram.lives import MAX_JOINT_STATES
from msm.render.report.assumptions import as_written
from msm.render.report.context import IncompleteModelError, ReportContext
from msm.render.report.parts import Block
from msm.results.result import chart_of
from msm.results.sheet import Chart, FormattedNumber, Sheet
from msm.schema.arrows import arrow
from msm.schema.values import PERIODS

_TOTALS = {"premium": "premiums", "benefit": "benefits", "expense": "expenses"}
_SIGNS = (
    "A policy value is the expected present value of future benefits and expenses, less premiums, "
    "for one policy in that state. "
    "It is struck after payments in arrears and before those in advance, so it is zero at the term."
)
_MAX_STEPS = 6
_STEPS = (1, 2, 5, 10, 20, 50, 100, 200)


def premium(context: ReportContext) -> Iterator[Block]:
    """Yield the premium and the expected present values, and add the headline figures."""
    valuation = policy_of(context.result("value"))
    *solved, epv = valuation.summary_sheets()
    is_given = context.system.scope.unknown is None
    given = (
        f"for the target {as_written(context.request.target)}"
        if context.request.target
        else "as given"
    )
    for name, figure in valuation.solved.items():
        _add_headline(
            context, f"{name}, {given if is_given else 'solved'}", figure, decimal_places(figure)
        )
    for sheet in solved:
        how = given.capitalize() if is_given else "Solved by the equivalence principle"
        yield replace(_format_measures(context, sheet.name, sheet), title=how)
    yield _format_money(context, epv)
    totals: dict[str, float] = {}
    for _, kind, amount in epv.rows():
        name = _TOTALS.get(kind, kind)
        totals[name] = totals.get(name, 0.0) + amount
    for name in filter(totals.get, _TOTALS.values()):
        _add_headline(context, f"EPV of {name}", totals[name])
    totals["policy value at issue"] = float(valuation.priced.policy_value[0])
    if is_given or context.request.basis is not None:  # otherwise it is zero
        _add_headline(context, "Policy value at issue", totals["policy value at issue"])
    columns = {"item": list(totals), "epv": list(totals.values())}
    yield _format_money(context, Sheet.of("totals", "Totals", columns))


def rates(context: ReportContext) -> Iterator[Block]:
    """Yield a table of each transition's intensity or probability at a few times in the term."""
    occupancy = context.result("probabilities")
    system = life_of(occupancy).system
    batch = life_of(occupancy).batch.with_fields({each.name: 0.0 for each in system.accumulators})
    years = max(int(occupancy.tables.sheets[0].columns[0][-1]), 1)
    step = next(step for step in _STEPS if ceil(years / step) <= _MAX_STEPS)
    times = np.unique([*range(0, years, step), years - 1]).astype(float)
    periods = {frequency: name for name, frequency in PERIODS.items()}
    rows: list[tuple[str, list[float]]] = []
    for edge in system.edges:
        name = context.edge_name(edge)
        exprs = [(name, edge.rate)] * bool(edge.intensities) + [
            (
                f"{name}, probability each {periods[move.schedule.frequency]}",
                move.probability.expr,
            )
            for move in edge.exact_moves
            if move.schedule.frequency
        ]
        duration = resolve_duration(system, edge.source, times[:, None], 0)
        for label, expr in exprs:
            values = batch.program([expr])(
                t=times[:, None] + SIDE_OFFSET, duration=duration + SIDE_OFFSET
            )[0]
            rows.append((label, np.broadcast_to(values, (len(times), 1))[:, 0].tolist()))
    if not rows:
        raise IncompleteModelError("no move has an intensity or a probability for each period")
    yield (
        "For the policy valued, just after each time. Each is an intensity per year unless it says "
        "otherwise. Moves on listed dates are under Assumptions."
        + " One that depends on duration is as on entry to its state." * system.reads_duration
        + " Each accumulator is taken as 0." * bool(system.accumulators)
    )
    columns = {
        f"t = {time:g}": [FormattedNumber(values[k], f"{values[k]:.4g}") for _, values in rows]
        for k, time in enumerate(times)
    }
    labels = {"transition": [label for label, _ in rows]}
    yield Sheet.of("rates", "Rates over the term", labels, columns)


def probabilities(context: ReportContext) -> Iterator[Block]:
    """Yield the chart and the table of state probabilities."""
    chart = _by_state(context, chart_of(context.result("probabilities"), "states"))
    yield from (chart, replace(chart.sheet, places=6))


def policy_values(context: ReportContext) -> Iterator[Block]:
    """Yield the chart and the yearly table of policy values."""
    valuation = policy_of(context.result("value"))
    if len(valuation.summary_times()) < len(valuation.times("year")):
        yield _SIGNS
        yield _format_money(context, _labelled(context, valuation.summary_value_sheet()))
        return
    chart = _by_state(context, chart_of(context.result("value"), "reserves"))
    yearly = set(valuation.times("year"))  # the chart has a point more, just before the term
    rows = {row[0]: row for row in chart.sheet.rows() if row[0] in yearly}.values()
    yield from (
        _SIGNS,
        chart,
        _format_money(context, replace(chart.sheet, columns=list(zip(*rows, strict=True)))),
    )


def cashflows(context: ReportContext) -> Iterator[Block]:
    """Yield the chart and the table of expected cash flows."""
    chart = _with_ages(context, chart_of(context.result("value"), "cashflows"))
    yield "For each policy issued, undiscounted. The net flow is income less outgo."
    yield from (chart, _format_money(context, chart.sheet))


def profit(context: ReportContext) -> Iterator[Block]:
    """Yield the profit test: its bases, measures, signature and any funds."""
    context.result("value")
    options = context.request.profit or {}
    test = profit_test(
        context.model, context.request.fields, tolerance=context.request.tolerance, **options
    )
    names = [options[key] for key in ("experience", "reserving")]
    bases = [
        "the model's own basis" if x is None else f"the basis '{as_written(x)}'" for x in names
    ]
    reserves = f"Reserves are by the {options['method']} method, on {bases[1]}"
    reserves = "There are no reserves" if options["method"].lower() == "none" else reserves
    reserves += ", at zero or above" * options["floor"] + ", and zeroised" * options["zeroise"]
    yield f"Experience follows {bases[0]}. {reserves}."
    summary, *tables = test.tables.sheets
    _add_headline(context, f"NPV of profit at {100 * test.hurdle:g}%", test.npv)
    yield _format_measures(context, "profit_test", summary)
    yield from (
        _with_ages(context, chart_of(test, "signature")),
        _format_money(context, _labelled(context, tables[0])),
    )
    yield from (
        _format_money(context, replace(fund, name=f"fund {fund.name}")) for fund in tables[1:]
    )


def sensitivities(context: ReportContext) -> Iterator[Block]:
    """Yield the chart and the tables of the effect of changing each assumption."""
    if context.request.stresses is None:
        raise IncompleteModelError("they were left out on request")
    context.result("value")
    options: dict[str, Any] = {
        "by_life": len(context.system.model.states) > MAX_JOINT_STATES,
        "stresses": context.request.stresses,
        "tolerance": context.request.tolerance,
    }
    ranking = rank_sensitivities(*context.arguments, **options)
    yield (
        "Each assumption is moved alone. Any unknown is solved again; "
        "V(t) is the policy value at time t, with the premium unchanged. "
        "The rank by V weighs each state by the chance of being in it."
    )
    before, changes = ranking.tables.sheets
    columns = [
        [_format_measure(context, header, x) for x in column]
        if header == context.model.solve
        else column
        for header, column in zip(changes.headers, changes.columns, strict=True)
    ]
    columns[0] = [_with_labels(context, name) for name in columns[0]]
    chart = chart_of(ranking, "changes")
    chart = replace(
        chart, sheet=replace(chart.sheet, columns=[columns[0], *chart.sheet.columns[1:]])
    )
    yield from (chart, _format_measures(context, "before_changes", before))
    yield _format_money(context, _labelled(context, replace(changes, columns=columns)))


def _with_ages(context: ReportContext, chart: Chart) -> Chart:
    return replace(chart, ages=context.ages())


def _by_state(context: ReportContext, chart: Chart) -> Chart:
    """Give a chart that has a line for each state the states' labels, and an axis of age."""
    return _with_ages(context, replace(chart, sheet=_labelled(context, chart.sheet)))


def _labelled(context: ReportContext, sheet: Sheet) -> Sheet:
    """Put the states' labels in the headers that name one, such as `sick` or `V(5) sick`."""
    headers = [_with_labels(context, header) for header in sheet.headers[1:]]
    return replace(sheet, headers=[sheet.headers[0], *headers])


def _with_labels(context: ReportContext, text: str) -> str:
    """Put the states' labels in a text such as `sick`, `V(5) sick` or `healthy -> sick +10%`."""
    if text in context.system.model.states:
        return context.label(text)
    if value := re.fullmatch(r"(V\([^)]*\)) (.+)", text):
        return f"{value[1]} {context.label(value[2])}"
    name, _, size = text.rpartition(" ")
    for edge in context.system.model.transitions:
        if arrow(*edge) == name:
            return f"{context.arrow(*edge)} {size}"
    return text


def _format_measure(context: ReportContext, name: str, value: Any) -> Any:
    """Format a rate as a percentage. The unknown may be a rate, so it has its own precision."""
    solved = context.result("value").solved
    if name in solved:
        return FormattedNumber(value, f"{value:z,.{decimal_places(solved[name])}f}")
    is_rate = isinstance(value, float) and name.startswith(("hurdle", "margin", "rate of"))
    return FormattedNumber(value, f"{value:z.2%}") if is_rate else value


def _format_measures(context: ReportContext, name: str, sheet: Sheet) -> Sheet:
    values = [_format_measure(context, *row) for row in sheet.rows()]
    names = [_with_labels(context, each) for each in sheet.columns[0]]
    return _format_money(context, replace(sheet, name=name, columns=[names, values]))


def _format_money(context: ReportContext, sheet: Sheet) -> Sheet:
    """Give a sheet the decimal places that suit the size of the present values."""
    return replace(sheet, places=decimal_places(*context.result("value").epv.values()))


def _add_headline(
    context: ReportContext, name: str, figure: float, places: int | None = None
) -> None:
    places = places or decimal_places(*context.result("value").epv.values())
    context.contents.figures.append((name, FormattedNumber(figure, f"{figure:z,.{places}f}")))


def decimal_places(*sizes: float) -> int:
    """Return 2, or 6 if the amounts are small, as for a benefit of 1."""
    return 2 if max(map(abs, sizes)) >= 100 else 6
