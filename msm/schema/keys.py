"""Define the keys of a model file. Python callers give the same keys and get the same checks."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    StrictBool,
    Tag,
    WrapValidator,
    create_model,
    model_validator,
)

from msm.errors import ModelError
from msm.formula.parse import is_name
from msm.schema.diagram import DiagramKeys
from msm.schema.fields import FieldKeys
from msm.schema.near_misses import PERIOD_WORDS
from msm.schema.sources import CurveKeys, TableKeys
from msm.schema.values import (
    AlsoAccepts,
    Arrows,
    FieldValue,
    Keys,
    LifeNames,
    Names,
    Paid,
    Period,
    StateName,
    StateNames,
    Value,
    Values,
    as_list,
    check_state,
    check_value,
    lower,
)

FORMAT = 1


Origin = Annotated[Literal["issue", "entry"], BeforeValidator(lower)]


_FIELD_NAME = {"type": "string", "pattern": r"^[^\s\d-][^\s-]*$", "not": {"enum": PERIOD_WORDS}}


def _period_or_field(value: Any, as_period: Any) -> Any:
    """Pass the name of a policy field, and check anything else as a period."""
    is_field = isinstance(value, str) and is_name(value) and value.lower() not in PERIOD_WORDS
    return value if is_field else as_period(value)


def _check_where(keys: CashFlow | Reset | Stress, other: str) -> None:
    """Raise unless there is the key `other`, or else `transition`, `event` or both of those."""
    keys._exactly_one(other, "transition" if keys.event is None else "event")
    if keys.transition is not None:
        keys._exactly_one(other, "transition")


class CashFlow(Keys):
    """A payment made while in a state, or on a transition or an event."""

    type: Annotated[Literal["benefit", "premium", "expense"], BeforeValidator(lower)] = Field(
        "benefit", description="Gives the sign; amounts are positive"
    )
    state: StateNames | None = Field(None, description="Paid while in this state, or these")
    transition: Arrows | None = Field(None, description="Paid on this move: a -> b, any -> b")
    event: StateNames | None = Field(None, description="Paid on this event, or these")
    per_year: Value | None = Field(None, description="A yearly rate of payment")
    amount: Value | None = Field(None, description="The size of each payment")
    every: Annotated[Period, WrapValidator(_period_or_field), AlsoAccepts(_FIELD_NAME)] | None = (
        Field(
            None, description="Time between payments, counted from start; or a policy field with it"
        )
    )
    at: Values | None = Field(None, description="Dates of payment, in years since issue")
    timing: Annotated[Literal["advance", "arrears"], BeforeValidator(lower)] | None = Field(
        None, description="Default: advance, but arrears for a benefit with `at`"
    )
    paid: Annotated[Paid, BeforeValidator(lower)] = Field(
        "immediately", description="When a sum on a transition is paid"
    )
    start: Value | None = Field(None, description="When the window opens, in years since issue")
    end: Value | None = Field(None, description="When the window closes, in years since issue")
    waiting: Value | None = Field(None, description="Paid only after this long in the state")
    limit: Value | None = Field(None, description="Paid for at most this long in each stay")
    first: StrictBool = Field(False, description="Only in the first stay, or on the first move")
    counted_from: Origin = Field(
        "issue", description="Whether `every` and `at` count from issue or from entry to the state"
    )
    entered_by: Value | None = Field(None, description="Only in stays begun by this time")
    after: Arrows | None = Field(None, description="Only in stays that began with this move")
    guaranteed: Value | None = Field(None, description="Once begun, paid this long even if dead")
    pro_rata: StrictBool = Field(False, description="In arrears, pay for parts of periods too")
    approximation: (
        Annotated[Literal["woolhouse", "woolhouse-3", "udd"], BeforeValidator(lower)] | None
    ) = Field(None, description="Value an annuity from yearly values, as a textbook would")

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        return self._check_terms()

    def _check_terms(self) -> Self:
        _check_where(self, "state")
        self._exactly_one("amount", "per_year")
        if self.pro_rata and not (self.state and self.every and self.in_arrears):
            cause = "`pro_rata` is for regular payments in arrears"
            raise ModelError(
                cause, fix="Give `state`, `every` and `timing: arrears`, or remove it."
            )
        if self.pro_rata and (self.guaranteed is not None or self.approximation):
            cause = "`pro_rata` cannot be used with `guaranteed` or `approximation`"
            raise ModelError(cause, fix="Remove one of them.")
        if self.approximation and (self.state is None or self.at):
            raise ModelError("`approximation` is for an annuity, with `every` or `per_year`")
        if self.counted_from == "entry" and not (self.every or self.at):
            raise ModelError(
                "`counted_from` applies only to payments on dates", fix="Add `every` or `at`."
            )
        if self.state is None:
            move = "a transition" if self.transition else "an event"
            for key in ("per_year", "every", "at", "timing", "guaranteed"):
                if getattr(self, key) is not None:
                    raise ModelError(
                        f"`{key}` does not apply to a payment on {move}",
                        fix="For an income after the move, name the `state` entered instead. "
                        "For one sum, give its `amount`, and use `paid` to put it off.",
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

    def as_written(self) -> dict[str, Any]:
        """Return the keys to save. A stated `type: benefit` stays, since it answers a warning."""
        return ({"type": self.type} if "type" in self.model_fields_set else {}) | self.given()

    @property
    def size(self) -> Any:
        """Return the `amount`, or else the rate `per_year`."""
        return self.per_year if self.amount is None else self.amount

    @property
    def in_arrears(self) -> bool:
        """Return whether payment is in arrears, which is the default for a benefit with `at`."""
        if self.timing is None:
            return self.type == "benefit" and self.at is not None
        return self.timing == "arrears"


_KEYS_OF_PAYMENTS = ("type", "paid", "guaranteed", "approximation")


class Addition(CashFlow):
    """What an accumulator adds, written as a cash flow is."""

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: Any) -> Any:
        schema = super().__get_pydantic_json_schema__(core_schema, handler)
        for key in _KEYS_OF_PAYMENTS:
            handler.resolve_ref_schema(schema)["properties"].pop(key, None)
        return schema

    @model_validator(mode="after")
    def _refuse_keys_of_payments(self) -> Self:
        for key in _KEYS_OF_PAYMENTS:
            if key in self.model_fields_set:
                raise ModelError(f"`{key}` does not apply to an accumulator", fix="Remove it.")
        return self


class Reset(Keys):
    """When an accumulator returns to 0."""

    state: StateNames | None = Field(None, description="After `waiting` in one stay in this state")
    waiting: Value | None = Field(None, description="The time in the state. Default: on entry")
    transition: Arrows | None = Field(None, description="On this move")
    event: StateNames | None = Field(None, description="On this event")

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        _check_where(self, "state")
        if self.state is None and self.waiting is not None:
            raise ModelError(
                "`waiting` is for a reset in a `state`", fix="Give `state`, or remove it."
            )
        return self


class Accumulator(Addition):
    """A total that builds up along a policy's path. Formulas read it by its name."""

    adds: Annotated[tuple[Addition, ...], Field(min_length=1)] | None = Field(
        None, description="Several additions, in place of the keys of one"
    )
    reset: Reset | None = Field(None, description="When it returns to 0")

    def _check_terms(self) -> Self:
        if self.adds is None:
            return super()._check_terms()
        if others := sorted(self.model_fields_set - {"adds", "reset"}):
            cause = f"`{others[0]}` cannot be given together with `adds`"
            raise ModelError(cause, fix="Put it in each item of `adds`.")
        return self

    @property
    def additions(self) -> tuple[Addition, ...]:
        """The items of `adds`, or else its own keys as the only one."""
        return self.adds or (self,)


class NamedValue(Keys):
    """The policy value on a fixed basis, whichever is valued. Formulas read it by its name."""

    basis: StateName = Field("own", description="One of the `bases`, or `own` for the model's own")
    cashflows: StateNames | None = Field(
        None, description="Only these, or `benefits`, `annuities`, `premiums` or `expenses`"
    )


class Fund(Keys):
    """An account that is rolled forward for each policy. Formulas read it by its name."""

    type: Annotated[Literal["unit-linked", "with-profits"], BeforeValidator(lower)] = Field(
        description="Units are held apart from the insurer's money; a with-profits fund is not"
    )
    state: StateNames | None = Field(
        None, description="Where the policy holds it. Default: every state with a way out"
    )
    every: Period = Field("year", description="The length of its periods, counted from issue")
    opening: Value | None = Field(None, description="What it holds at issue, before `paid_in`")
    paid_in: Value | None = Field(None, description="The amount at the start of each period")
    allocation: Value | None = Field(None, description="The share of that which buys units")
    spread: Value | None = Field(None, description="The bid-offer spread, off what is allocated")
    fee: Value | None = Field(None, description="An amount taken at the start of each period")
    growth: Value | None = Field(None, description="Yearly effective growth, or regular bonus")
    charge: Value | None = Field(None, description="A yearly share, taken at each period's end")


class Chance(Keys):
    """A transition that happens only at exact times."""

    probability: Value = Field(description="The chance of the move, each time that it is due")
    at: Values | None = Field(None, description="The times, in years since issue")
    every: Period | None = Field(
        None, description="A chain: read at each period's start, moves at its end"
    )
    counted_from: Origin = Field(
        "issue", description="Whether the times count from issue or from entry to the state"
    )

    @model_validator(mode="after")
    def _check_dates(self) -> Self:
        self._exactly_one("at", "every")
        return self


# A tag picks one branch of a union, so that only its errors are reported. See `validate`.
_Move = Annotated[
    Annotated[Chance, Tag("[mapping]")] | Annotated[Value, Tag("[value]")],
    Discriminator(lambda value: "[mapping]" if isinstance(value, dict | Chance) else "[value]"),
]
Moves = Annotated[
    Annotated[Annotated[tuple[_Move, ...], Field(min_length=1)], Tag("[list]")]
    | Annotated[_Move, Tag("[one]")],
    Discriminator(lambda value: "[list]" if isinstance(value, list | tuple) else "[one]"),
]


class Event(Keys):
    """Something that happens in a state, and leaves the state and its `duration` as they are."""

    state: StateNames = Field(description="The state in which it happens, or several")
    intensity: Moves | None = Field(None, description="How often it happens, per year")
    probability: Value | None = Field(None, description="Its chance, each time that it is due")
    at: Values | None = Field(None, description="The times, in years since issue")
    every: Period | None = Field(
        None, description="Read at each period's start, happens at its end"
    )
    counted_from: Origin = Field(
        "issue", description="Whether the times count from issue or from entry to the state"
    )

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        self._exactly_one("intensity", "probability")
        if self.probability is not None:
            self._exactly_one("at", "every")
        elif dated := sorted(self.given().keys() & Chance.model_fields.keys()):
            cause = f"`{dated[0]}` is for an event with a `probability`"
            raise ModelError(cause, fix="Remove it, or give `probability` in place of `intensity`.")
        return self

    @property
    def moves(self) -> Any:
        """Return how it happens, in the form of an entry of `transitions`."""
        if self.probability is None:
            return self.intensity
        return Chance.model_construct(**{key: getattr(self, key) for key in Chance.model_fields})


def _kind_of_curve(value: Any) -> str:
    """Return the tag that says whether a yield curve names a file or lists its rates."""
    keys = value if isinstance(value, dict) else ()
    named = any(isinstance(key, str) and key[:1].isalpha() for key in keys)
    return "[file]" if named or isinstance(value, CurveKeys) else "[rates]"


Curve = Annotated[
    Annotated[CurveKeys, Tag("[file]")]
    | Annotated[Annotated[dict[StateName, Value], Field(min_length=1)], Tag("[rates]")],
    Discriminator(_kind_of_curve),
]


# `from` is a word of Python, so a class body cannot declare it.
_FROM: dict[str, Any] = {
    "from": (
        Annotated[Literal["issue", "valuation"], BeforeValidator(lower)] | None,
        Field(None, description="When a curve's terms count from. Default: issue"),
    )
}
_KeysWithFrom = create_model("_KeysWithFrom", __base__=Keys, **_FROM)


class Rate(_KeysWithFrom):  # type: ignore[misc, valid-type]
    """Interest in one of its forms."""

    shorthand = "effective"

    effective: Value | None = Field(None, description="A yearly effective rate")
    force: Value | None = Field(None, description="A force of interest")
    nominal: Value | None = Field(None, description="A yearly rate, convertible `every` period")
    every: Period | None = Field(None, description="How often a nominal rate is converted")
    spot: Curve | None = Field(None, description="Effective spot rates by term, or their file")
    forward: Curve | None = Field(
        None, description="Effective rates, each for the time up to its term, or their file"
    )

    @model_validator(mode="after")
    def _check_one_form(self) -> Self:
        self._exactly_one(*_FORMS)
        if (self.nominal is None) != (self.every is None):
            raise ModelError("`nominal` and `every` go together", fix="Give both, or neither.")
        if self.origin and self.form not in ("spot", "forward"):
            raise ModelError("`from` is for a `spot` or `forward` curve", fix="Remove it.")
        return self

    @property
    def origin(self) -> str | None:
        """Return the key `from`: when a curve's terms count from, if that is stated."""
        origin: str | None = getattr(self, "from")
        return origin

    @property
    def form(self) -> str:
        """Return the name of the key that holds the rate, such as `effective` or `spot`."""
        return next(form for form in _FORMS if getattr(self, form) is not None)


_FORMS = ("effective", "force", "nominal", "spot", "forward")


class Interest(Rate):
    """The rate of interest, and any states that have their own."""

    states: dict[StateName, Rate] = Field({}, description="States that earn another rate")


RatePeriod = Literal["year", "half-year", "quarter", "month", "week", "day"]


class Stress(Keys):
    """A change to rates or amounts, on top of whatever the layers make them."""

    transition: Arrows | None = Field(None, description="The moves: a -> b, any -> b")
    event: StateNames | None = Field(None, description="The events")
    cashflow: StateNames | None = Field(
        None, description="The cash flows, or `benefits`, `annuities`, `premiums` or `expenses`"
    )
    times: Value | None = Field(None, description="Multiplies the intensity, probability or amount")
    rate: str | None = Field(None, description="A move's new rate, from the old one, `rate`")
    at_once: Value | None = Field(None, description="The share that moves at the valuation time")
    inflation: Value | None = Field(
        None, description="Points added to an amount's yearly growth, from the valuation time"
    )
    period: Annotated[RatePeriod, BeforeValidator(lower)] | None = Field(
        None, description="What `rate` is a probability for. Alone: in every stress of these moves"
    )

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        _check_where(self, "cashflow")
        changes = self.times, self.rate, self.at_once
        if (self.period is None and self.inflation is None) or changes != (None, None, None):
            self._exactly_one("times", "rate", "at_once")
        if self.inflation is not None and self.cashflow is None:
            cause = "`inflation` applies to a cash flow, not a transition"
            raise ModelError(cause, fix="Use `times` or `rate`.")
        if self.period and (self.cashflow or self.times is not None or self.at_once is not None):
            cause = "`period` applies only to the `rate` of a transition"
            raise ModelError(cause, fix="Remove it, or write the change as `rate: 80% * rate`.")
        if self.at_once is not None and self.cashflow:
            raise ModelError(
                "`at_once` applies to a transition, not a cash flow",
                fix=f"To raise it by that share, write `times: 1 + ({self.at_once})`.",
            )
        if self.rate is not None:
            check_value(self.rate)
            if self.cashflow:
                raise ModelError(
                    "`rate` applies to a transition, not a cash flow",
                    fix="Use `times`, with the factor alone: `times: 1.1`.",
                )
        return self


def _states_as_mapping(states: Any) -> Any:
    """Convert a list of states to a mapping from name to label."""
    if isinstance(states, dict):
        return states
    if isinstance(states, str) and "," in states:
        raise ModelError("a list goes in square brackets", fix=f"Write [{states:.200}].")
    labels: dict[str, None] = {}
    for name in map(check_state, as_list(states)):
        if name in labels:
            raise ModelError(f"the state '{name}' is listed twice")
        labels[name] = None
    return labels


def _keys_of(table: Any) -> Any:
    """Return the keys of a table that has already been read, and any other value unchanged."""
    return getattr(table, "_keys", table)


_NAME = {"type": ["string", "number"]}
States = Annotated[
    dict[StateName, StateName | None],
    BeforeValidator(_states_as_mapping),
    AlsoAccepts({"type": "array", "items": _NAME, "uniqueItems": True}, _NAME),
]


class LayerKeys(Keys):
    """The keys of a model file or a basis. `null` removes an entry of an earlier layer."""

    name: StateName | None = Field(None, description="The model's title")
    description: str | None = Field(None, description="What is sold, for the head of a report")
    diagram: DiagramKeys | None = Field(None, description="Positions and groups in the diagram")
    lives: LifeNames | None = Field(None, description="The lives whose states each state joins")
    dead: StateNames | None = Field(None, description="The states in which a life is dead")
    states: States = Field(
        {}, description="Names, or names with labels; a policy starts in the first"
    )
    transitions: dict[str, Moves | None] = Field(
        {}, description="source -> target: an intensity, a probability at exact times, or a list"
    )
    events: dict[StateName, Event | None] = Field(
        {}, description="What happens in a state without leaving it, by name"
    )
    keep_duration: Arrows | None = Field(
        None, description="Transitions that do not restart `duration`, as between levels of care"
    )
    define: dict[str, Value | None] = Field({}, description="Named formulas, in any order")
    fit: Names | None = Field(None, description="The numbers under `define` to estimate from data")
    tables: dict[str, Annotated[TableKeys, BeforeValidator(_keys_of)] | None] = Field(
        {}, description="Tables, by the name that formulas call them"
    )
    policy: dict[str, FieldValue | None] = Field({}, description="Defaults of the policy fields")
    fields: dict[str, FieldKeys | None] = Field(
        {}, description="The allowed values of policy fields, or their ranges"
    )
    term: Value | None = Field(None, description="In years, or `life`")
    interest: Interest | None = Field(None, description="A bare rate is yearly effective")
    funds: dict[str, Fund | None] = Field({}, description="Funds, by the name that formulas read")
    accumulators: dict[str, Accumulator | None] = Field(
        {}, description="Totals along the path, by the name that formulas read"
    )
    values: dict[str, NamedValue | None] = Field(
        {}, description="Policy values on a fixed basis, by the name that formulas read"
    )
    cashflows: dict[StateName, CashFlow | None] = Field({}, description="Payments, by name")
    stress: dict[StateName, Stress | None] = Field({}, description="Relative changes, by name")
    solve: str | None = Field(None, description="Set so that the policy value at issue is zero")
