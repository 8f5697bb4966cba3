"""Find values that are read otherwise than they look: lists, dates, percentages and types."""

from __future__ import annotations

import calendar
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from msm.errors import MsmError, Place
from msm.formula.expr import evaluate
from msm.formula.link import constant_value
from msm.formula.syntax import Call, Formula, Name, Number, Operation, leaves_first
from msm.model.linking.scope import Scope
from msm.model.mistakes.finding import Finding
from msm.model.model import Model, place_of
from msm.model.quantities import RATED, Quantity, moves_at, rated_entries
from msm.schema.keys import Chance

_YEAR, _MONTH, _DAY = r"(19|20|21)\d\d", r"(0?[1-9]|1[0-2])", r"(0?[1-9]|[12]\d|3[01])"
_YEAR_FIRST = re.compile(rf"{_YEAR}[-/]{_MONTH}[-/]{_DAY}|{_YEAR}-(0[1-9]|1[0-2])")
_YEAR_LAST = re.compile(rf"({_DAY}[-/]{_MONTH}|{_MONTH}[-/]{_DAY})[-/]{_YEAR}")
_LARGE_FACTOR = 20  # no loading multiplies a whole table or basis by this much
# For each key, the value from which it must be a percentage that lacks its sign.
_PERCENT_FROM = {"scale": _LARGE_FACTOR, "improvement": 0.5}
_QUALIFIER = (
    r"(annual|yearly|monthly|quarterly|weekly|single|regular|level|gross|net|office|initial|first"
    r"|year|renewal|maintenance|acquisition|admin|policy|claim|income|\d+)"
)
_NAMES_OF_TYPES = {
    kind: re.compile(rf"({_QUALIFIER}[ _-]?)*({words})s?([ _-]?{_QUALIFIER})*", re.IGNORECASE)
    for kind, words in (("premium", "premium|prem|contribution"), ("expense", "expense|commission"))
}


def summed_lists(model: Model) -> Iterator[Finding]:
    """Yield a finding for each list of constant intensities, which looks like rates by year."""
    if model.lives:  # a common shock is rightly listed beside a life's own force
        return
    for section, key, name, moves in rated_entries(model):
        if not isinstance(moves, list | tuple) or len(moves) < 2:
            continue
        rates = [_constant(move) for move in moves]
        if None not in rates:
            steps = [f"{move} if t < {year} else " for year, move in enumerate(moves[:-1], 1)]
            by_year = f"write `{''.join(steps)}{moves[-1]}`"
            yield Finding(
                f"the intensities listed for {name} are added up, "
                f"to {sum(filter(None, rates)):.6g} a year at all times",
                place_of(model, section, key),
                f"For one in each policy year, {by_year if len(moves) <= 12 else 'use a table'}. "
                "If the sum is meant, join them with +.",
            )


def _constant(value: Any) -> float | None:
    """Return the value of a number, or of a formula that reads no name."""
    try:
        return constant_value(value) if isinstance(value, str | int | float) else None
    except MsmError:
        return None


def dates_read_as_arithmetic(scope: Scope) -> Iterator[Finding]:
    """Yield a finding for each date in a formula, such as 2025-06-30, which comes to 1989."""
    named = [each for name, each in scope.definitions.items() if name in scope.uses]
    of_tables = [each for keys in scope.table_formulas.values() for each in keys.values()]
    for each in (*scope.quantities.values(), *named, *of_tables, *filter(None, [scope.term])):
        if date := _date_in(each.formula):
            is_time = each is scope.term or each.subject.startswith(("`at`", "`start`", "`end`"))
            yield Finding(
                f"in {each.subject}, {date} is not a date but arithmetic, "
                f"which comes to {constant_value(date):.6g}",
                each.place,
                "Write the time in years since issue." if is_time else _as_year(date),
            )


@lru_cache(maxsize=1024)
def _date_in(formula: Formula) -> str | None:
    """Return the first run of numbers in a formula that is spelt like a date."""
    runs: dict[Formula, list[str]] = {}  # the numbers and operators with which each node ends
    for node in leaves_first([formula]):
        if isinstance(node, Number):
            runs[node] = [node.text]
        elif isinstance(node, Operation) and isinstance(node.args[-1], Number):
            left = runs.get(node.args[0], []) if len(node.args) == 2 else []
            runs[node] = [*left, node.operator, node.args[-1].text][-5:]
    for node, run in runs.items():
        text = "".join(run)
        if (len(run) == 5 or node is formula) and (
            _YEAR_FIRST.fullmatch(text) or _YEAR_LAST.fullmatch(text)
        ):
            return text
    return None


def _as_year(date: str) -> str:
    """Return the advice to write a date as a year and a fraction."""
    if not _YEAR_FIRST.fullmatch(date):
        return "Write the year with a fraction, such as 2025.5 for 1 July 2025."
    year, month, day, *_ = *map(int, re.split("[-/]", date)), 1
    months = month - 1 + (day - 1) / calendar.monthrange(year, month)[1]
    return f"Write the year with a fraction: {year + months / 12:.8g}."


def missing_percent_signs(scope: Scope, model: Model) -> Iterator[Finding]:
    """Yield a finding for each share or factor that is about 100 times too large.

    `model` is the scope's model before its stresses were applied.
    """
    shares: list[tuple[str, Quantity]] = [
        (key, each)
        for table, keys in scope.table_formulas.items()
        for key, each in keys.items()
        if key != "scale" or scope.functions[table].rates.holds != "plain"
    ]
    for key, each in shares:
        if key in _PERCENT_FROM and each.expr.variables <= scope.fields.keys():
            value = float(np.max(evaluate(each.expr, scope.fields)))
            if value >= _PERCENT_FROM[key] and "%" not in getattr(each.formula, "text", ""):
                yield _percent_finding(each.subject, value, each.place)
    for name, stress in model.stress.items():
        if (times := _constant(stress.times) or 0) >= _LARGE_FACTOR and "%" not in str(
            stress.times
        ):
            place = place_of(model, "stress", name).at("times")
            yield _percent_finding(f"`times` of the stress '{name}'", times, place)


def _percent_finding(subject: str, value: float, place: Place) -> Finding:
    cause = f"{subject} is {value:.6g}, which is {100 * value:,.6g}%"
    return Finding(cause, place, f"Is a % sign missing? Write `{value:.6g}%`.")


def forces_for_probabilities(scope: Scope) -> Iterator[Finding]:
    """Yield a finding where a table gives its force for a probability, or its q for a force."""
    for key, each in scope.quantities.items() if scope.functions else ():
        if key[0] not in RATED or len(key) != 3:
            continue
        move = moves_at(scope.model, *key[:2])[key[2]]
        is_chance = isinstance(move, Chance)
        factors = [each.formula]
        for factor in factors:
            if isinstance(factor, Name) and factor.name in scope.definitions and len(factors) < 50:
                factors.append(scope.definitions[factor.name].formula)
            elif isinstance(factor, Operation) and factor.operator == "*":
                factors += factor.args
        for name in (call.function for call in factors if isinstance(call, Call)):
            if name not in scope.functions or scope.functions[name].rates.holds == "plain":
                continue
            table = name.removesuffix(".q")
            if is_chance and name == table and move.every in ("year", None):
                cause = f"{each.subject} is {table}(...), which is a force, not a probability"
                yield Finding(cause, each.place, f"Call `{table}.q` for the one-year probability.")
            elif not is_chance and name != table:
                cause = f"{each.subject} is {name}(...), which is a probability, not a force"
                yield Finding(cause, each.place, f"Call `{table}` for the force.")


def missing_types(model: Model) -> Iterator[Finding]:
    """Yield a finding for each cash flow that is named as a premium or expense but has no type."""
    for name, flow in model.cashflows.items():
        kind = None if "type" in flow.model_fields_set else _type_named(name)
        if kind == "expense" or (kind and not flow.transition):  # on a move, it is a refund
            yield Finding(
                f"the cash flow '{name}' has no `type`, so it is a benefit",
                place_of(model, "cashflows", name),
                f"Add `type: {kind}`. If it is right as it is, add `type: benefit`.",
            )


@lru_cache(maxsize=256)
def _type_named(name: str) -> str | None:
    return next((k for k, words in _NAMES_OF_TYPES.items() if words.fullmatch(name[:40])), None)
