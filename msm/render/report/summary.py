"""The first page of a report: what is sold, to whom, on what basis and at what price."""

from __future__ import annotations

from collections.abc import Iterator

from msm.formula.printing.text import as_text
from msm.render.display import FormulaDisplay
from msm.render.report.context import ReportContext
from msm.render.report.parts import Block
from msm.results.sheet import Sheet


def summary(context: ReportContext) -> Iterator[Block]:
    """Yield the policy."""
    fields = FormulaDisplay(context.system.scope).fields()
    columns = {"item": list(fields), "value": [as_text(x) for x in fields.values()]}
    if fields:
        yield Sheet.of("policy_summary", "Policy", columns)
