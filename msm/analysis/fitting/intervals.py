"""Carry the error of the estimates to a premium and to policy values, by the delta method.

The variance of g(estimates) is about g' C g', where C is their covariance and g' the gradient
(van der Vaart, Asymptotic Statistics, chapter 3). With C = L L^T, that is the sum of the squared
slopes of g along the columns of L, which are found by central differences.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msm._typing import Array
from msm.analysis.arguments import as_confidence, as_times, policy_fields
from msm.analysis.valuation.value import value
from msm.engine.generate import generate
from msm.errors import ModelError
from msm.model.model import Model, on_basis, place_of
from msm.results.sheet import Sheet

_STEP = 0.02  # in standard errors: far above a solver's error, and too short to feel curvature


def price_intervals(
    product: Model,
    estimates: Mapping[str, float],
    covariance: Array,
    policy: Mapping[str, Any] | None,
    at: ArrayLike,
    state: str | None,
    duration: float | str,
    confidence: float | str,
) -> Sheet:
    """Return the product's unknown and its policy values `at` some times, each with an interval.

    The policy values keep the premium that the estimates give, as a policy once sold does.
    A parameter that is not identified has an estimate of NaN.
    """
    from scipy.special import ndtri

    confidence = as_confidence(confidence)
    fields = policy_fields(product, policy)
    read = _parameters_read(product, estimates, fields)
    names, covariance = np.array(list(estimates))[read].tolist(), covariance[np.ix_(read, read)]
    if unknown := [f"'{name}'" for name in names if np.isnan(estimates[name])]:
        cause = f"the product reads {', '.join(unknown)}, of which the fit has no estimate"
        raise ModelError(cause, fix="Take it out of `fit`, set it by judgement, and fit again.")
    centre = np.array([estimates[name] for name in names])

    def with_values(values: Array) -> Model:
        return on_basis(product, {"define": dict(zip(names, values.tolist(), strict=True))})

    solved = {
        name: x
        for name, x in value(with_values(centre), fields).solved.items()
        if name not in fields
    }
    times = np.ravel(as_times(at)) if np.size(at) else np.zeros(0 if solved else 1)

    def figures(values: Array) -> Array:
        model = with_values(values)
        found = [value(model, fields).solved[name] for name in solved]
        if len(times):
            found += list(value(model, {**fields, **solved}).policy_value(times, state, duration))
        return np.array(found)

    slopes = [
        (figures(centre + step) - figures(centre - step)) / (2 * _STEP)
        for step in _STEP * _square_root(covariance).T
    ]
    best, errors = figures(centre), np.linalg.norm(slopes, axis=0)
    margins = ndtri((1 + confidence) / 2) * errors
    held = state or next(iter(product.states))
    labels = [*solved, *(f"policy value in {held} at {t:g}" for t in times)]
    columns = {"quantity": labels, "estimate": best, "standard_error": errors}
    bounds = {"lower": best - margins, "upper": best + margins}
    return Sheet.of("intervals", f"Estimation error, at {100 * confidence:g}%", columns, bounds)


def _parameters_read(
    product: Model, estimates: Mapping[str, float], fields: Mapping[str, Any]
) -> list[int]:
    """Return the positions of the parameters that the product defines and reads."""
    for name in estimates:
        if name in fields or name in product.policy:
            cause = f"the policy sets '{name}', which overrides its estimate"
            raise ModelError(cause, place_of(product, "policy", name), "Remove it from the policy.")
    used = generate(product, fields).scope.uses.keys() & product.define.keys()
    if not (read := [k for k, name in enumerate(estimates) if name in used]):
        cause = f"the product reads none of the fitted names: {', '.join(estimates)}"
        raise ModelError(cause, place_of(product), "List the saved fit in its `extends`.")
    return read


def _square_root(covariance: Array) -> Array:
    """Return L with L L^T = covariance, by way of the correlations, since the units differ."""
    errors = np.sqrt(np.diag(covariance))
    sizes, directions = np.linalg.eigh(covariance / np.outer(errors, errors))
    return np.asarray(errors[:, None] * directions * np.sqrt(sizes.clip(0)))
