"""Finds the codes that no formula knows, such as `W` in a field where `sex == "F"` is tested."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from msm._typing import Array
from msm.errors import MsmError, Place, collected, warn
from msm.formula.expr import Expr
from msm.formula.link import constant_value, texts_compared
from msm.formula.syntax import leaves_first
from msm.model.linking.scope import Scope
from msm.model.mistakes.finding import Finding
from msm.model.model import place_of

_MAX_NAMED = 10  # unknown codes of one field that each get a warning of their own
_OPPOSITES: list[set[Any]] = [
    *(set(pair.split("/")) for pair in ("f/m", "female/male", "y/n", "yes/no", "true/false")),
    *(set(pair.split("/")) for pair in ("s/n", "s/ns", "smoker/non-smoker", "smoker/nonsmoker")),
    {0.0, 1.0},
]


class CodeChecker:
    """Warns of unknown codes in the fields that the formulas of `scopes` only test."""

    def __init__(self, scopes: Sequence[Scope], place: Place) -> None:
        self._scope, self._place = scopes[0], place
        self._named: dict[str, set[Any]] = defaultdict(set)
        self._known = _known_codes(scopes)

    def check(self, fields: Mapping[str, Array]) -> None:
        """Warn of each unknown code in the fields of a block."""
        for name in (name for name in fields if name in self._known):
            values, named = fields[name], self._named[name]
            others = ~np.isin(values, [x for x in self._known[name] if _is_like(x, values)])
            for code in np.unique(values[others]).tolist():
                if _folded(code) in self._known[name] or code != code or code == "":
                    others &= (values != code) & (values == values)
                elif code in named or len(named) < _MAX_NAMED:
                    named.add(code)
                    self._warn(name, code, values == code)
                    others &= values != code
            if others.any():
                warn(
                    f"'{name}' holds further unknown codes, which are not listed",
                    self._place,
                    where=others,
                )

    def _warn(self, name: str, code: Any, where: Array) -> None:
        cause, fix = _describe(self._scope, name, code, self._known[name])
        warn(cause, self._place, f"{fix} Correct the cells, or map the column.", where=where)


def unknown_codes(scope: Scope, given: Mapping[str, Any]) -> Iterator[Finding]:
    """Yield a finding for each unknown code among the `given` fields of one policy."""
    digits = {k: x for k, x in given.items() if isinstance(x, str) and x.isdecimal()}
    if numbers := {name: float(x) for name, x in digits.items() if name in scope.definitions}:
        with collected():  # as formulas, these were folded into the tests that read them
            scope = Scope(scope.model, {**given, **numbers})
    scalars = {name: x.item() for name, x in scope.fields.items() if not np.ndim(x)}
    chosen = [name for name in scalars if name in given and name != scope.model.solve]
    known = _known_codes([scope]) if chosen else {}
    for name, code in scalars.items():
        if name in scope.model.fields and name in scope.texts:  # it was checked against its list
            continue
        if name in scope.texts and (misspelt := list(_misspelt(scope, name, code))):
            yield from misspelt
        elif name in chosen and name in known and _folded(code) not in {*known[name], ""}:
            cause, fix = _describe(scope, name, code, known[name])
            yield Finding(cause, place_of(scope.model), fix)


def _describe(scope: Scope, name: str, code: Any, known: set[Any]) -> tuple[str, str]:
    """Return the cause and the fix of a warning about an unknown code."""
    cause = f"'{name}' holds {_shown(code)}, a code that appears nowhere in the model"
    fix = f"The model knows {', '.join(sorted(map(_shown, known)))}"
    if not isinstance(code, str):
        return cause, f"{fix}."
    return next(
        (x.cause for x in _misspelt(scope, name, code)), cause
    ), f"{fix}, in upper or lower case."


def _misspelt(scope: Scope, name: str, values: Any) -> Iterator[Finding]:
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


def _known_codes(scopes: Sequence[Scope]) -> dict[str, set[Any]]:
    """Return, for each field that is only tested, the codes in its tests and its default."""
    listed = {name for name, keys in scopes[0].model.fields.items() if keys.values}
    known = {name: x for name, x in _tested_codes(scopes).items() if name not in listed}
    for name, codes in known.items():
        if (default := _default(scopes[0], name)) is not None:
            codes.add(_folded(default))
        if len(codes) == 1:  # nothing names the other branch, so its usual code is known
            codes.update(*(pair for pair in _OPPOSITES if codes < pair))
    return known


def _default(scope: Scope, name: str) -> Any:
    """Return the code that the model itself gives a field, if it is a constant."""
    written = scope.model.policy.get(name, scope.model.define.get(name))
    if written is None or callable(written):
        return None
    if name in scope.texts:
        return str(written).strip("\"'")
    try:
        return constant_value(written) if isinstance(written, str) else written
    except MsmError:
        return None


def _tested_codes(scopes: Sequence[Scope]) -> dict[str, set[Any]]:
    """Return the constants that each variable is tested against, if it is read in no other way."""
    quantities = [q for scope in scopes for q in (*scope.quantities.values(), scope.term) if q]
    codes: dict[str, set[Any]] = defaultdict(set)
    amounts = {"term", *(q.expr.value for q in quantities if q.expr.operator == "variable")}
    for expr in leaves_first(q.expr for q in quantities):
        for position, arg in enumerate(expr.args):
            if arg.operator == "variable":
                tested = _codes_in(expr, position)
                codes[arg.value] |= tested
                amounts |= set() if tested else {arg.value}
    return {name: tested for name, tested in codes.items() if name not in amounts}


def _codes_in(expr: Expr, position: int) -> set[Any]:
    """Return the codes that an operation tells apart in one argument, if it is a test."""
    if expr.operator in ("same text", "==", "!="):
        other = expr.args[1 - position]
        return {_folded(other.value)} if other.operator == "constant" else set()
    is_flag = expr.operator in ("and", "or", "not") or (expr.operator, position) == ("if", 0)
    return {0.0, 1.0} if is_flag else set()


def _folded(code: Any) -> Any:
    return code.strip().lower() if isinstance(code, str) else float(code)


def _is_like(code: Any, values: Array) -> bool:
    return isinstance(code, str) == (values.dtype.kind == "U")


def _shown(code: Any) -> str:
    return f"'{code[:60]}'" if isinstance(code, str) else f"{code:g}"
