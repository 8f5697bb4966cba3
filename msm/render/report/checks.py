"""The report's warnings and accuracy checks, which say how far it can be trusted."""

from __future__ import annotations

from collections.abc import Iterator

from msm._version import __version__
from msm.analysis.check import check
from msm.analysis.probabilities import life_of
from msm.analysis.valuation.value import policy_of
from msm.errors import NOWHERE, MsmError, describe
from msm.model.mistakes.finding import Finding
from msm.render.report.context import ReportContext
from msm.render.report.parts import Block
from msm.results.sheet import FormattedNumber, Sheet


def model_check(context: ReportContext) -> list[Block]:
    """Check the model and record the findings. This adds no block to the report."""
    context.add_findings(check(*context.arguments))
    return []


def warnings(context: ReportContext, omissions: list[Block]) -> list[Block]:
    """Return any `omissions` from the check of the model, then a table of all the warnings."""
    if not (findings := context.contents.findings):
        return omissions or ["There are none, from the check of the model or from any calculation."]
    columns = {
        "warning": [describe(each.cause, fix=each.fix) for each in findings],
        "file": [each.place.file for each in findings],
        "line": [each.place.line for each in findings],
    }
    return [*omissions, Sheet.of("warnings", "From the check and the calculations", columns)]


def checks(context: ReportContext) -> Iterator[Block]:
    """Yield the accuracy checks, the version of msm and the hashes of the input files."""
    rows: list[tuple[str, float, float]] = []

    def check_values(context: ReportContext) -> Iterator[Block]:
        valuation = policy_of(context.result("value"))
        estimate, (name, gap) = valuation.accuracy_sheet().rows()
        limit = valuation.batch.allowed_error
        rows.extend([(name, gap, limit), ("error estimate: values", estimate[1], limit)])
        yield (
            f"The values were found by {valuation.solver}. "
            "The first check finds the values at issue twice, as it says, and divides the gap by "
            "the sum of the present values. The checks test the arithmetic, not the assumptions."
        )

    remarks = context.run_part(check_values)
    if not isinstance(probabilities := context.results["probabilities"], MsmError):
        rows.append(
            (
                "error estimate: probabilities",
                probabilities.error,
                life_of(probabilities).batch.allowed_error,
            )
        )
    failed = [name for name, error, limit in rows if not error <= limit]
    context.add_findings(
        [Finding(f"the check '{name}' misses its tolerance", NOWHERE) for name in failed]
    )
    if rows:
        columns = {
            "check": [name for name, _, _ in rows],
            "relative": [FormattedNumber(error, f"{error:.1e}") for _, error, _ in rows],
            "tolerance": [FormattedNumber(limit, f"{limit:.1e}") for _, _, limit in rows],
            "result": ["FAILED" if name in failed else "passed" for name, _, _ in rows],
        }
        yield Sheet.of("checks", "Accuracy", columns)
    yield from (*remarks, f"Computed by msm {__version__}.")
    if context.inputs.hashes:
        yield context.inputs.sheet()
    if context.inputs.file is None:
        yield "The model was built in Python, so no hash identifies the whole of it."
