"""The parts of a report that say how far it can be trusted."""

from __future__ import annotations

from collections.abc import Iterator

from msm._version import __version__
from msm.analysis.check import check
from msm.errors import NOWHERE, MsmError, describe
from msm.model.checks import Finding
from msm.render.report.parts import Block
from msm.render.report.work import Work
from msm.results.sheet import Sheet, Spelt


def model_check(work: Work) -> list[Block]:
    work.note(check(*work.question))
    return []


def warnings(work: Work, gaps: list[Block]) -> list[Block]:
    """Those of every part, after any `gaps` in the check of the model."""
    if not (found := work.contents.findings):
        return gaps or ["There are none, from the check of the model or from any calculation."]
    columns = {
        "warning": [describe(each.cause, fix=each.fix) for each in found],
        "file": [each.place.file for each in found],
        "line": [each.place.line for each in found],
    }
    return [*gaps, Sheet.of("warnings", "From the check and the calculations", columns)]


def checks(work: Work) -> Iterator[Block]:
    rows: list[tuple[str, float, float]] = []

    def of_values(work: Work) -> Iterator[Block]:
        valued = work.solved("value")
        estimate, second = valued._accuracy_sheet().rows()
        limit = valued._batch.tolerance
        rows.extend([(*second, limit), ("error estimate: values", estimate[1], limit)])
        yield (
            "The first check finds the policy value at issue in two ways, and divides the gap by "
            "the sum of the present values. The checks test the arithmetic, not the assumptions."
        )

    remarks = work.attempt(of_values)
    if not isinstance(followed := work.results["probabilities"], MsmError):
        rows.append(("error estimate: probabilities", followed.error, followed._batch.tolerance))
    failed = [name for name, found, limit in rows if not found <= limit]
    work.note([Finding(f"the check '{name}' misses its tolerance", NOWHERE) for name in failed])
    if rows:
        columns = {
            "check": [name for name, _, _ in rows],
            "relative": [Spelt(found, f"{found:.1e}") for _, found, _ in rows],
            "tolerance": [Spelt(limit, f"{limit:.1e}") for _, _, limit in rows],
            "result": ["FAILED" if name in failed else "passed" for name, _, _ in rows],
        }
        yield Sheet.of("checks", "Accuracy", columns)
    yield from (*remarks, f"Computed by msm {__version__}.")
    if work.inputs.hashes:
        yield work.inputs.sheet()
    if work.inputs.file is None:
        yield "The model was built in Python, so no hash identifies the whole of it."
