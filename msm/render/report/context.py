"""The questions that a report puts to a model. One that has no answer does not stop the rest."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from msm.analysis.probabilities import probabilities
from msm.analysis.valuation.value import value
from msm.engine.batch import Batch
from msm.errors import MsmError, collected, describe
from msm.model.checks import Finding, rates_to_come
from msm.model.model import Basis
from msm.render.report.inputs import Inputs
from msm.render.report.parts import Block, Contents, Omission
from msm.render.written import system_of


@dataclass(frozen=True)
class Request:
    """`profit` holds the keys of a profit test; `stresses` is None for no sensitivities."""

    fields: Mapping[str, Any]
    basis: Basis
    profit: Mapping[str, Any] | None
    stresses: Sequence[str] | None
    tolerance: float | None
    target: Mapping[str, Any] | None = None  # what the unknown among the `fields` was set to reach


class IncompleteModelError(MsmError):
    """The model lacks something, as it may while it is being written."""


class ReportContext:
    """What the parts of one report share: the model, its solutions and the `contents` so far."""

    def __init__(self, inputs: Inputs, request: Request) -> None:
        self.inputs, self.model, self.request = inputs, inputs.model, request
        self.arguments = self.model, request.fields, request.basis
        self.system = system_of(*self.arguments)  # a mistake here leaves nothing to report
        Batch(self.system, tolerance=request.tolerance)  # refuses a bad tolerance
        self.results: dict[str, Any] = {}
        file = inputs.name(inputs.file) if inputs.file else None
        self.contents = Contents(self.model.name or file or "Model", [file or "built in Python"])

    def run_part(self, build: Callable[[ReportContext], Iterable[Block]]) -> list[Block]:
        blocks: list[Block] = []
        with collected() as caught:
            try:
                for block in build(self):
                    blocks.append(block)
            except MsmError as error:
                reason = describe(error.cause, self.inputs.relative_place(error.place), error.fix)
                blocks.append(Omission(reason, not isinstance(error, IncompleteModelError)))
        self.add_findings([Finding(*warning.parts) for warning in caught])
        return blocks

    def add_findings(self, findings: Sequence[Finding]) -> None:
        relative = [
            replace(each, place=self.inputs.relative_place(each.place)) for each in findings
        ]
        self.contents.findings = list(dict.fromkeys([*self.contents.findings, *relative]))

    def result(self, name: str) -> Any:
        """The result of `msm.value` or `msm.probabilities`, or its error, each found once."""
        if name not in self.results:
            try:
                if name == "value" and not self.system.model.cashflows:
                    raise IncompleteModelError("the model has no cash flows yet")
                if missing := rates_to_come(self.system.scope):
                    raise IncompleteModelError(
                        f"the model has no value yet for: {', '.join(missing)}"
                    )
                solve = value if name == "value" else probabilities
                self.results[name] = solve(*self.arguments, tolerance=self.request.tolerance)
            except MsmError as error:
                self.results[name] = error
        if isinstance(self.results[name], MsmError):
            raise self.results[name]
        return self.results[name]
