"""The state shared by the parts of a report. A part that fails does not stop the rest."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from msm.analysis.probabilities import probabilities
from msm.analysis.valuation.value import value
from msm.engine.batch import Batch
from msm.engine.system import Edge
from msm.errors import MsmError, collected, describe
from msm.model.mistakes.finding import Finding
from msm.model.mistakes.unused import names_left_undefined
from msm.model.model import Basis
from msm.render.display import FormulaDisplay, single_policy_system
from msm.render.report.inputs import Inputs
from msm.render.report.parts import Block, Contents, Omission
from msm.schema.arrows import arrow


@dataclass(frozen=True)
class Request:
    """What a report was asked for.

    `profit` holds the options of the profit test, or None for no test. `stresses` is None for no
    sensitivities.
    """

    fields: Mapping[str, Any]
    basis: Basis
    profit: Mapping[str, Any] | None
    stresses: Sequence[str] | None
    tolerance: float | None
    target: Mapping[str, Any] | None = None  # the profit target that the premium in `fields` meets
    grid: Mapping[str, Sequence[Any]] | None = None  # the fields and values of a rate card


class IncompleteModelError(MsmError):
    """The model lacks something that a part needs, as it may while it is being written."""


class ReportContext:
    """Holds the model, its cached results and the `contents` built so far.

    `arguments` is (model, policy, basis), the leading arguments of calls such as `value`.
    """

    def __init__(self, inputs: Inputs, request: Request) -> None:
        self.inputs, self.model, self.request = inputs, inputs.model, request
        self.arguments = self.model, request.fields, request.basis
        self.system = single_policy_system(
            *self.arguments
        )  # a mistake here leaves nothing to report
        Batch(self.system, tolerance=request.tolerance)  # refuses a bad tolerance
        self.results: dict[str, Any] = {}
        file = inputs.name(inputs.file) if inputs.file else None
        self.contents = Contents(self.model.name or file or "Model", [file or "built in Python"])

    def label(self, state: str) -> str:
        """Return a state's label on one line, or its name if another state has that label too."""
        labels = self.system.model.states
        label = labels.get(state, state)
        return " ".join(label.split()) if list(labels.values()).count(label) == 1 else state

    def edge_name(self, edge: Edge) -> str:
        """Return a transition, or an event with its state, by the states' labels."""
        source, target = (self.system.states[k] for k in (edge.source, edge.target))
        if edge.event:
            return f"{edge.event} in {self.label(source)}"
        return self.arrow(source, target)

    def arrow(self, source: str, target: str) -> str:
        """Return a transition by the labels of its states."""
        return arrow(self.label(source), self.label(target))

    def ages(self) -> dict[str, float]:
        """Return the age at issue of each life that has one, by the name of its clock."""
        scope, display = self.system.scope, FormulaDisplay(self.system.scope)
        known = [name for name in scope.ages if f"entry_{name}" in display.fields()]
        ages = {name: display.level_value(scope.expr_of(f"entry_{name}")) for name in known}
        return {name: age for name, age in sorted(ages.items()) if age is not None}

    def run_part(self, build: Callable[[ReportContext], Iterable[Block]]) -> list[Block]:
        """Return a part's blocks and record its warnings. An error ends it with an `Omission`."""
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
        """Add findings to the report, with relative paths and without duplicates."""
        relative = [
            replace(each, place=self.inputs.relative_place(each.place)) for each in findings
        ]
        self.contents.findings = list(dict.fromkeys([*self.contents.findings, *relative]))

    def result(self, name: str) -> Any:
        """Return the result of "value" or "probabilities", or raise its error; both are cached."""
        if name not in self.results:
            try:
                if name == "value" and not self.system.model.cashflows:
                    raise IncompleteModelError("the model has no cash flows yet")
                if missing := names_left_undefined(self.system.scope):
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
