"""The parts of a report that give results."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from msm.analysis.experience.profit import profit_test
from msm.analysis.questions import time_held
from msm.analysis.risk.sensitivities import sensitivities as rank_sensitivities
from msm.numerics.step_control import ASIDE
from msm.render.report.assumptions import spelt
from msm.render.report.parts import Block
from msm.render.report.work import Unfinished, Work
from msm.results.sheet import Sheet, Spelt
from msm.schema.arrows import arrow
from msm.schema.values import PERIODS

_TOTALS = {"premium": "premiums", "benefit": "benefits", "expense": "expenses"}
_SIGNS = (
    "A policy value is the expected present value of future benefits and expenses, less premiums. "
    "It is struck after payments in arrears and before those in advance, so it is zero at the term."
)
_MOST_STEPS = 6
_STEPS = (1, 2, 5, 10, 20, 50, 100, 200)


def premium(work: Work) -> Iterator[Block]:
    valued = work.solved("value")
    *solved, epv = valued._summary_sheets()
    is_given = work.system.scope.unknown is None
    given = f"for the target {spelt(work.asked.target)}" if work.asked.target else "as given"
    for name, figure in valued.solved.items():
        _headline(work, f"{name}, {given if is_given else 'solved'}", figure, _places(figure))
    for sheet in solved:
        how = given.capitalize() if is_given else "Solved by the equivalence principle"
        yield replace(sheet, title=how)
    yield _money(work, epv)
    totals: dict[str, float] = {}
    for _, kind, amount in epv.rows():
        name = _TOTALS.get(kind, kind)
        totals[name] = totals.get(name, 0.0) + amount
    for name in filter(totals.get, _TOTALS.values()):
        _headline(work, f"EPV of {name}", totals[name])
    totals["policy value at issue"] = float(valued._priced.policy_value[0])
    if is_given or work.asked.basis is not None:  # otherwise it is zero
        _headline(work, "Policy value at issue", totals["policy value at issue"])
    columns = {"item": list(totals), "epv": list(totals.values())}
    yield _money(work, Sheet.of("totals", "Totals", columns))


def rates(work: Work) -> Iterator[Block]:
    followed = work.solved("probabilities")
    batch, system = followed._batch, followed._system
    years = max(int(followed._sheets()[0].columns[0][-1]), 1)
    step = next(step for step in _STEPS if ceil(years / step) <= _MOST_STEPS)
    times = np.unique([*range(0, years, step), years - 1]).astype(float)
    periods = {frequency: name for name, frequency in PERIODS.items()}
    rows: list[tuple[str, list[float]]] = []
    for edge in system.edges:
        name = arrow(system.states[edge.source], system.states[edge.target])
        terms = [(name, edge.rate)] * bool(edge.intensities) + [
            (
                f"{name}, probability each {periods[chance.schedule.frequency]}",
                chance.probability.expr,
            )
            for chance in edge.exact_moves
            if chance.schedule.frequency
        ]
        held = time_held(system, edge.source, times[:, None], 0)
        for label, term in terms:
            found = batch.program([term])(t=times[:, None] + ASIDE, duration=held + ASIDE)[0]
            rows.append((label, np.broadcast_to(found, (len(times), 1))[:, 0].tolist()))
    if not rows:
        raise Unfinished("no move has an intensity or a probability for each period")
    yield (
        "For the policy valued, just after each time. Each is an intensity per year unless it says "
        "otherwise. Moves on listed dates are under Assumptions."
        + " One that depends on duration is as on entry to its state."
        * system.reads_duration
    )
    columns = {
        f"t = {time:g}": [Spelt(found[k], f"{found[k]:.4g}") for _, found in rows]
        for k, time in enumerate(times)
    }
    labels = {"transition": [label for label, _ in rows]}
    yield Sheet.of("rates", "Rates over the term", labels, columns)


def probabilities(work: Work) -> Iterator[Block]:
    chart = work.solved("probabilities")._charts()["states"]()
    yield from (chart, replace(chart.sheet, places=6))


def policy_values(work: Work) -> Iterator[Block]:
    valued = work.solved("value")
    chart = valued._charts()["reserves"]()
    yearly = set(valued._times("year"))  # the chart has a point more, just before the term
    rows = {row[0]: row for row in chart.sheet.rows() if row[0] in yearly}.values()
    yield from (
        _SIGNS,
        chart,
        _money(work, replace(chart.sheet, columns=list(zip(*rows, strict=True)))),
    )


def cashflows(work: Work) -> Iterator[Block]:
    chart = work.solved("value")._charts()["cashflows"]()
    yield "For each policy issued, undiscounted. The net flow is income less outgo."
    yield from (chart, _money(work, chart.sheet))


def profit(work: Work) -> Iterator[Block]:
    work.solved("value")
    keys = work.asked.profit or {}
    test = profit_test(work.model, work.asked.fields, tolerance=work.asked.tolerance, **keys)
    names = [keys[key] for key in ("experience", "reserving")]
    bases = ["the model's own basis" if x is None else f"the basis '{spelt(x)}'" for x in names]
    held = f"Reserves are by the {keys['method']} method, on {bases[1]}"
    held = "There are no reserves" if keys["method"].lower() == "none" else held
    held += ", at zero or above" * keys["floor"] + ", and zeroised" * keys["zeroise"]
    yield f"Experience follows {bases[0]}. {held}."
    summary, *tables = test._sheets()
    _headline(work, f"NPV of profit at {100 * test._hurdle:g}%", test.npv)
    yield _measures(work, "profit_test", summary)
    yield from (test._charts()["signature"](), _money(work, tables[0]))
    yield from (_money(work, replace(fund, name=f"fund {fund.name}")) for fund in tables[1:])


def sensitivities(work: Work) -> Iterator[Block]:
    if work.asked.stresses is None:
        raise Unfinished("they were left out on request")
    work.solved("value")
    keys: dict[str, Any] = {"stresses": work.asked.stresses, "tolerance": work.asked.tolerance}
    found = rank_sensitivities(*work.question, **keys)
    yield (
        "Each assumption is moved alone. Any unknown is solved again; "
        "V(t) is the policy value at time t, with the premium unchanged. "
        "The rank by V weighs each state by the chance of being in it."
    )
    before, changes = found._sheets()
    columns = [
        [_measure(work, header, x) for x in column] if header == work.model.solve else column
        for header, column in zip(changes.headers, changes.columns, strict=True)
    ]
    yield from (found._charts()["changes"](), _measures(work, "before_changes", before))
    yield _money(work, replace(changes, columns=columns))


def _measure(work: Work, name: str, value: Any) -> Any:
    """Rates are percentages. The unknown may be a rate too, so it has places of its own."""
    solved = work.solved("value").solved
    if name in solved:
        return Spelt(value, f"{value:z,.{_places(solved[name])}f}")
    is_rate = isinstance(value, float) and name.startswith(("hurdle", "margin", "rate of"))
    return Spelt(value, f"{value:z.2%}") if is_rate else value


def _measures(work: Work, name: str, sheet: Sheet) -> Sheet:
    values = [_measure(work, *row) for row in sheet.rows()]
    return _money(work, replace(sheet, name=name, columns=[sheet.columns[0], values]))


def _money(work: Work, sheet: Sheet) -> Sheet:
    return replace(sheet, places=_places(*work.solved("value").epv.values()))


def _headline(work: Work, name: str, figure: float, places: int | None = None) -> None:
    places = places or _places(*work.solved("value").epv.values())
    work.contents.figures.append((name, f"{figure:z,.{places}f}"))


def _places(*sizes: float) -> int:
    """Two, unless the sums are small, as for a benefit of 1."""
    return 2 if max(map(abs, sizes)) >= 100 else 6
