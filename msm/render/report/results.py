"""The parts of a report that give results."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import msm
from msm.analysis.sheet import Sheet, Spelt, decimals
from msm.render.report.assumptions import spelt
from msm.render.report.parts import Block
from msm.render.report.work import Unfinished, Work

_TOTALS = {"premium": "premiums", "benefit": "benefits", "expense": "expenses"}
_SIGNS = (
    "A policy value is the expected present value of future benefits and expenses, less premiums. "
    "It is struck after payments in arrears and before those in advance, so it is zero at the term."
)


def premium(work: Work) -> Iterator[Block]:
    valued = work.solved("value")
    *solved, epv = valued._summary_sheets()
    is_given = work.system.scope.unknown is None
    for name, figure in valued.solved.items():
        work.headline(f"{name}, {'as given' if is_given else 'solved'}", figure)
    for sheet in solved:
        how = "As given" if is_given else "Solved by the equivalence principle"
        yield replace(sheet, title=how)
    yield _money(epv)
    totals: dict[str, float] = {}
    for _, kind, amount in epv.rows():
        name = _TOTALS.get(kind, kind)
        totals[name] = totals.get(name, 0.0) + amount
    for name in filter(totals.get, _TOTALS.values()):
        work.headline(f"EPV of {name}", totals[name])
    totals["policy value at issue"] = float(valued._priced.policy_value[0])
    if is_given or work.asked.basis is not None:  # otherwise it is zero
        work.headline("Policy value at issue", totals["policy value at issue"])
    columns = {"item": list(totals), "epv": list(totals.values())}
    yield _money(Sheet.of("totals", "Totals", columns))


def probabilities(work: Work) -> Iterator[Block]:
    chart = work.solved("probabilities")._charts()["states"]()
    yield from (chart, replace(chart.sheet, places=6))


def policy_values(work: Work) -> Iterator[Block]:
    valued = work.solved("value")
    chart = valued._charts()["reserves"]()
    yearly = set(valued._times("year"))  # the chart has a point more, just before the term
    rows = {row[0]: row for row in chart.sheet.rows() if row[0] in yearly}.values()
    yield from (_SIGNS, chart, _money(replace(chart.sheet, columns=list(zip(*rows, strict=True)))))


def cashflows(work: Work) -> Iterator[Block]:
    chart = work.solved("value")._charts()["cashflows"]()
    yield "For each policy issued, undiscounted. The net flow is income less outgo."
    yield from (chart, _money(chart.sheet))


def profit(work: Work) -> Iterator[Block]:
    work.solved("value")
    keys = work.asked.profit or {}
    test = msm.profit_test(work.model, work.asked.fields, tolerance=work.asked.tolerance, **keys)
    names = [keys[key] for key in ("experience", "reserving")]
    bases = ["the model's own basis" if x is None else f"the basis '{spelt(x)}'" for x in names]
    held = f"Reserves are by the {keys['method']} method, on {bases[1]}"
    held = "There are no reserves" if keys["method"].lower() == "none" else held
    held += ", at zero or above" * keys["floor"] + ", and zeroised" * keys["zeroise"]
    yield f"Experience follows {bases[0]}. {held}."
    summary, *tables = test._sheets()
    work.headline(f"NPV of profit at {100 * test._hurdle:g}%", test.npv)
    measures = [
        Spelt(x, f"{x:z.2%}") if isinstance(x, float) and _is_rate(name, test) else x
        for name, x in summary.rows()
    ]
    yield _money(replace(summary, name="profit_test", columns=[summary.columns[0], measures]))
    yield from (test._charts()["signature"](), _money(tables[0]))
    yield from (_money(replace(fund, name=f"fund {fund.name}")) for fund in tables[1:])


def sensitivities(work: Work) -> Iterator[Block]:
    if work.asked.stresses is None:
        raise Unfinished("they were left out on request")
    work.solved("value")
    keys = {"stresses": work.asked.stresses, "tolerance": work.asked.tolerance}
    found = msm.sensitivities(*work.question, **keys)
    yield (
        "Each assumption is moved alone. Any unknown is solved again; "
        "V(t) is the policy value at time t, with the premium unchanged."
    )
    before, changes = found._sheets()
    before = _money(replace(before, name="before_changes"))
    yield from (found._charts()["changes"](), before, replace(changes, places=before.places))


def _is_rate(measure: str, test: Any) -> bool:
    return measure not in test.solved and ("rate" in measure or measure == "margin")


def _money(sheet: Sheet) -> Sheet:
    """All its amounts to the same places: two, unless they are all small."""
    places = decimals([cell for column in sheet.columns[sheet.keys :] for cell in column])
    return replace(sheet, places=places and (6 if places == 6 else 2))
