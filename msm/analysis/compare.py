"""Value several models, or one model on several bases, side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from msm.analysis.valuation.value import value
from msm.errors import ModelError, MsmError
from msm.model.model import Basis, Model, on_basis

if TYPE_CHECKING:
    import pandas as pd


def compare(
    models: Model | Sequence[Model] | Mapping[str, Model],
    policy: Mapping[str, Any] | None = None,
    *,
    bases: Sequence[str | None] | Mapping[str, Basis] | None = None,
    tolerance: float | None = None,
) -> pd.DataFrame:
    """Return the premiums and expected present values of several models or bases, in one frame.

    Each column is priced afresh on its own basis. To keep the premium, give it in `policy`.

    Parameters
    ----------
    models : Model, or a list or mapping of them
        A mapping's keys head the columns. Otherwise the models' names do.
    policy : mapping, optional
        Policy fields that override each model's defaults.
    bases : list or mapping, optional
        Names of the models' `bases`; or headings, each with a name or the keys of a layer.
        None among them stands for the model's own basis.
    tolerance : float, optional
        The relative error allowed.

    Returns
    -------
    pandas.DataFrame
        A column for each model, basis or pair of them. A row for each name solved for, and a row
        "EPV name" for each cash flow, which is NaN where a model lacks it.

    Examples
    --------
    >>> import msm
    >>> model = msm.Model(states=["alive"], term=10, interest=0)
    >>> model.add_cashflow("annuity", state="alive", per_year=1)
    >>> msm.compare(model, bases={"short": {"term": 5}, "long": None}).round(2)
                 short  long
    EPV annuity    5.0  10.0
    """
    import pandas as pd

    named = _by_heading(models)
    if not isinstance(bases, Mapping):
        listed = [bases] if isinstance(bases, str) else bases or [None]
        if not all(name is None or isinstance(name, str) for name in listed):
            raise ModelError("a basis has no name", fix="Give `bases` as {heading: keys}.")
        bases = {name or "own basis": name for name in listed}
    results = {}
    for name, model in named.items():
        for heading, basis in bases.items():
            try:
                results[name, heading] = value(on_basis(model, basis), policy, tolerance=tolerance)
            except MsmError as error:
                raise error.located(error.place, f"{name}, on {heading}") from None
    if not results:
        raise ModelError("there is nothing to compare", fix="Give at least one model and basis.")
    solved = pd.DataFrame([dict(each.solved) for each in results.values()])
    epvs = pd.DataFrame([dict(each.epv) for each in results.values()]).add_prefix("EPV ")
    frame = pd.concat([solved, epvs], axis=1).T
    frame.columns = pd.MultiIndex.from_tuples(list(results))
    if list(bases) == ["own basis"]:
        return frame.droplevel(1, axis=1)
    return frame.droplevel(0, axis=1) if isinstance(models, Model) else frame


def _by_heading(models: Any) -> dict[str, Model]:
    """Return the models by heading. Those without a name of their own are numbered."""
    listed = list(models.values()) if isinstance(models, Mapping) else models
    listed = listed if isinstance(listed, list | tuple) else [listed]
    for other in (each for each in listed if not isinstance(each, Model)):
        raise ModelError(f"expected a model, but found {other!r:.60}", fix="Use `msm.load`.")
    if isinstance(models, Mapping):
        return dict(models)
    names = [model.name or "model" for model in listed]
    if len(set(names)) < len(names):
        names = [f"{name} ({k})" for k, name in enumerate(names, 1)]
    return dict(zip(names, listed, strict=True))
