"""The report of a model."""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from msm.analysis.experience.profit import profit_test
from msm.analysis.questions import as_rate, one_policy
from msm.analysis.valuation.methods import METHODS, check_method
from msm.errors import FileError, ModelError, Place, collected
from msm.io.atomic import write_text
from msm.io.paths import PathLike, extension
from msm.model.model import Basis, Model, on_basis
from msm.render.report.contents import build_contents
from msm.render.report.context import Request
from msm.render.report.inputs import Inputs
from msm.render.report.page import as_page
from msm.render.report.parts import Contents
from msm.render.report.worksheets import as_worksheets
from msm.results.write import write_sheets


def report(
    model: Model | PathLike | Inputs,
    policy: Mapping[str, Any] | None = None,
    basis: Basis = None,
    *,
    profit: bool | None = None,
    experience: Basis = None,
    reserving: Basis = None,
    method: str | None = None,
    hurdle: float | str | None = None,
    floor: bool = False,
    zeroise: bool = False,
    target: Mapping[str, float | str] | None = None,
    sensitivities: bool = True,
    stresses: Sequence[str] = (),
    tolerance: float | None = None,
) -> Report:
    """All that a reviewer needs of a model, or of a model file. `save` writes it.

    It has a profit test if the model has a basis named "experience" or "reserving", or if any
    argument from `experience` to `target` is given, unless `profit` says otherwise. With a
    `target`, as for `profit_test`, the whole report is at the premium that reaches it. The
    `sensitivities` rank the bases in `stresses`, and any other unused one with a `stress` section.
    """
    if isinstance(policy, str):
        fix = "To write a file, call `report(model).save(path)`."
        raise ModelError(f"expected policy fields, but found {policy!r:.60}", fix=fix)
    inputs = model if isinstance(model, Inputs) else Inputs(model)
    model, bases = inputs.model, {"experience": experience, "reserving": reserving}
    bases = {key: key if x is None and key in model.bases else x for key, x in bases.items()}
    stress_bases = [stresses] if isinstance(stresses, str) else list(stresses)
    for each in (*bases.values(), *stress_bases):
        on_basis(model, each)  # a mistake in the request is refused, and not reported on
    if profit is None:
        profit = (
            floor
            or zeroise
            or any(x is not None for x in (*bases.values(), method, hurdle, target))
        )
    options: dict[str, Any] = {
        "method": check_method(method or "gross", (*METHODS, "none")),
        "hurdle": as_rate(hurdle or 0, "the hurdle rate"),
        "floor": floor,
        "zeroise": zeroise,
    }
    stress_bases += [
        name
        for name, layer in model.bases.items()
        if name not in (basis, *bases.values()) and any(e.section == "stress" for e in layer)
    ]
    profit_options, ranked_bases = (
        {**bases, **options} if profit else None,
        stress_bases if sensitivities else None,
    )
    fields = one_policy(model, policy)
    if target is not None:
        with collected():  # the sections give the same warnings
            arguments: dict[str, Any] = {**bases, **options}
            reached = profit_test(model, fields, target=target, tolerance=tolerance, **arguments)
        fields |= reached.solved
    request = Request(fields, basis, profit_options, ranked_bases, tolerance, target)
    return Report(build_contents(inputs, request), inputs.hashes)


def is_workbook(path: PathLike) -> bool:
    """Whether `path` is for a workbook, rather than a page. Any other kind is refused."""
    if extension(path) not in (".html", ".htm", ".xlsx"):
        fix = "End its name with .html or .xlsx. For a PDF, print the page from a browser."
        raise FileError("a report cannot be saved in this kind of file", Place(str(path)), fix)
    return extension(path) == ".xlsx"


class Report:
    """The result of `report`. Jupyter shows it.

    Attributes:
        warnings: those that it lists, then why any section could not be computed.
    """

    def __init__(self, contents: Contents, inputs: Iterable[str]) -> None:
        self._contents, self._inputs = contents, tuple(inputs)
        titles: dict[str, list[str]] = {}
        for part, omission in contents.errors():
            titles.setdefault(omission.reason, []).append(part.title.lower())
        self.warnings = [str(finding) for finding in contents.findings]
        self.warnings += [f"not computed ({', '.join(x)}): {why}" for why, x in titles.items()]

    def html(self) -> str:
        """The whole page, which needs no other file."""
        return as_page(self._contents)

    def save(self, path: PathLike) -> None:
        """Write a `.html` page or a `.xlsx` workbook."""
        self._save(path, live=False)

    def _save(self, path: PathLike, live: bool) -> None:
        if is_workbook(path):
            write_sheets(as_worksheets(self._contents), path, self._inputs)
        else:
            write_text(path, as_page(self._contents, live), self._inputs)

    def _repr_html_(self) -> str:
        page = html.escape(self.html())
        return f'<iframe sandbox srcdoc="{page}" style="width:100%;height:40em;border:0"></iframe>'

    def __repr__(self) -> str:
        count = f"{len(self.warnings)} warning{'s' * (len(self.warnings) != 1)}"
        return f"<Report {self._contents.title!r}, with {count}: save it as .html or .xlsx>"
