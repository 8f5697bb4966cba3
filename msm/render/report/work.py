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
from msm.render.report.parts import Block, Contents, Gap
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


class Unfinished(MsmError):
    """The model lacks something, as it may while it is being written."""


class Work:
    """What the parts of one report share: the model, its solutions and the `contents` so far."""

    def __init__(self, inputs: Inputs, asked: Request) -> None:
        self.inputs, self.model, self.asked = inputs, inputs.model, asked
        self.question = self.model, asked.fields, asked.basis
        self.system = system_of(*self.question)  # a mistake here leaves nothing to report
        Batch(self.system, tolerance=asked.tolerance)  # refuses a bad tolerance
        self.results: dict[str, Any] = {}
        file = inputs.name(inputs.file) if inputs.file else None
        self.contents = Contents(self.model.name or file or "Model", [file or "built in Python"])

    def attempt(self, blocks: Callable[[Work], Iterable[Block]]) -> list[Block]:
        found: list[Block] = []
        with collected() as caught:
            try:
                for block in blocks(self):
                    found.append(block)
            except MsmError as error:
                reason = describe(error.cause, self.inputs.near(error.place), error.fix)
                found.append(Gap(reason, not isinstance(error, Unfinished)))
        self.note([Finding(*warning.parts) for warning in caught])
        return found

    def note(self, findings: Sequence[Finding]) -> None:
        near = [replace(each, place=self.inputs.near(each.place)) for each in findings]
        self.contents.findings = list(dict.fromkeys([*self.contents.findings, *near]))

    def solved(self, name: str) -> Any:
        """The result of `msm.value` or `msm.probabilities`, or its error, each found once."""
        if name not in self.results:
            try:
                if name == "value" and not self.system.model.cashflows:
                    raise Unfinished("the model has no cash flows yet")
                if missing := rates_to_come(self.system.scope):
                    raise Unfinished(f"the model has no value yet for: {', '.join(missing)}")
                solve = value if name == "value" else probabilities
                self.results[name] = solve(*self.question, tolerance=self.asked.tolerance)
            except MsmError as error:
                self.results[name] = error
        if isinstance(self.results[name], MsmError):
            raise self.results[name]
        return self.results[name]
