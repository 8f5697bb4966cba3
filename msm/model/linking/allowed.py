"""Check policy fields against a model's `fields`, for one policy or for a column of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Set
from typing import Any

import numpy as np

from msm._typing import Array
from msm.errors import ModelError, suggest
from msm.formula.expr import Expr, evaluate
from msm.model.data import ModelData
from msm.model.lookup import place_of
from msm.schema.fields import FieldKeys, meaning_of

_MAX_LISTED = 12
_ROUNDING = 1e-12  # relative, so that a computed number still counts as the one written


def allowed_values(
    name: str, keys: FieldKeys, values: Array, as_text: bool
) -> tuple[Array, dict[int, str]]:
    """Return a flat array of values in the model's own spelling, and why any is not allowed."""
    if keys.values is None:
        if values.dtype.kind in "UO":
            return values, {k: _refusal(name, x, "a number") for k, x in enumerate(values.tolist())}
        least, greatest = keys.bounds()
        slack = _ROUNDING * np.abs(np.nan_to_num(values, posinf=0))
        limits = [f"at least {keys.min}"] * (keys.min is not None)
        limits += [f"at most {keys.max}"] * (keys.max is not None)
        rows = np.flatnonzero((values + slack < least) | (values - slack > greatest)).tolist()
        return values, {k: _refusal(name, values[k], " and ".join(limits)) for k in rows}
    spellings = {_rounded(meaning): value for meaning, value in keys.spellings().items()}
    distinct, index = np.unique(values, return_inverse=True)
    found = [spellings.get(_rounded(meaning_of(x))) for x in distinct.tolist()]
    listed = [*keys.values][:_MAX_LISTED] + ["..."] * (len(keys.values) > _MAX_LISTED)
    rows = np.flatnonzero(np.array([x is None for x in found], dtype=bool)[index]).tolist()
    causes = {k: _refusal(name, values[k], f"one of {', '.join(listed)}") for k in rows}
    if as_text:
        return np.array([x or "" for x in found], dtype=str)[index], causes
    return np.array([np.nan if x is None else meaning_of(x) for x in found])[index], causes


def respelled(keys: FieldKeys | None, value: Any, as_text: bool) -> Any:
    """Return one policy's value in the model's own spelling, or unchanged if it has none."""
    if keys is None or keys.values is None or not isinstance(value, str | int | float | np.generic):
        return value
    spelt, causes = allowed_values("", keys, np.array([value]), as_text)
    return value if causes else spelt[0].item()


def require_allowed(
    model: ModelData, expr_of: Callable[[str], Expr], fields: Mapping[str, Any]
) -> None:
    """Raise if one of `fields`, or a formula of them, holds what the model does not allow."""
    for name, keys in model.fields.items():
        if not (expr := expr_of(name)).variables <= fields.keys():
            continue
        values = evaluate(expr, fields)
        if name == model.solve and not np.any(values):  # 0 stands in until it is solved for
            continue
        if causes := allowed_values(name, keys, np.ravel(values), True)[1]:
            rows, place = list(causes) if np.ndim(values) else [], place_of(model, "fields", name)
            raise ModelError(causes[min(causes)], place, "", rows, expr.variables)


def require_known_fields(model: ModelData, settable: Set[str]) -> None:
    """Raise if `fields` names what is no policy field, since its check would never be made."""
    for name in (name for name in model.fields if name not in settable):
        is_clock = f"entry_{name}" in settable
        fix = f"Did you mean 'entry_{name}'?" if is_clock else suggest(name, sorted(settable))
        cause = f"`fields` has '{name}', but the model has no such policy field"
        raise ModelError(cause, place_of(model, "fields", name), fix)


def _rounded(meaning: float | str) -> float | str:
    return meaning if isinstance(meaning, str) else float(f"{meaning:.12g}")


def _refusal(name: str, value: Any, allowed: str) -> str:
    shown = f"'{value[:60]}'" if isinstance(value, str) else f"{value:.12g}".replace("inf", "life")
    return f"the policy field '{name}' is {shown}, but must be {allowed}"
