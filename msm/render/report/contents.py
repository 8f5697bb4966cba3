"""Assembles the parts of a report in order."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from datetime import date

from msm.io.progress import task
from msm.render.diagram.diagram import diagram
from msm.render.equations.derivation import derive
from msm.render.report import checks, results, summary
from msm.render.report.assumptions import as_written, assumptions
from msm.render.report.context import ReportContext, Request
from msm.render.report.inputs import Inputs
from msm.render.report.parts import Block, Contents, Drawing, Part
from msm.render.report.rate_card import rate_card

Build = Callable[[ReportContext], Iterable[Block]]


def build_contents(inputs: Inputs, request: Request) -> Contents:
    """Compute every part of the report. A part that fails holds the reason instead."""
    context = ReportContext(inputs, request)
    contents = context.contents
    if request.basis is not None:
        contents.about.append(f"on the basis {as_written(request.basis, nested=True)}")
    contents.about += [f"{name} = {as_written(value)}" for name, value in request.fields.items()]
    if request.target:
        contents.about.append(f"for the target {as_written(request.target)}")
    contents.about.append(f"valued at issue; report of {date.today().isoformat()}")
    contents.description = (inputs.model.description or "").strip()
    context.add_findings(inputs.findings)

    def part(key: str, title: str, build: Build, is_appendix: bool = False) -> Part:
        with task(title):
            return Part(key, title, context.run_part(build), is_appendix)

    parts: list[tuple[str, str, Build]] = [
        ("diagram", "Diagram", _diagram),
        ("values", "Policy values", results.policy_values),
        ("cashflows", "Cash flows", results.cashflows),
        ("premium", "Premium and present values", results.premium),
        *[("card", "Rate card", rate_card)] * (request.grid is not None),
        ("sensitivities", "Sensitivities", results.sensitivities),
        *[("profit", "Profit test", results.profit)] * (request.profit is not None),
        ("probabilities", "State probabilities", results.probabilities),
        ("rates", "Transition rates", results.rates),
    ]
    body = [part(*each) for each in parts]
    appendix = [
        part("assumptions", "Assumptions", _assumptions, True),
        part("full-diagram", "Diagram in full", _full_diagram, True),
        part("equations", "Equations", _equations, True),
    ]
    omissions = context.run_part(checks.model_check)
    checked = part("checks", "Checks", checks.checks)
    first = part("summary", "Summary", lambda context: summary.summary(context, checked))
    findings = Part("findings", "Warnings", checks.warnings(context, omissions))
    contents.parts += [first, *body, findings, checked, *appendix]
    return contents


def _equations(context: ReportContext) -> Iterable[Block]:
    return derive(context.system, on_own_basis=context.request.basis is None)


def _diagram(context: ReportContext) -> Iterator[Block]:
    """Yield the bare graph, which stays legible in the room that the first page leaves."""
    yield Drawing(diagram(*context.arguments, labels="none").svg())


def _full_diagram(context: ReportContext) -> Iterator[Block]:
    yield Drawing(diagram(*context.arguments).svg())


def _assumptions(context: ReportContext) -> Iterator[Block]:
    if context.inputs.hashes:
        yield "Each is shown as it was written. Paths start from the model's folder."
    yield from assumptions(context.inputs, context.request.fields, context.request.basis)
