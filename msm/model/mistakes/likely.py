"""Warn of likely typing mistakes that leave a model valid. Every solver runs these checks."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

from msm.errors import NOWHERE, MsmError, nearest, suggest, warn
from msm.model.linking.names import names_in_bases
from msm.model.linking.scope import Scope
from msm.model.mistakes.chains import payments_within_a_step
from msm.model.mistakes.clocks import (
    dependence_on_wrong_duration,
    misleading_arguments,
    whole_years_only,
)
from msm.model.mistakes.codes import unknown_codes
from msm.model.mistakes.finding import Finding
from msm.model.mistakes.hidden_basis import hidden_by_fields, hidden_term, layer_of, names_read
from msm.model.mistakes.splines import splines_read_outside
from msm.model.mistakes.unpaid_funds import unpaid_funds
from msm.model.mistakes.unused import unread_accumulators, unused_names, used_names
from msm.model.mistakes.written import (
    dates_read_as_arithmetic,
    forces_for_probabilities,
    missing_percent_signs,
    missing_types,
    summed_lists,
)
from msm.model.model import Basis, Model, on_basis, place_of
from msm.model.quantities import names_within
from msm.schema.joint import prefixed


def warn_of_likely_mistakes(
    scope: Scope,
    base_model: Model,
    basis: Basis = None,
    fields: Mapping[str, Any] | None = None,
    columns: Mapping[str, Any] | None = None,
) -> None:
    """Warn of each likely mistake in `scope`, which is `base_model` on `basis` with `fields`.

    `columns` are the fields that differ between the policies of a batch.
    """
    written = on_basis(base_model, basis)  # the scope's model has its stresses written in
    findings = [
        *hidden_by_fields(base_model, basis, fields or {}),
        *hidden_term(base_model, basis),
        *_unused_overrides(scope, base_model, basis, fields or {}),
        *_unread_on_every_basis(scope, base_model, basis),
        *_similar_states(scope.model),
        *summed_lists(written),
        *dates_read_as_arithmetic(scope),
        *missing_percent_signs(scope, written),
        *forces_for_probabilities(scope),
        *missing_types(written),
        *misleading_arguments(scope),
        *whole_years_only(scope),
        *dependence_on_wrong_duration(scope, base_model),
        *unknown_codes(scope, fields or {}),
        *unpaid_funds(scope),
        *payments_within_a_step(scope),
        *splines_read_outside(scope, columns or {}),
    ]
    for finding in findings:
        warn(finding.cause, finding.place, finding.fix)


def _unread_on_every_basis(scope: Scope, base_model: Model, basis: Basis) -> list[Finding]:
    """Return a finding for each accumulator that neither this basis nor any other reads."""
    unread = unread_accumulators(scope) if scope.model.cashflows else {}
    for other in (None, *base_model.bases):
        if unread and other != basis:
            model = on_basis(base_model, other)
            with suppress(MsmError):  # a basis that is not in use may lack a field
                read = model.accumulators.keys() - unread_accumulators(Scope(model))
                unread = {name: each for name, each in unread.items() if name not in read}
    return list(unread.values())


def _unused_overrides(
    scope: Scope, base_model: Model, basis: Basis, fields: Mapping[str, Any]
) -> Iterator[Finding]:
    """Yield a finding for each unused name that resembles a used one, or that the basis sets."""
    model = scope.model
    if basis is None and all(
        name in scope.uses for name in (*model.define, *model.policy, *model._assigned)
    ):
        return
    used = used_names(scope)
    in_basis = {(entry.section, entry.key): entry for entry in layer_of(base_model, basis)}
    home = place_of(base_model, "bases", basis).file if isinstance(basis, str) else NOWHERE.file
    written = on_basis(base_model, basis)
    hidden = {read.rstrip("()") for name in fields for read in names_read(written, name, fields)}
    for section, name, finding in unused_names(model, used):
        if name in hidden:
            continue
        entry = in_basis.get((section, name))
        if section == "tables":
            meant = nearest(name, [other for other in model.tables if f"{other}()" in used], 0.8)
        else:
            meant = nearest(name, [other for other in used if other in scope.known], 0.8)
        if prefixed_names := sorted(used & {prefixed(life, name) for life in model.lives or ()}):
            each = " and ".join(f"'{name}'" for name in prefixed_names)
            yield Finding(finding.cause, finding.place, f"Did you mean {each}?")
        elif meant and not _same_series(name, meant) and (entry or section != "tables"):
            yield Finding(finding.cause, finding.place, f"Did you mean '{meant}'?")
        elif name in model._assigned and basis is None and not name.startswith("entry_"):
            in_bases = [entry.value for layer in model.bases.values() for entry in layer]
            read = {*names_in_bases(model), *names_within(in_bases), *model.fields}
            if read.isdisjoint((name, f"{name}()")):
                fix = "So setting it had no effect. Read it in a formula, or delete it."
                yield Finding(finding.cause, finding.place, fix)
        elif entry and (
            entry.place.file == home  # a basis in a file of its own may serve other models too
            or not (
                name in getattr(base_model, section) or _is_whole_basis(model, base_model, used)
            )
        ):
            choices = [
                other for other in getattr(base_model, section) if used & {other, f"{other}()"}
            ]
            fix = f"So this entry of the basis has no effect. {suggest(name, choices)}".strip()
            yield Finding(finding.cause, finding.place, fix)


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
