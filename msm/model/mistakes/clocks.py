"""Find formulas and callables that misread the clocks: age, time and duration."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from msm.errors import nearest
from msm.formula.callables import PythonFunction, label, parameters
from msm.formula.expr import Expr, evaluate
from msm.formula.link import names_in
from msm.formula.syntax import Formula, Name, Operation, Python, leaves_first
from msm.model.layer import Entry
from msm.model.linking.scope import Scope
from msm.model.lives.clocks import reads_duration_predicate
from msm.model.mistakes.finding import Finding
from msm.model.model import Model, edges_keeping_duration, joint_of
from msm.model.quantities import RATED, Key, Quantity, moves_at, moves_of, rated_entries
from msm.schema.arrows import arrow
from msm.schema.keys import Chance

_SHORT_NAMES = {
    **dict.fromkeys(("time", "times", "years", "yrs", "tau", "elapsed"), "t"),
    **dict.fromkeys(("year", "yr", "py", "pol_year"), "policy_year"),
    **dict.fromkeys(("d", "u", "z", "dur", "sojourn", "stay", "time_in_state"), "duration"),
}
_MEANINGS = {
    "t": " for the years since issue",
    "policy_year": " for 1, 2, 3, ... ('t' is the years since issue)",
    "duration": " for the years in the state",
}
_YEARS_PROBED = 60


def misleading_arguments(scope: Scope) -> Iterator[Finding]:
    """Yield a finding where a callable's argument is not given what its name suggests."""
    for each in (*scope.quantities.values(), *scope.definitions.values()):
        if not isinstance(each.formula, Python):
            continue
        function = PythonFunction(each.formula.function, scope.known)
        filled = dict(zip(function.parameters, function.names, strict=True))
        for written in (parameter.name for parameter in parameters(function.function)):
            if filled.get(written) == written:
                continue
            meant = _name_meant(written, scope)
            called = f"in {each.subject}, {label(function.function)}({written})"
            fix = f"Name its argument '{meant}'{_MEANINGS.get(meant or '', '')}"
            if written in filled and meant not in (None, "age"):
                cause = f"{called} is given the age"
                yield Finding(cause, each.place, f"{fix}, or 'age' if that is meant.")
            elif meant == "duration" and len(written) > 1 and meant not in function.names:
                yield Finding(f"{called} always keeps its default", each.place, f"{fix}.")


def _name_meant(written: str, scope: Scope) -> str | None:
    """Return the model's name that an argument's name abbreviates or misspells, if any."""
    word = written.casefold()
    if word in _SHORT_NAMES:
        return _SHORT_NAMES[word]
    if "dur" in word.split("_") or "duration" in word or word.split("_")[0] in ("weeks", "months"):
        return None if "age" in word else "duration"
    longer = [name for name in sorted(scope.known) if len(word) > 2 and name.startswith(word)]
    return nearest(written, scope.known, 0.8) or next(iter(longer), None)


def whole_years_only(scope: Scope) -> Iterator[Finding]:
    """Yield a finding where a rate holds only at instants, as with `age == 65` or a dict by age."""
    for key, each in scope.quantities.items():
        if each.expr.variables.isdisjoint(("t", "duration")):
            continue
        suspects = _instant_suspects(each.expr)
        if not suspects or not _is_read_continuously(scope.model, key):
            continue
        for node in suspects:
            if node.operator == "external":
                if name := _argument_needed_whole(scope, node):
                    yield Finding(
                        f"in {each.subject}, {label(node.value.function)} gives its intended value "
                        f"only when '{name}' is a whole number, which lasts only an instant",
                        each.place,
                        f"Look it up at `int({name})`.",
                    )
            elif name := _clock_tested(scope, each, node):
                yield Finding(
                    f"in {each.subject}, `{name} == ...` holds only for an instant, "
                    "so it has no effect",
                    each.place,
                    "For a whole year, test `policy_year`, which is 1 in the first."
                    if name == "t"
                    else f"For a whole year, test `floor({name})`.",
                )


@lru_cache(maxsize=256)
def _instant_suspects(expr: Expr) -> list[Expr]:
    """Return the tests of equality and the Python callables in an expression."""
    return [
        node
        for node in leaves_first([expr])
        if node.operator in ("==", "!=") or isinstance(node.value, PythonFunction)
    ]


def _is_read_continuously(model: Model, key: Key) -> bool:
    """Return whether the formula with this key is read at all times, rather than on dates."""
    if key[0] in RATED:
        return not isinstance(moves_at(model, *key[:2])[key[2]], Chance)
    if key[0] == "cashflows" and key[2] == "size":
        flow = model.cashflows[key[1]]
        if not flow.state:  # it may be paid on moves at exact times
            moves = (move for *_, each in rated_entries(model) for move in moves_of(each))
            return not any(isinstance(move, Chance) for move in moves)
        return not (flow.every or flow.at or flow.approximation)
    return key[0] == "interest"


def _is_continuous_clock(scope: Scope, name: str) -> bool:
    return name in ("t", "duration") or scope.is_clock(name)


def _clock_tested(scope: Scope, reader: Quantity, test: Expr) -> str | None:
    """Return the name of the clock that `test` compares with a fixed value, if it does."""
    if all(arg.variables & {"t", "duration"} for arg in test.args):
        return None  # such as `duration == t`, which holds throughout a first stay
    formulas: list[Formula] = [each.formula for each in (reader, *scope.definitions.values())]
    for node in leaves_first(formulas):
        if isinstance(node, Operation) and node.operator == test.operator:
            for name in (arg.name for arg in node.args if isinstance(arg, Name)):
                if _is_continuous_clock(scope, name) and scope.expr_of(name) in test.args:
                    return name
    return None


def _argument_needed_whole(scope: Scope, call: Expr) -> str | None:
    """Return the parameter at whose whole values a callable differs from both sides, if any."""
    fields = {name: np.ravel(x)[0] for name, x in scope.fields.items() if np.size(x)}
    if not call.variables <= {*fields, "t", "duration"}:
        return None
    years = float(_YEARS_PROBED)
    if scope.term and scope.term.expr.variables <= fields.keys():
        years = min(years, float(evaluate(scope.term.expr, fields)))
    times = np.arange(1.0, years if years > 1 else 1)
    args = [evaluate(arg, {**fields, "t": times, "duration": times}) for arg in call.args]
    clocks = [k for k, name in enumerate(call.value.names) if _is_continuous_clock(scope, name)]
    whole = [np.floor(arg) if k in clocks else arg for k, arg in enumerate(args)]
    with np.errstate(all="ignore"):
        for k in clocks if len(times) else ():
            beside = whole[k] + np.array([[-1e-7], [0], [1e-7]])
            left, at, right = call.value(*whole[:k], beside, *whole[k + 1 :])
            gap = np.minimum(np.abs(at - left), np.abs(at - right))
            size = np.abs(np.nan_to_num(at, posinf=0, neginf=0)).max()
            if (np.isfinite(at) & np.isclose(left, right) & (gap > 1e-2 * size + 1e-5)).any():
                return str(call.value.parameters[k])
    return None


def dependence_on_wrong_duration(scope: Scope, base_model: Model) -> Iterator[Finding]:
    """Yield a finding where a basis or a field makes a dependence between lives read `duration`.

    Which moves restart `duration` is settled when the lives are composed, from the formulas then
    known. A later formula reads a duration that may not count from when its condition began.
    """
    model = scope.model
    if not model.lives:
        return
    own = tuple(f"{life}_" for life in model.lives)
    names = [
        name
        for name, each in scope.definitions.items()
        if "duration" in each.expr.variables and not name.startswith(own)
    ]
    if not names:
        return
    entries = [
        Entry(section, key, value)
        for section in ("define", "policy", "tables")
        for key, value in getattr(base_model, section).items()
    ]
    in_bases = [entry for layer in base_model.bases.values() for entry in layer]
    in_model, in_a_basis = map(reads_duration_predicate, (entries, entries + in_bases))
    moves, kept = joint_of(model).moves, set(edges_keeping_duration(model))
    movers = {e: {k for k, x in enumerate(a) if x != b[k]} for e, (a, b) in moves.items()}
    for name in (name for name in names if not in_model(name)):
        lives_in: dict[str, set[int]] = {}  # by state, the lives whose rates read the name
        for key, rate in scope.quantities.items():
            is_joint = key[0] == "transitions" and key[1] in moves
            if is_joint and name in names_in(rate.formula, scope.known):
                lives_in.setdefault(key[1][0], set()).update(movers[key[1]])
        for edge in (edge for edge in moves if edge[1] in lives_in):
            runs_on = edge[0] in lives_in
            if not runs_on and in_a_basis(name):
                continue  # the composition allowed for it
            if (runs_on or bool(movers[edge] & lives_in[edge[1]])) != (edge in kept):
                yield Finding(
                    f"'{name}' reads `duration` only through a basis or a field, so "
                    f"{arrow(*edge)} {'does not restart' if edge in kept else 'restarts'} it, "
                    "and it may not count from when the condition of its `dependence` began",
                    scope.definitions[name].place,
                    "Put this formula, or a basis that has it, in the file that gives `lives`.",
                )
                break
