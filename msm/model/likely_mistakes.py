"""Warn of likely typing mistakes that leave a model valid. Every solver runs these checks."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from msm.errors import nearest, warn
from msm.formula.callables import PythonFunction, label
from msm.formula.link import texts_compared
from msm.formula.syntax import Python
from msm.model.checks import Finding, unused_names, used_names
from msm.model.fund_benefits import likely_fund_mistakes
from msm.model.linking.scope import Scope
from msm.model.model import Model, place_of
from msm.schema.joint import prefixed

_WORDS_FOR_TIME = ("time", "times", "year", "years")


def warn_of_likely_mistakes(scope: Scope, base_model: Model) -> None:
    """Warn of each likely mistake. `base_model` is the model before any basis was applied."""
    findings = [
        *_unused_overrides(scope, base_model),
        *_similar_states(scope.model),
        *_misleading_arguments(scope),
    ]
    for name in sorted(scope.texts & scope.fields.keys()):
        findings += (
            misspelt_text_values(scope, name, scope.fields[name])
            if not np.ndim(scope.fields[name])
            else ()
        )
    for finding in findings:
        warn(finding.cause, finding.place, finding.fix)
    for cause, place, fix in likely_fund_mistakes(scope):
        warn(cause, place, fix)


def misspelt_text_values(scope: Scope, name: str, values: Any) -> Iterator[Finding]:
    """Yield a finding for each value of a text field that nearly matches a text in a formula.

    For example, the value `Female` would silently fail the test `sex == "F"`.
    """
    formulas = [
        quantity.formula for quantity in (*scope.quantities.values(), *scope.definitions.values())
    ]
    compared = {text.casefold(): text for f in formulas for text in texts_compared(f, name)}
    default = str(scope.model.policy.get(name, "")).casefold()
    for value in np.unique(values).tolist()[:1000] if compared else ():
        folded = value.strip().casefold()
        similar = [c for c in compared if folded[:1] == c[:1] and (c in folded or folded in c)]
        if similar and folded not in (*compared, default) and not folded[-1:].isdigit():
            cause = (
                f"'{name}' holds '{value}', but the model compares it with '{compared[similar[0]]}'"
            )
            yield Finding(cause, place_of(scope.model), "They count as different.")


def _unused_overrides(scope: Scope, base_model: Model) -> Iterator[Finding]:
    """Yield a finding for each unused name that resembles a used one, or that a basis adds."""
    model = scope.model
    if all(name in scope.uses for name in (*model.define, *model.policy)):
        return
    used = used_names(scope)
    for section, name, finding in unused_names(model, used):
        meant = nearest(name, [other for other in used if other in scope.known], 0.8)
        if prefixed_names := sorted(used & {prefixed(life, name) for life in model.lives or ()}):
            yield Finding(finding.cause, finding.place, f"Did you mean '{prefixed_names[0]}'?")
        elif meant and not _same_series(name, meant):
            yield Finding(finding.cause, finding.place, f"Did you mean '{meant}'?")
        elif name not in getattr(base_model, section) and not _is_whole_basis(
            model, base_model, used
        ):
            yield finding


def _is_whole_basis(model: Model, base_model: Model, used: set[str]) -> bool:
    """Return whether the basis changes several rates, and so may define more than is needed."""
    return (
        sum(
            name in used and model.define[name] != base_model.define.get(name)
            for name in model.define
        )
        > 1
    )


def _similar_states(model: Model) -> Iterator[Finding]:
    """Yield a finding for each pair of similar state names, if `states` is not listed.

    The transitions then name the states, so a misspelling silently creates a new one.
    """
    if not model._states_listed and len(model.states) <= 50:
        for first, second in _similar_pairs(tuple(model.states)):
            yield Finding(
                f"'{second}' and '{first}' are different states",
                place_of(model, "states", second),
                "Is one misspelt? If not, list the `states`.",
            )


@lru_cache(maxsize=64)
def _similar_pairs(states: tuple[str, ...]) -> list[tuple[str, str]]:
    pairs = [(nearest(state, states[:k], 0.85), state) for k, state in enumerate(states)]
    return [(a, b) for a, b in pairs if a is not None and not _same_series(a, b)]


def _same_series(a: str, b: str) -> bool:
    """Return whether two names belong to a series: `care1` and `care2`, or `mu_x` and `mu_y`."""
    series = r"\d+|(?<![^\W_])[^\W_](?![^\W_])"
    return re.sub(series, "", a).strip("_") == re.sub(series, "", b).strip("_")


def _misleading_arguments(scope: Scope) -> Iterator[Finding]:
    """Yield a finding where a callable's only argument gets the age but is named otherwise."""
    for quantity in (*scope.quantities.values(), *scope.definitions.values()):
        if isinstance(quantity.formula, Python):
            function = PythonFunction(quantity.formula.function, scope.known)
            for written, filled in zip(function.parameters, function.names, strict=True):
                meant = "t" if written in _WORDS_FOR_TIME else nearest(written, scope.known, 0.8)
                if written != filled and meant not in (None, "age"):
                    called = f"{label(function.function)}({written})"
                    cause = f"in {quantity.subject}, {called} is given the age"
                    yield Finding(cause, quantity.place, f"Name its argument 'age' or '{meant}'.")
