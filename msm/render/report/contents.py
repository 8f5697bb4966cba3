"""The parts of a report, in their order."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from msm.render.diagram.diagram import diagram
from msm.render.equations.derivation import derive
from msm.render.report import checks, results
from msm.render.report.assumptions import assumptions, spelt
from msm.render.report.inputs import Inputs
from msm.render.report.parts import Block, Contents, Drawing, Part
from msm.render.report.work import Request, Work


def contents_of(inputs: Inputs, asked: Request) -> Contents:
    work = Work(inputs, asked)
    contents = work.contents
    if asked.basis is not None:
        contents.about.append(f"on the basis {spelt(asked.basis, inside=True)}")
    contents.about += [f"{name} = {spelt(value)}" for name, value in asked.fields.items()]
    if asked.target:
        contents.about.append(f"for the target {spelt(asked.target)}")
    work.note(inputs.findings)
    parts: list[tuple[str, str, Callable[[Work], Iterable[Block]]]] = [
        ("diagram", "Diagram", _diagram),
        ("assumptions", "Assumptions", _assumptions),
        ("equations", "Equations", _equations),
        ("premium", "Premium and present values", results.premium),
        ("rates", "Transition rates", results.rates),
        ("probabilities", "State probabilities", results.probabilities),
        ("values", "Policy values", results.policy_values),
        ("cashflows", "Cash flows", results.cashflows),
        *[("profit", "Profit test", results.profit)] * (asked.profit is not None),
        ("sensitivities", "Sensitivities", results.sensitivities),
    ]
    contents.parts += [Part(key, title, work.attempt(blocks)) for key, title, blocks in parts]
    gaps, last = work.attempt(checks.model_check), work.attempt(checks.checks)
    contents.parts.append(Part("findings", "Warnings", checks.warnings(work, gaps)))
    contents.parts.append(Part("checks", "Checks", last))
    return contents


def _equations(work: Work) -> Iterable[Block]:
    return derive(work.system, on_own_basis=work.asked.basis is None)


def _diagram(work: Work) -> Iterator[Block]:
    yield Drawing(diagram(*work.question).svg())


def _assumptions(work: Work) -> Iterator[Block]:
    if work.inputs.hashes:
        yield "Each is shown as it was written. Paths start from the model's folder."
    yield from assumptions(work.inputs, work.asked.fields, work.asked.basis)
