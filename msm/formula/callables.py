"""Use Python callables as formulas, whether they are written for scalars or for arrays."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable, Container, Sequence
from functools import partial
from typing import Any

import numpy as np

from msm._typing import Array


def label(function: Callable[..., Any]) -> str:
    """Return the name to show for a callable: its `__name__`, or `f` for a lambda."""
    name = getattr(function, "__name__", type(function).__name__)
    return name if name.isidentifier() else "f"


def parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """Return a callable's named parameters. One with only `*args` is a function of age."""
    age_only = [inspect.Parameter("age", inspect.Parameter.POSITIONAL_ONLY)]
    if isinstance(function, np.ufunc):
        return age_only
    if isinstance(function, np.vectorize):
        function = function.pyfunc
    try:
        declared = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return age_only
    bound = function.keywords if isinstance(function, partial) else ()
    named = [
        p
        for p in declared
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD) and p.name not in bound
    ]
    return age_only if not named and any(p.kind == p.VAR_POSITIONAL for p in declared) else named


class WrappedCallable:
    """Stands in for a callable: it has the same name, parameters and attributes."""

    transparent = True  # whether it also gives the same results

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.__name__ = function, label(function)
        self.__signature__ = inspect.Signature(parameters(function))

    def __call__(self, *args: Any, **named: Any) -> Any:
        return self.function(*args, **named)

    def __getattr__(self, name: str) -> Any:
        if not self.transparent or name.startswith("__") or name == "function":
            raise AttributeError(name)
        return getattr(self.function, name)

    def __eq__(self, other: object) -> bool:
        return bool(unwrapped(other) == self.function) if self.transparent else self is other

    def __hash__(self) -> int:
        return hash(self.function) if self.transparent else id(self)

    def __repr__(self) -> str:
        return repr(self.function) if self.transparent else super().__repr__()


def unwrapped(value: Any) -> Any:
    """Return the callable that a transparent wrapper stands for, and any other value unchanged."""
    return value.function if isinstance(value, WrappedCallable) and value.transparent else value


class PythonFunction:
    """An `External` function that calls a user's callable with the model's variables.

    `names` holds the model name that fills each of `parameters`. A parameter with a default is
    filled only if its name is `known`. A lone required parameter that is not known gets the age.
    """

    stepwise = False

    def __init__(self, function: Callable[..., Any], known: Container[str]) -> None:
        self.function = function
        filled = [p for p in parameters(function) if p.default is p.empty or p.name in known]
        self.parameters = [p.name for p in filled]
        self.names = list(self.parameters)
        required = [p.name for p in filled if p.default is p.empty]
        if len(required) == 1 and required[0] not in known and "age" not in self.names:
            self.names[self.names.index(required[0])] = "age"
        self._positional_count = sum(
            p.kind == p.POSITIONAL_ONLY or (p.kind != p.KEYWORD_ONLY and p.default is p.empty)
            for p in filled
        )
        self._takes_arrays: bool | None = None

    def jumps(self, position: int) -> None:
        """Return None, since the jumps of a callable are unknown."""
        return None

    def explain(self, *args: Any) -> str:
        """Describe what the callable returns or raises at these scalar arguments."""
        given = ", ".join(
            f"{name}={arg!r}" if isinstance(arg, str) else f"{name}={arg:.8g}"
            for name, arg in zip(self.parameters, args, strict=True)
        )
        try:
            outcome = f"returned {self._call_on_scalars(args)!r}"
        except Exception as error:
            outcome = f"raised {type(error).__name__}: {error}"
        return f"{label(self.function)}({given}) {outcome}"

    def __call__(self, *args: Any) -> Array:
        shape = np.broadcast_shapes(*[np.shape(arg) for arg in args])
        columns = [np.broadcast_to(arg, shape).ravel() for arg in args]
        if self._takes_arrays is not False and math.prod(shape) > 1:
            values = self._evaluate_arrays(columns)
            if self._takes_arrays is None:
                self._takes_arrays = values is not None and self._matches_scalar_calls(
                    values, columns
                )
            if self._takes_arrays and values is not None:
                return values.reshape(shape)
        rows = zip(*[column.tolist() for column in columns], strict=True) if args else [()]
        return np.array([self._evaluate_scalars(row) for row in rows]).reshape(shape)

    def _call(self, args: Sequence[Any]) -> Any:
        split = self._positional_count
        if split == len(args):
            return self.function(*args)
        named = dict(zip(self.parameters[split:], args[split:], strict=True))
        return self.function(*args[:split], **named)

    def _call_on_scalars(self, args: Sequence[Any]) -> Any:
        try:
            return self._call(args)
        except (TypeError, IndexError):  # `policy_year` may index a list
            with_integers = [int(a) if isinstance(a, float) and a.is_integer() else a for a in args]
            return self._call(with_integers)

    def _evaluate_arrays(self, columns: list[Array]) -> Array | None:
        """Call once on whole arrays. Return None if that fails or gives the wrong shape or type."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                # Copies, since the callable may change its arguments in place.
                values = np.asarray(self._call([column.copy() for column in columns]))
        except Exception:
            return None
        is_valid = values.shape == columns[0].shape and values.dtype.kind in "fiub"
        return values.astype(float) if is_valid else None

    def _evaluate_scalars(self, row: Sequence[Any]) -> float:
        """Call on one set of scalars. Return NaN if that fails."""
        try:
            return float(self._call_on_scalars(row))
        except Exception:  # reported through `explain`, if the value turns out to be needed
            if not row or self._takes_arrays is False:
                return math.nan
            values = self._evaluate_arrays([np.array([arg]) for arg in row])
            return math.nan if values is None else float(values[0])

    def _matches_scalar_calls(self, values: Array, columns: list[Array]) -> bool:
        """Check three of the array results against scalar calls.

        Code written for scalars can run on arrays and mean something else, as `np.max` does.
        """
        indices = [0, len(values) // 2, -1]
        scalar_values = [
            self._evaluate_scalars([column[k].item() for column in columns]) for k in indices
        ]
        return bool(np.allclose(values[indices], scalar_values, rtol=1e-12, atol=0, equal_nan=True))
