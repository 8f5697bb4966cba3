"""Warn of times that look meant otherwise: as ages, in other units, or on the date itself."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from msm.engine.batch import Batch
from msm.engine.cashflows.due_dates import evaluation_shift
from msm.engine.cashflows.flow import Flow
from msm.errors import warn
from msm.formula.expr import Expr
from msm.formula.link import link
from msm.formula.syntax import Name, Number, Operation, leaves_first
from msm.model.linking.scope import DATE_OFFSET
from msm.model.model import place_of
from msm.numerics.step_control import INSTANT
from msm.schema.joint import prefixed

_AGES = (50, 100)  # the range in which a bare number looks more like an age than a time
_GREAT_AGE = 90  # few policies change anything beyond it
_RETIREMENT_AGES = (60, 65, 67)
_UNITS = {
    "waiting": {6: "months", 8: "weeks", 12: "months", 13: "weeks", 26: "weeks", 52: "weeks"}
    | dict.fromkeys((7, 14, 28, 30, 60, 90, 180), "days"),
    "limit": {24: "months", 36: "months", 48: "months", 52: "weeks", 104: "weeks"},
}
_ORDERINGS = ("<", "<=", ">", ">=")


def warn_of_mistaken_times(batch: Batch) -> None:
    """Warn of each bare number that looks like an age or lacks a unit, and of tests on dates."""
    scope = batch.system.scope
    for key, each in scope.quantities.items():
        if key[0] == "cashflows" and key[2] != "size" and isinstance(each.formula, Number):
            word = "at" if isinstance(key[2], int) else key[2]
            if each.formula.value >= 6 and not each.formula.text[-1].isalpha():
                fix = _time_meant(batch, key[1], word, each.formula.value)
                if fix:
                    warn(f"{each.subject} is {each.formula.text} years", each.place, fix)
    if scope.model.term in _RETIREMENT_AGES:
        _warn_of_age_as_term(batch, float(scope.model.term))
    _warn_of_test_on_year(batch)
    for flow in batch.system.flows:
        if flow.schedule and flow.schedule.at and _orderings_in(flow.size.expr):
            _warn_of_test_on_date(batch, flow)


def _entry_age(batch: Batch) -> tuple[str, np.ndarray]:
    """Return the name and values of the age at entry: the first life's, or NaN if it has none."""
    scope = batch.system.scope
    name = prefixed(scope.model.lives[0], "entry_age") if scope.model.lives else "entry_age"
    expr = scope.expr_of(name)
    known = expr.variables <= batch.fields.keys()
    return name, batch.full(batch.program([expr])()[0] if known else np.nan)


def _time_meant(batch: Batch, flow: str, key: str, years: float) -> str | None:
    """Return what to write if a cash flow's time was probably not meant in years since issue."""
    term = batch.term
    if unit := _UNITS.get(key, {}).get(int(years) if years.is_integer() else 0):
        # A wait past the term has its own warning, and a limit within the term may well be meant.
        if ((years < term) == (key == "waiting")).all():
            return f"If it is in {unit}, write `{years:g} {unit}`; if not, `{years:g} years`."
        return None
    if key in ("waiting", "guaranteed") or not _AGES[0] <= years <= _AGES[1]:
        return None
    if key == "at" and batch.system.model.cashflows[flow].counted_from == "entry":
        return None
    if key in ("start", "at") and (years > term + INSTANT).all():
        return None  # it can never be paid, which has its own warning
    name, age = _entry_age(batch)
    matters = (age > 0) & (age < years) & (years - age < term - INSTANT)
    unlikely = (years > term + INSTANT) | ((years < term) & (age + years >= _GREAT_AGE))
    if not (matters & unlikely).any():
        return None
    written = f"`{'end' if key == 'limit' else key}: {years:g} - {name}`"
    return f"If it is an age, write {written} instead; if not, `{years:g} years`."


def _warn_of_age_as_term(batch: Batch, years: float) -> None:
    """Warn of a term such as 65 that ends at a great age, unless that age is a round one."""
    name, age = _entry_age(batch)
    last = age + years
    if ((batch.term == years) & (age < years) & (last > _GREAT_AGE) & (last % 10 > 0)).all():
        warn(
            f"the term is {years:g} years, so it runs to age {last.max():.6g}",
            place_of(batch.system.model, "term"),
            f"If it is an age, write `term: {years:g} - {name}`; if not, `{years:g} years`.",
        )


def _warn_of_test_on_year(batch: Batch) -> None:
    """Warn where a test such as `entry_year <= 2010` leaves out a policy issued during 2010."""
    scope, name = batch.system.scope, "entry_year"
    years = batch.fields.get(name)
    if years is None or years.dtype.kind != "f" or not (years % 1).any():
        return
    for each in (*scope.definitions.values(), *scope.quantities.values()):
        for test in leaves_first([each.formula]):
            if not isinstance(test, Operation) or test.operator not in (*_ORDERINGS, "==", "!="):
                continue
            in_order = isinstance(test.args[0], Name)
            field, bound = test.args if in_order else test.args[::-1]
            sound = ("<", ">=") if in_order else (">", "<=")
            if not (isinstance(field, Name) and field.name == name and isinstance(bound, Number)):
                continue
            within = batch.full((np.floor(years) == bound.value) & (years > bound.value)) > 0
            if test.operator not in sound and within.any():
                cause = (
                    f"{each.subject} tests `{name}`, which is past {bound.text} by part of a year"
                )
                fix = f"To test the whole year, write `floor({name})`."
                warn(cause, each.place, fix, where=within)


@lru_cache(maxsize=256)
def _orderings_in(expr: Expr) -> list[Expr]:
    """Return the inequalities in an expression that change with time."""
    return [n for n in leaves_first([expr]) if n.operator in _ORDERINGS and "t" in n.variables]


def _warn_of_test_on_date(batch: Batch, flow: Flow) -> None:
    """Warn where a test such as `age >= 65` turns on the very date of a single payment.

    The amount is read just to one side of its date, where the test gives the other answer.
    """
    if flow.from_entry or not flow.schedule:
        return
    dates = np.array([batch.value_at_issue(date) for date in flow.schedule.at])
    shift = evaluation_shift(flow, dates)
    nodes = leaves_first([flow.size.expr])
    settled = [node.args for node in nodes if node.operator in ("==", "!=")]
    for test in _orderings_in(flow.size.expr):
        if test.args in settled or not test.variables <= {*batch.fields, "t", DATE_OFFSET}:
            continue
        program = batch.program([test, *test.args])
        on_date = program(t=dates, **{DATE_OFFSET: 0.0})[0]
        beside, left, right = program(t=dates + shift, **{DATE_OFFSET: shift})
        # A step such as `policy_year` is meant to be read to one side.
        smooth = np.abs(left - right) < 1e-6
        smooth &= np.abs(np.subtract(*program(t=dates - shift, **{DATE_OFFSET: -shift})[1:])) < 1e-6
        wrong = (on_date != beside) & smooth & (dates <= batch.term + INSTANT)
        if wrong.any() and (sides := _as_written(batch, flow, test)):
            a, b = sides
            holds = "=" in test.operator
            side = "before" if test.operator in (">=", "<") else "after"
            right_test = f"or {a} == {b}" if holds else f"and {a} != {b}"
            warn(
                f"{flow.size.subject} is read just {side} "
                f"t = {np.broadcast_to(dates, wrong.shape)[wrong][0]:.6g}, "
                f"where `{a} {test.operator} {b}` is {'not ' * holds}true",
                flow.size.place,
                f"To test the date itself, write `({a} {test.operator} {b} {right_test})`.",
            )


def _as_written(batch: Batch, flow: Flow, test: Expr) -> list[str]:
    """Return the two sides of a test as the model writes them, or nothing if msm made it."""
    from msm.formula.printing.text import as_text

    scope = batch.system.scope
    for node in leaves_first(each.formula for each in (flow.size, *scope.definitions.values())):
        if not (isinstance(node, Operation) and node.operator == test.operator):
            continue
        if link(node, scope.expr_of, scope.known, scope.texts, scope.functions) is test:
            return [as_text(side) for side in node.args]
    return []
