"""Assembles the parts of a report in order."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from msm.io.progress import task
from msm.render.diagram.diagram import diagram
from msm.render.equations.derivation import derive
from msm.render.report import checks, results
from msm.render.report.assumptions import as_written, assumptions
from msm.render.report.context import ReportContext, Request
from msm.render.report.inputs import Inputs
from msm.render.report.parts import Block, Contents, Drawing, Part


def build_contents(inputs: Inputs, request: Request) -> Contents:
    """Compute every part of the report. A part that fails holds the reason instead."""
    context = ReportContext(inputs, request)
    contents = context.contents
    if request.basis is not None:
        contents.about.append(f"on the basis {as_written(request.basis, nested=True)}")
    contents.about += [f"{name} = {as_written(value)}" for name, value in request.fields.items()]
    if request.target:
        contents.about.append(f"for the target {as_written(request.target)}")
    context.add_findings(inputs.findings)
    parts: list[tuple[str, str, Callable[[ReportContext], Iterable[Block]]]] = [
        ("diagram", "Diagram", _diagram),
        ("assumptions", "Assumptions", _assumptions),
        ("equations", "Equations", _equations),
        ("premium", "Premium and present values", results.premium),
        ("rates", "Transition rates", results.rates),
        ("probabilities", "State probabilities", results.probabilities),
        ("values", "Policy values", results.policy_values),
        ("cashflows", "Cash flows", results.cashflows),
        *[("profit", "Profit test", results.profit)] * (request.profit is not None),
        ("sensitivities", "Sensitivities", results.sensitivities),
    ]
    for key, title, blocks in parts:
        with task(title):
            contents.parts.append(Part(key, title, context.run_part(blocks)))
    omissions, check_blocks = context.run_part(checks.model_check), context.run_part(checks.checks)
    contents.parts.append(Part("findings", "Warnings", checks.warnings(context, omissions)))
    contents.parts.append(Part("checks", "Checks", check_blocks))
    return contents


def _equations(context: ReportContext) -> Iterable[Block]:
    return derive(context.system, on_own_basis=context.request.basis is None)


def _diagram(context: ReportContext) -> Iterator[Block]:
    yield Drawing(diagram(*context.arguments).svg())


def _assumptions(context: ReportContext) -> Iterator[Block]:
    if context.inputs.hashes:
        yield "Each is shown as it was written. Paths start from the model's folder."
    yield from assumptions(context.inputs, context.request.fields, context.request.basis)
