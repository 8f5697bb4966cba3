"""Finds the codes in a column that no formula knows, such as `W` where `sex == "F"` is tested."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msm._typing import Array
from msm.errors import Place, warn
from msm.formula.expr import Expr
from msm.formula.syntax import leaves_first
from msm.model.likely_mistakes import misspelt_text_values
from msm.model.linking.scope import Scope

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
        self._known = _tested_codes(scopes)
        for name, codes in self._known.items():
            default = self._scope.fields.get(name)
            if default is not None:
                codes.add(_folded(default.item()))
            if len(codes) == 1:  # nothing names the other branch, so its usual code is known
                codes.update(*(pair for pair in _OPPOSITES if codes < pair))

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
                warn(f"'{name}' holds yet other unknown codes", self._place, where=others)

    def _warn(self, name: str, code: Any, where: Array) -> None:
        cause = f"'{name}' holds {_shown(code)}, a code that no formula or default knows"
        is_text = isinstance(code, str)
        for mistake in misspelt_text_values(self._scope, name, [code]) if is_text else ():
            cause = mistake.cause
        known = ", ".join(sorted(map(_shown, self._known[name])))
        fix = f"The model knows {known}, in any case." if is_text else f"The model knows {known}."
        warn(cause, self._place, f"{fix} Correct the cells, or map the column.", where=where)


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
