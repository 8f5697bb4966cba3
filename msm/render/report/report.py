"""The public `report` call and its result."""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from msm.analysis.arguments import as_rate, policy_fields
from msm.analysis.profit.profit import profit_test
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
from msm.render.report.rate_card import read_grid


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
    rate_card: Mapping[str, Iterable[Any]] | None = None,
    tolerance: float | None = None,
) -> Report:
    """Build the report that a reviewer needs: assumptions, equations, results and checks.

    A section that cannot be computed gives the reason, and does not stop the others.

    Parameters
    ----------
    model : Model or path
        The model, or its file.
    policy : mapping, optional
        Policy fields that add to or override the model's.
    basis : str or mapping, optional
        The basis to report on, as for `value`. The profit test takes its own bases.
    profit : bool, optional
        Whether to include a profit test. By default there is one if the model has a basis named
        "experience" or "reserving", or if any argument from `experience` to `target` is given.
    experience, reserving : str or mapping, optional
        The bases of the profit test. Each defaults to the model's basis of that name, if any.
    method, hurdle, floor, zeroise : optional
        As for `profit_test`. The defaults are gross premium reserves and a hurdle rate of 0.
    target : mapping, optional
        As for `profit_test`. The whole report is then at the premium that reaches the target.
    sensitivities : bool, default True
        Whether to rank the assumptions by their effect.
    stresses : sequence of str, optional
        Bases to rank among the sensitivities. Any basis with a `stress` section that the report
        does not otherwise use is ranked too.
    rate_card : mapping, optional
        The values of each field of a rate card, as for `msm.rate_card`. The last field runs across
        the top. It cannot go with `target`.
    tolerance : float, optional
        The solver's tolerance, as for `value`.

    Returns
    -------
    Report
        Call its `save` to write a page or a workbook.

    Examples
    --------
    With a constant force of mortality of 0.02, cover of 10,000 costs 200 a year.

    >>> import msm
    >>> model = msm.Model(
    ...     transitions={"alive -> dead": 0.02},
    ...     cashflows={
    ...         "premium": {"type": "premium", "state": "alive", "per_year": "P"},
    ...         "death": {"transition": "alive -> dead", "amount": 10_000},
    ...     },
    ...     term=10,
    ...     interest=0.05,
    ...     solve="P",
    ... )
    >>> report = msm.report(model, sensitivities=False)
    >>> "<dt>P, solved</dt><dd>200.00</dd>" in report.html()
    True
    """
    if isinstance(policy, str):
        fix = "To write a file, call `report(model).save(path)`."
        raise ModelError(f"expected policy fields, but found {policy!r:.60}", fix=fix)
    grid = None if rate_card is None else read_grid(rate_card)
    if grid and target is not None:
        cause = "a rate card is priced by the equivalence principle, and cannot take a target"
        raise ModelError(cause, fix="Leave out the target or the rate card.")
    inputs = model if isinstance(model, Inputs) else Inputs(model)
    model, bases = inputs.model, {"experience": experience, "reserving": reserving}
    bases = {key: key if x is None and key in model.bases else x for key, x in bases.items()}
    stress_bases = [stresses] if isinstance(stresses, str) else list(stresses)
    for each in (*bases.values(), *stress_bases):
        on_basis(model, each)  # an unknown basis raises here, rather than inside a section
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
    fields = policy_fields(model, policy)
    if target is not None:
        with collected():  # the sections give the same warnings
            arguments: dict[str, Any] = {**bases, **options}
            reached = profit_test(model, fields, target=target, tolerance=tolerance, **arguments)
        fields |= reached.solved
    request = Request(fields, basis, profit_options, ranked_bases, tolerance, target, grid)
    return Report(build_contents(inputs, request), inputs.hashes)


def is_workbook(path: PathLike) -> bool:
    """Return True for a workbook's path and False for a page's. Raise for any other extension."""
    if extension(path) not in (".html", ".htm", ".xlsx"):
        fix = "End its name with .html or .xlsx. For a PDF, print the page from a browser."
        raise FileError("a report cannot be saved in this kind of file", Place(str(path)), fix)
    return extension(path) == ".xlsx"


class Report:
    """A model's report, as returned by `report`. Jupyter displays it.

    Attributes
    ----------
    warnings : list of str
        The warnings that the report lists, then the reason for any section that failed.
    """

    def __init__(self, contents: Contents, inputs: Iterable[str]) -> None:
        self._contents, self._inputs = contents, tuple(inputs)
        titles: dict[str, list[str]] = {}
        for part, omission in contents.errors():
            titles.setdefault(omission.reason, []).append(part.title.lower())
        self.warnings = [str(finding) for finding in contents.findings]
        self.warnings += [f"not computed ({', '.join(x)}): {why}" for why, x in titles.items()]

    def html(self) -> str:
        """Return the report as an HTML page that needs no other file.

        Returns
        -------
        str
            The whole page.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model("Survival", transitions={"alive -> dead": 0.02}, term=10)
        >>> "<h1>Survival</h1>" in msm.report(model).html()
        True
        """
        return as_page(self._contents)

    def save(self, path: PathLike) -> None:
        """Write the report as a page or a workbook.

        Parameters
        ----------
        path : str or path
            A name that ends in ``.html`` or ``.xlsx``. An input of the model is never overwritten.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10)
        >>> msm.report(model).save("survival.xlsx")
        """
        self._save(path, live=False)

    def _save(self, path: PathLike, live: bool) -> None:
        if is_workbook(path):
            from msm.render.report.worksheets import save_workbook

            save_workbook(self._contents, path, self._inputs)
        else:
            write_text(path, as_page(self._contents, live), self._inputs)

    def _repr_html_(self) -> str:
        page = html.escape(self.html())
        return f'<iframe sandbox srcdoc="{page}" style="width:100%;height:40em;border:0"></iframe>'

    def __repr__(self) -> str:
        count = f"{len(self.warnings)} warning{'s' * (len(self.warnings) != 1)}"
        return f"<Report {self._contents.title!r}, with {count}: save it as .html or .xlsx>"
