"""Rename the variables and tables that a formula's text or a callable reads."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Container
from typing import Any

from msm.formula.callables import PythonFunction, label, parameters
from msm.formula.copulas import FAMILIES
from msm.formula.operators import FUNCTIONS
from msm.formula.parse import KEYWORDS, tokens_of
from msm.formula.periods import PERIOD_FUNCTIONS

_BUILT_IN = frozenset({*FUNCTIONS, *FAMILIES, *PERIOD_FUNCTIONS})


def renamed(
    value: Any, rename: Callable[[str], str], known: Container[str], tables: Container[str] = ()
) -> Any:
    """Return a formula's text, or a callable, with `rename` applied to its names and tables.

    `known` decides which names a callable is passed, and `tables` hide functions of their names.
    Any other value is returned unchanged.
    """
    if callable(value):
        return RenamedCallable(value, rename, known)
    if not isinstance(value, str):
        return value
    for token in reversed(tokens_of(value)):
        name, end = token["name"], token.end()
        is_call = value[end:].lstrip().startswith("(")
        is_built_in = is_call and name in _BUILT_IN and name not in tables
        if name and name not in KEYWORDS and not is_built_in:
            value = value[: token.start()] + rename(name) + value[end:]
    return value


class RenamedCallable:
    """Wraps a callable so that its signature shows new parameter names."""

    def __init__(
        self, function: Callable[..., Any], rename: Callable[[str], str], known: Container[str]
    ) -> None:
        self.function, self.__name__ = function, label(function)
        wrapped = PythonFunction(function, known)
        model_names = dict(zip(wrapped.parameters, wrapped.names, strict=True))
        by_new_name = {rename(model_names.get(p.name, p.name)): p for p in parameters(function)}
        self._original_names = {name: p.name for name, p in by_new_name.items()}
        self.__signature__ = inspect.Signature(
            [p.replace(name=name) for name, p in by_new_name.items()]
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RenamedCallable) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return id(self.function)

    def __call__(self, *args: Any, **named: Any) -> Any:
        return self.function(*args, **{self._original_names[name]: x for name, x in named.items()})
