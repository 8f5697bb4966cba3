"""Adds points to the yearly inflation that an amount's formula has, from some time on.

An index is a power, or `exp`, whose exponent reads the time or an age, as a factor or a divisor. If
it makes the amount grow by a factor g a year, then n years on the amount is multiplied by
(1 + points / g)^n. The years n are counted by the exponent, so an index that steps once a year
still does. A term with no index has g = 1.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from msm.formula.parse import as_formula
from msm.formula.printing.text import as_text
from msm.formula.syntax import Call, Formula, Name, Operation, leaves_first
from msm.model.written_out import written_out

_TIME_AT = {"t": "({})", "policy_year": "floor({}) + 1", "year": "entry_year + {}"}


class Inflation:
    """Rewrites amounts so that they grow by `points` more each year from the time `start`.

    `ages` are the clocks that grow from a field `entry_<name>`. `name_for` defines a formula under
    a new name with some stem, and returns that name.
    """

    def __init__(
        self,
        define: Mapping[str, Any],
        ages: Iterable[str],
        points: str,
        start: str,
        name_for: Callable[[str, str], str],
    ) -> None:
        self._define, self._points, self._start, self._name_for = define, points, start, name_for
        self._time_at = {age: f"entry_{age} + {{}}" for age in ages} | _TIME_AT

    def raised(self, formula: Formula) -> Formula:
        """Return the amount with the points added to the inflation of each of its terms."""
        index = self._index(formula)
        if index is not None or not self._has_index(formula):
            return Operation("*", (formula, Name(self._factor(index))))
        if isinstance(formula, Name):
            return self.raised(as_formula(self._define[formula.name]))
        assert isinstance(formula, Operation | Call)
        amounts = _amounts(formula)
        if _kind(formula) == "*":
            amounts = [next(arg for arg in amounts if self._has_index(arg))]
        args = (self.raised(arg) if arg in amounts else arg for arg in formula.args)
        return replace(formula, args=tuple(args))

    def _has_index(self, formula: Formula) -> bool:
        """Return whether any term of an amount has an index."""
        formula = self._meaning(formula)
        return any(self._indices(formula)) or any(map(self._has_index, _amounts(formula)))

    def _index(self, formula: Formula) -> Formula | None:
        """Return the first index that is a factor of the whole amount.

        Beside an index of the time, one of the age is the effect of ageing, and not inflation.
        """
        return min(self._indices(formula), key=self._is_of_age, default=None)

    def _indices(self, formula: Formula) -> Iterator[Operation | Call]:
        """Yield the indices that are factors of the whole amount, with each divisor inverted."""
        formula = self._meaning(formula)
        if not isinstance(formula, Operation | Call):
            return
        if _kind(formula) in ("^", "exp") and self._names_in_exponent(formula) & {*self._time_at}:
            yield formula
        for k, arg in enumerate(formula.args if _kind(formula) in ("*", "/") else ()):
            for index in self._indices(arg):
                inverse = (*index.args[:-1], Operation("neg", index.args[-1:]))
                yield replace(index, args=inverse) if k and _kind(formula) == "/" else index

    def _meaning(self, formula: Formula) -> Formula:
        """Return the definition of a name, and any other formula as it is."""
        if isinstance(formula, Name) and formula.name in self._define:
            return self._meaning(as_formula(self._define[formula.name]))
        return formula

    def _is_of_age(self, index: Operation | Call) -> bool:
        """Return whether an index reads an age, other than as the years since entry."""
        names = self._names_in_exponent(index)
        return not any(name in _TIME_AT or f"entry_{name}" in names for name in names)

    def _names_in_exponent(self, power: Operation | Call) -> set[str]:
        exponent = written_out(power.args[-1], self._define, self._time_at)
        return {x.name for x in leaves_first([exponent]) if isinstance(x, Name)}

    def _factor(self, index: Formula | None) -> str:
        """Define the factor by which the points raise a term with this index; return its name."""
        years, growth = f"t - {self._start}", ""
        if isinstance(index, Operation | Call):
            first, next_year = (self._exponent_at(index, self._start + x) for x in ("", " + 1"))
            step = self._name_for(f"({next_year}) - ({first})", "yearly_exponent")
            risen = f"({as_text(index.args[-1])}) - ({first})"
            years = f"({risen}) / {step} if {step} != 0 else {years}"
            power = replace(index, args=(*index.args[:-1], Name(step)))
            growth = f" / ({as_text(power)})"
        return self._name_for(f"(1 + {self._points}{growth}) ^ ({years})", "more_inflation")

    def _exponent_at(self, index: Operation | Call, time: str) -> str:
        times = {name: as_formula(text.format(time)) for name, text in self._time_at.items()}
        return as_text(written_out(index.args[-1], self._define, times, times))


def _kind(formula: Formula) -> str:
    """Return the operator or the function at the top of a formula, if it has one."""
    return getattr(formula, "operator", "") or getattr(formula, "function", "")


def _amounts(formula: Formula) -> list[Formula]:
    """Return the arguments through which an index may act: terms, factors and branches."""
    args, kind = list(getattr(formula, "args", ())), _kind(formula)
    if kind in ("+", "-", "*", "neg", "min", "max"):
        return args
    return args[:1] if kind == "/" else args[1:] if kind == "if" else []
