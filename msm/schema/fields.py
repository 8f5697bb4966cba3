"""Define the keys that say what a policy field may hold: a list of values, or a range."""

from __future__ import annotations

import numbers
import re
from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema, model_validator

from msm.errors import ModelError, MsmError
from msm.formula.link import constant_value
from msm.schema.values import AlsoAccepts, Keys, Value, as_list, check_state, lower

_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?(%| [a-z]+)?")
_TRUTH = {"true": 1.0, "false": 0.0}


def meaning_of(value: Any) -> float | str:
    """Return a value such as `01` or `13 weeks` as a number, and any other in lower case."""
    if isinstance(value, numbers.Real):
        return float(value)
    text = lower(str(value))
    if _NUMBER.fullmatch(text):
        for read in (float, constant_value):
            with suppress(ValueError):
                return float(read(text))
    return _TRUTH.get(text, text)


def _check_spelling(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else check_state(value).strip()


def _with_lists_of_spellings(values: Any) -> Any:
    if isinstance(values, dict):
        return {
            value: [] if others is None else as_list(others) for value, others in values.items()
        }
    if isinstance(values, str) and "," in values:
        raise ModelError("a list goes in square brackets", fix=f"Write [{values:.200}].")
    return {_check_spelling(value): [] for value in as_list(values)}


_SCALAR = {"type": ["string", "number", "boolean"]}
_Spelling = Annotated[str, PlainValidator(_check_spelling), WithJsonSchema(_SCALAR)]
_Spellings = Annotated[tuple[_Spelling, ...], AlsoAccepts(_SCALAR, {"type": "null"})]
_Values = Annotated[
    dict[_Spelling, _Spellings],
    Field(min_length=1),
    BeforeValidator(_with_lists_of_spellings),
    AlsoAccepts({"type": "array", "items": _SCALAR, "minItems": 1}, _SCALAR),
]


class FieldKeys(Keys):
    """What a policy field may hold."""

    values: _Values | None = Field(
        None, description="The allowed values, as a list or each with its other spellings"
    )
    min: Value | None = Field(None, description="The least number allowed")
    max: Value | None = Field(None, description="The greatest number allowed")

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        self._exactly_one("values", "max" if self.min is None else "min")
        try:
            least, greatest = self.bounds()
        except MsmError:
            raise ModelError("`min` and `max` must be numbers") from None
        if not least <= greatest:
            raise ModelError(f"`min` is {self.min}, above the `max` of {self.max}")
        self.spellings()
        return self

    def bounds(self) -> tuple[float, float]:
        """Return `min` and `max` as numbers, infinite where not given."""
        least = -float("inf") if self.min is None else constant_value(self.min)
        return least, float("inf") if self.max is None else constant_value(self.max)

    def spellings(self) -> dict[float | str, str]:
        """Return the allowed value for the `meaning_of` each spelling, its own included."""
        found: dict[float | str, str] = {}
        for value, others in (self.values or {}).items():
            for spelling in (value, *others):
                if (first := found.setdefault(meaning_of(spelling), value)) != value:
                    cause = f"'{spelling}' stands for both '{first}' and '{value}'"
                    raise ModelError(cause, fix="Keep one. Letter case is ignored.")
        return found

    @property
    def holds_text(self) -> bool:
        """Whether any allowed value is not a number."""
        return any(isinstance(meaning_of(value), str) for value in self.values or ())
