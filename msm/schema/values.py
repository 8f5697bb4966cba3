"""Define the types of a model file's values, and the base class of its mappings."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)

from msm.errors import ModelError, suggest
from msm.formula.parse import as_formula, is_name
from msm.schema.arithmetic import Arithmetic, FormulaText, plain_value
from msm.schema.arrows import parse_arrow
from msm.schema.conditions import RESERVED
from msm.schema.read_only import MissingEntry, ReadOnlyDict, refuse_change

PERIODS = {"year": 1, "half-year": 2, "quarter": 4, "month": 12, "week": 52}  # in a year


def check_value(value: Any) -> Any:
    """Validate and return a number, the text of a formula, or a callable. A law becomes text."""
    value = plain_value(value)
    as_formula(value)
    return FormulaText(value) if isinstance(value, str) else value


def check_field(value: Any) -> Any:
    """Validate and return a policy field's value: a number, a boolean, a text or a formula."""
    value = plain_value(value)
    if isinstance(value, str):
        return FormulaText(value)
    return value if isinstance(value, bool) else check_value(value)


def check_state(value: Any) -> str:
    """Validate a name, such as a state's, and return it as text."""
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        with suppress(OverflowError):
            if math.isfinite(value):
                return str(value)
    if not isinstance(value, str) or not value.strip():
        raise ModelError(f"expected a name, but found {value!r:.60}", fix="Put the name in quotes.")
    return value


def _check_path(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise ModelError(f"expected the path of a file, but found {value!r:.60}")
    return value if isinstance(value, str) else os.fspath(value)


def _check_arrow(value: Any) -> str:
    """Check only that the value is text. Telling an arrow from a condition needs the graph."""
    if not isinstance(value, str):
        parse_arrow(str(value))
    return str(value)


def check_lives(names: Any) -> tuple[str, ...]:
    """Validate and return the names of two or three lives."""
    if not isinstance(names, list | tuple):
        raise ModelError(
            "here it can only list the names of lives whose states are already joined",
            fix="Compose models with `msm.compose`, or at the top level of a file.",
        )
    if not 2 <= len(names) <= 3:
        raise ModelError(f"there must be two or three lives, not {len(names)}")
    for k, name in enumerate(names):
        if not (isinstance(name, str) and is_name(name)) or name.split("_")[0] == "entry":
            fix = "Use letters and digits, as in `x` or `spouse`."
            raise ModelError(f"a life cannot be called {name!r:.60}", fix=fix)
        if name in RESERVED:
            raise ModelError(
                f"a life cannot be called '{name}', "
                "since conditions such as `both alive` use that word"
            )
        for other in names[:k]:
            if f"{name}_".startswith(f"{other}_") or other.startswith(f"{name}_"):
                cause = f"the names of the lives '{other}' and '{name}' would be confused"
                raise ModelError(cause, fix="Rename one.")
    return tuple(names)


def as_list(value: Any) -> Any:
    """Return a sequence as a list, and any other value as a list of one."""
    if isinstance(value, np.ndarray) and not value.ndim:
        return [value.item()]
    return list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]


def lower(value: Any) -> Any:
    """Return text in lower case with single spaces, and any other value unchanged."""
    return " ".join(value.lower().split()) if isinstance(value, str) else value


def _one_or_more(item: Any, kinds: list[str]) -> Any:
    """Return a tuple type that also accepts a single item. `kinds` are the item's JSON types."""
    one = {"type": kinds}
    return Annotated[
        tuple[item, ...],
        Field(min_length=1),
        BeforeValidator(as_list),
        WithJsonSchema({"anyOf": [one, {"type": "array", "items": one, "minItems": 1}]}),
    ]


Value = Annotated[Any, PlainValidator(check_value), WithJsonSchema({"type": ["number", "string"]})]
FieldValue = Annotated[
    Any, PlainValidator(check_field), WithJsonSchema({"type": ["number", "string", "boolean"]})
]
StateName = Annotated[
    str, PlainValidator(check_state), WithJsonSchema({"type": ["string", "number"]})
]
PathText = Annotated[str, PlainValidator(_check_path), WithJsonSchema({"type": "string"})]
Period = Annotated[Literal["year", "half-year", "quarter", "month", "week"], BeforeValidator(lower)]
Paid = Literal[
    "immediately",
    "mid-year",
    "end of year",
    "end of half-year",
    "end of quarter",
    "end of month",
    "end of week",
]
Values: Any = _one_or_more(Value, ["number", "string"])
StateNames: Any = _one_or_more(StateName, ["string", "number"])
Arrows: Any = _one_or_more(Annotated[str, PlainValidator(_check_arrow)], ["string"])
Names: Any = _one_or_more(str, ["string"])
LifeNames = Annotated[
    tuple[str, ...],
    PlainValidator(check_lives),
    WithJsonSchema({"type": "array", "items": {"type": "string"}, "minItems": 2, "maxItems": 3}),
]


class AlsoAccepts:
    """An annotation that adds, to a type's JSON Schema, the other forms that it accepts."""

    def __init__(self, *forms: dict[str, Any]) -> None:
        self.forms = forms

    def __get_pydantic_json_schema__(self, core: Any, handler: GetJsonSchemaHandler) -> Any:
        return {"anyOf": [handler(core), *self.forms]}


def _describe_short_forms(schema: dict[str, Any], keys: type[Keys]) -> None:
    """Add to a JSON Schema the forms that `Keys._expand_short_forms` accepts."""
    for key, field in keys.model_fields.items():
        described = schema["properties"][key]
        described.pop("title", None)
        if field.default == {}:
            notes = {note: described.pop(note) for note in ("description",) if note in described}
            schema["properties"][key] = {"anyOf": [described, {"type": "null"}], **notes}
    if keys.shorthand:
        full = dict(schema)
        schema.clear()
        schema["anyOf"] = [full, full["properties"][keys.shorthand]]


# The keys that hold the size of a cash flow, a move or a rate of interest.
_SIZES: tuple[str, ...] = ("amount", "per_year", "intensity", "probability")
_SIZES += ("effective", "force", "nominal", "spot", "forward")
_EXAMPLES = {
    "CashFlow": "model.cashflows[name]",
    "Chance": "model.transitions[arrow]",
    "Event": "model.events[name]",
    "Interest": "model.interest",
    "TableKeys": "model.tables[name]",
}


class Keys(Arithmetic, BaseModel):
    """A mapping with a fixed set of keys. It never changes, since copies of a model share it."""

    model_config = ConfigDict(extra="forbid", frozen=True, json_schema_extra=_describe_short_forms)

    shorthand: ClassVar[str] = ""  # the key whose value may stand alone, in place of the mapping

    @model_validator(mode="before")
    @classmethod
    def _expand_short_forms(cls, value: Any) -> Any:
        """Expand the shorthand, and read a section with nothing under it as an empty one."""
        if not isinstance(value, dict):
            return {cls.shorthand: value} if cls.shorthand and not isinstance(value, cls) else value
        fields = cls.model_fields
        return {
            key: {} if item is None and key in fields and fields[key].default == {} else item
            for key, item in value.items()
        }

    @model_validator(mode="after")
    def _protect_mappings(self) -> Self:
        own = vars(self)
        own.update({key: ReadOnlyDict(key, x) for key, x in own.items() if type(x) is dict})
        return self

    def __getitem__(self, key: str) -> Any:
        if key not in (keys := type(self).model_fields):
            raise MissingEntry(f"unknown key {key!r:.60}", fix=suggest(str(key), keys))
        return getattr(self, key)

    def __setitem__(self, key: str, value: Any = None) -> None:
        refuse_change(key, f'{_EXAMPLES.get(type(self).__name__, "entry")} |= {{"{key}": ...}}')

    __delitem__ = __setitem__

    if not TYPE_CHECKING:  # or a type checker would allow any attribute

        def __setattr__(self, name, value):
            (super().__setattr__ if name.startswith("_") else self.__setitem__)(name, value)

        def __delattr__(self, name):
            self.__setitem__(name)

    def update(self, *changes: Any, **named: Any) -> None:
        """Refuse, as for any change in place, and say what to write instead."""
        self.__setitem__(next(iter(dict(*changes, **named)), "key"))

    def __or__(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Return the keys with `changes` laid over them, for assigning. None removes a key."""
        if not isinstance(changes, Mapping):
            raise ModelError(f"expected a mapping of `key: value`, but found {changes!r:.60}")
        keys = {key: getattr(self, key) for key in self.model_fields_set}
        if file := getattr(getattr(self, "_data", None), "file", None):
            keys["file"] = getattr(file, "real", file)  # it was relative to the model's file
        return {key: value for key, value in {**keys, **changes}.items() if value is not None}

    __ior__ = __or__

    def _calculate(self, operation: Callable[[Any], Any]) -> Any:
        """Return the keys with `operation` applied to their size, or to each rate of a curve."""
        key = next((key for key in _SIZES if getattr(self, key, None) is not None), None)
        if key is None or isinstance(size := getattr(self, key), Keys) or vars(self).get("states"):
            cause = "arithmetic does not apply to this entry, which has no single amount or rate"
            raise ModelError(cause, fix='Change one of its keys, as in `entry |= {"key": ...}`.')
        if isinstance(size, dict):
            size = ReadOnlyDict(key, {term: check_value(operation(x)) for term, x in size.items()})
        else:
            size = check_value(operation(size))
        return self.model_copy(update={key: size})

    def given(self) -> dict[str, Any]:
        """Return the keys that differ from their defaults, as a file would write them."""
        return {
            key: _as_written(getattr(self, key))
            for key, field in type(self).model_fields.items()
            if getattr(self, key) != field.default
        }

    def __repr_args__(self) -> Iterable[tuple[str, Any]]:
        return self.given().items()

    def _exactly_one(self, *keys: str, fix: str = "") -> None:
        """Raise ModelError unless exactly one of `keys` is given."""
        present = [f"`{key}`" for key in keys if getattr(self, key) is not None]
        if not present:
            raise ModelError("it needs " + " or ".join(f"`{key}`" for key in keys), fix=fix)
        if len(present) > 1:
            raise ModelError(f"it has both {present[0]} and {present[1]}", fix=fix or "Keep one.")


def shortest_form(keys: Keys) -> Any:
    """Return the keys that are given or, if only the shorthand key is, its value alone."""
    given = keys.given()
    return given[keys.shorthand] if list(given) == [keys.shorthand] else given


def _as_written(value: Any) -> Any:
    if isinstance(value, ReadOnlyDict):
        return dict(value)
    if isinstance(value, tuple):
        return value[0] if len(value) == 1 else list(value)
    return value
