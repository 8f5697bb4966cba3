"""The keys of a model file. Python callers give the same keys and get the same checks."""

from __future__ import annotations

import math
import numbers
from typing import Annotated, Any, ClassVar, Literal, Self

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

from msm.errors import ModelError
from msm.formula.parse import as_formula
from msm.model.arrows import parse_arrow
from msm.rates.laws import Law

FORMAT = 1

PERIODS = {"year": 1, "half-year": 2, "quarter": 4, "month": 12, "week": 52}  # in a year


def check_value(value: Any) -> Any:
    """A number, the text of a formula that parses, or a callable."""
    if isinstance(value, Law):
        value = str(value)
    elif isinstance(value, np.generic):
        value = value.item()
    as_formula(value)
    return value


def check_field(value: Any) -> Any:
    """A policy field's value: a number, a text, or a formula."""
    if isinstance(value, np.generic):
        value = value.item()
    return value if isinstance(value, str | bool) else check_value(value)


def check_state(value: Any) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        return str(value)
    if not isinstance(value, str) or not value.strip():
        raise ModelError(f"expected a name, but found {value!r:.60}", fix="Put the name in quotes.")
    return value


def _check_arrow(value: Any) -> str:
    parse_arrow(str(value))
    return str(value)


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]


def _lower(value: Any) -> Any:
    return " ".join(value.lower().split()) if isinstance(value, str) else value


def _one_or_more(item: Any, kinds: list[str]) -> Any:
    one = {"type": kinds}
    return Annotated[
        tuple[item, ...],
        Field(min_length=1),
        BeforeValidator(_listed),
        WithJsonSchema({"anyOf": [one, {"type": "array", "items": one, "minItems": 1}]}),
    ]


Value = Annotated[Any, PlainValidator(check_value), WithJsonSchema({"type": ["number", "string"]})]
FieldValue = Annotated[
    Any, PlainValidator(check_field), WithJsonSchema({"type": ["number", "string", "boolean"]})
]
StateName = Annotated[
    str, PlainValidator(check_state), WithJsonSchema({"type": ["string", "number"]})
]
Period = Annotated[
    Literal["year", "half-year", "quarter", "month", "week"], BeforeValidator(_lower)
]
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


class AlsoWritten:
    """An annotation that adds, to a type's JSON Schema, the other forms that it accepts."""

    def __init__(self, *forms: dict[str, Any]) -> None:
        self.forms = forms

    def __get_pydantic_json_schema__(self, core: Any, handler: GetJsonSchemaHandler) -> Any:
        return {"anyOf": [handler(core), *self.forms]}


def _describe_short_forms(schema: dict[str, Any], keys: type[Keys]) -> None:
    """Add to a JSON Schema what `Keys._written_out` accepts."""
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


class Keys(BaseModel):
    """A mapping with a fixed set of keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, json_schema_extra=_describe_short_forms)

    shorthand: ClassVar[str] = ""  # the key whose value may stand alone, in place of the mapping

    @model_validator(mode="before")
    @classmethod
    def _written_out(cls, value: Any) -> Any:
        """Expand the shorthand, and read a section with nothing under it as an empty one."""
        if not isinstance(value, dict):
            return {cls.shorthand: value} if cls.shorthand and not isinstance(value, cls) else value
        fields = cls.model_fields
        return {
            key: {} if item is None and key in fields and fields[key].default == {} else item
            for key, item in value.items()
        }

    def given(self) -> dict[str, Any]:
        """The keys that differ from their defaults, as a file would write them."""
        return {
            key: _as_written(getattr(self, key))
            for key, field in type(self).model_fields.items()
            if getattr(self, key) != field.default
        }

    def _exactly_one(self, *keys: str, fix: str = "") -> None:
        found = [f"`{key}`" for key in keys if getattr(self, key) is not None]
        if not found:
            raise ModelError("it needs " + " or ".join(f"`{key}`" for key in keys), fix=fix)
        if len(found) > 1:
            raise ModelError(f"it has both {found[0]} and {found[1]}", fix=fix or "Keep one.")


def _as_written(value: Any) -> Any:
    if isinstance(value, tuple):
        return value[0] if len(value) == 1 else list(value)
    return value


class CashFlow(Keys):
    """A payment made while in a state, or on a transition."""

    type: Annotated[Literal["benefit", "premium", "expense"], BeforeValidator(_lower)] = Field(
        "benefit", description="Gives the sign; amounts are positive"
    )
    state: StateNames | None = Field(None, description="Paid while in this state, or these")
    transition: Arrows | None = Field(None, description="Paid on this move: a -> b, any -> b")
    per_year: Value | None = Field(None, description="A yearly rate of payment")
    amount: Value | None = Field(None, description="The size of each payment")
    every: Period | None = Field(None, description="Time between payments, counted from start")
    at: Values | None = Field(None, description="Dates of payment, in years since issue")
    timing: Annotated[Literal["advance", "arrears"], BeforeValidator(_lower)] | None = Field(
        None, description="Default: advance, but arrears for a benefit with `at`"
    )
    paid: Annotated[Paid, BeforeValidator(_lower)] = Field(
        "immediately", description="When a sum on a transition is paid"
    )
    start: Value | None = Field(None, description="When the window opens, in years since issue")
    end: Value | None = Field(None, description="When the window closes, in years since issue")

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        self._exactly_one("state", "transition")
        self._exactly_one("amount", "per_year")
        if self.transition is not None:
            for key in ("per_year", "every", "at", "timing"):
                if getattr(self, key) is not None:
                    raise ModelError(
                        f"`{key}` does not apply to a payment on a transition",
                        fix="Give its `amount`, and use `paid` to put the payment off.",
                    )
        elif self.paid != "immediately":
            raise ModelError(
                "`paid` applies only to a payment on a transition", fix="Use `every` and `timing`."
            )
        elif self.amount is not None:
            self._exactly_one(
                "every", "at", fix="An `amount` takes one of them; `per_year` is paid continuously."
            )
        elif self.at is not None:
            raise ModelError("`per_year` cannot be paid `at` a date", fix="Use `amount`.")
        elif self.timing is not None and self.every is None:
            raise ModelError("a continuous payment has no `timing`", fix="Add `every`.")
        return self

    @property
    def size(self) -> Any:
        """The `amount`, or else the rate `per_year`."""
        return self.per_year if self.amount is None else self.amount

    @property
    def in_arrears(self) -> bool:
        if self.timing is None:
            return self.type == "benefit" and self.at is not None
        return self.timing == "arrears"


class Interest(Keys):
    """Interest in one of its forms."""

    shorthand = "effective"

    effective: Value | None = Field(None, description="A yearly effective rate")
    force: Value | None = Field(None, description="A force of interest")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        self._exactly_one("effective", "force")
        return self


def _labelled(states: Any) -> Any:
    """A list of states as the mapping of name to label."""
    if isinstance(states, dict):
        return states
    if isinstance(states, str) and "," in states:
        raise ModelError("a list goes in square brackets", fix=f"Write [{states:.200}].")
    labels: dict[str, None] = {}
    for name in map(check_state, _listed(states)):
        if name in labels:
            raise ModelError(f"the state '{name}' is listed twice")
        labels[name] = None
    return labels


_NAME = {"type": ["string", "number"]}
States = Annotated[
    dict[StateName, StateName | None],
    BeforeValidator(_labelled),
    AlsoWritten({"type": "array", "items": _NAME, "uniqueItems": True}, _NAME),
]


class LayerKeys(Keys):
    """What a model file or a basis may say. `null` removes an entry of an earlier layer."""

    name: StateName | None = Field(None, description="The model's title")
    states: States = Field(
        {}, description="Names, or names with labels; a policy starts in the first"
    )
    transitions: dict[str, Value | None] = Field({}, description="source -> target: intensity")
    define: dict[str, Value | None] = Field({}, description="Named formulas, in any order")
    policy: dict[str, FieldValue | None] = Field({}, description="Defaults of the policy fields")
    term: Value | None = Field(None, description="In years, or `life`")
    interest: Interest | None = Field(None, description="A bare rate is yearly effective")
    cashflows: dict[StateName, CashFlow | None] = Field({}, description="Payments, by name")
    solve: str | None = Field(None, description="Set so that the policy value at issue is zero")
