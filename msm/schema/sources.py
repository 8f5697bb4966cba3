"""Define the keys that say where a table or a yield curve comes from.

`msm.tables.source` reads the data that they name.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PrivateAttr,
    WithJsonSchema,
    WrapValidator,
    model_validator,
)

from msm.errors import NOWHERE, ModelError, Place
from msm.schema.frames import with_frames_as_rows
from msm.schema.values import AlsoAccepts, Keys, PathText, StateName, StateNames, Value, lower


class Source(Keys):
    """The keys that locate data in a file. The data is read once, and cached here."""

    file: PathText | None = Field(None, description="A path, relative to the file that names it")
    sheet: StateName | None = Field(None, description="The worksheet, where there are several")
    column: StateName | None = Field(None, description="The column, where there are several")
    by: StateName | None = Field(None, description="The column of ages, durations or terms")
    per: Annotated[float, Field(gt=0)] | None = Field(
        None, description="The rates are per 1, per 100, per 1000, ..."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark, if in doubt")

    _place: Place = PrivateAttr(NOWHERE)
    _data: Any = PrivateAttr(None)
    _page: Any = PrivateAttr(None)  # its rows of a long file, which has been read already

    @property
    def by_names(self) -> tuple[str, ...]:
        """Return the names in `by`, whether it has one or several."""
        return (self.by,) if isinstance(self.by, str) else self.by or ()

    def record_place(self, place: Place) -> None:
        """Record where the keys were written, unless that is known or the data has been read."""
        if not self._place and self._data is None:
            self._place = place

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Source) and (self.given(), self._place) == (
            other.given(),
            other._place,
        )


class CurveKeys(Source):
    """A yield curve in a file."""


def _mapping_or_lines(rows: Any, as_mapping: Callable[[Any], Any]) -> Any:
    if isinstance(rows, str) and "\n" in rows.strip():
        return rows
    return as_mapping(rows.to_dict() if hasattr(rows, "to_dict") else rows)


def _truth_as_text(value: Any) -> Any:
    return str(value).lower() if isinstance(value, bool) else value


def _one_name_or_more(names: tuple[str, ...]) -> Any:
    if len(set(names)) < len(names):
        raise ModelError("a column is named twice", fix="Name each once.")
    return names[0] if len(names) == 1 else names


_By: Any = Annotated[StateNames, AfterValidator(_one_name_or_more)]
_Rows: Any = Annotated[
    dict[StateName, Value], WrapValidator(_mapping_or_lines), AlsoAccepts({"type": "string"})
]
_Wanted = Annotated[
    StateName,
    BeforeValidator(_truth_as_text),
    WithJsonSchema({"type": ["string", "number", "boolean"]}),
]


class TableKeys(Source):
    """A table: where it is, what it holds, and how to use it."""

    by: _By | None = Field(
        None, description="The column that keys the rows, or a list of keys in the order of a call"
    )
    soa: int | None = Field(None, description="The table's id on the SOA's table site")
    rows: _Rows | None = Field(
        None, description="The table in place, as age: value or as the lines of a CSV file"
    )
    year: int | None = Field(None, description="One calendar year of a file that holds many")
    part: Annotated[int, Field(ge=1)] | None = Field(
        None, description="One part, counted from 1, of a file that holds several"
    )
    where: dict[StateName, _Wanted] | None = Field(
        None, description="Only the rows with these values, such as {sex: F}"
    )
    select_by: Annotated[Literal["entry age", "attained age"], BeforeValidator(lower)] | None = (
        Field(None, description="What the rows of a select table are keyed by, if in doubt")
    )
    steps: Annotated[Literal["level", "interpolate", "whole"], BeforeValidator(lower)] | None = (
        Field(
            None,
            description="For rows several years apart: a yearly rate that stays level, one to "
            "interpolate, or a probability for the whole step",
        )
    )
    holds: Annotated[Literal["q", "l", "force", "plain"], BeforeValidator(lower)] | None = Field(
        None, description="By default what the file says, or else q"
    )
    between: Annotated[Literal["constant force", "udd", "balducci"], BeforeValidator(lower)] = (
        Field("constant force", description="The assumption within a year of age")
    )
    scale: Value | None = Field(None, description="Multiplies q; a closing q of 1 stays 1")
    before: Annotated[Literal["level", "zero"], BeforeValidator(lower)] | None = Field(
        None, description="What holds before the first row; by default that is an error"
    )
    after: Annotated[Literal["level", "zero", "close"], BeforeValidator(lower)] | None = Field(
        None, description="What holds past the last row; by default that is an error"
    )
    improvement: Value | None = Field(
        None, description="The yearly fall in q: a rate, or the name of a table of them"
    )
    base_year: Value | None = Field(None, description="The year that the table's rates are for")
    match: StateNames | None = Field(
        None, description="The policy fields that pick the rows of a long file, or from `choose`"
    )
    choose: Annotated[dict[_Wanted, dict[str, Any]], Field(min_length=1)] | None = Field(
        None, description="The keys that differ, for each list of the values of those fields"
    )

    _choices: Any = PrivateAttr(None)

    @model_validator(mode="before")
    @classmethod
    def _read_frame(cls, keys: Any) -> Any:
        return with_frames_as_rows(keys)

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.match and len(set(self.match)) < len(self.match):
            raise ModelError("`match` names a field twice", fix="Name each once.")
        if self.choose and not self.match:
            raise ModelError(
                "`choose` needs `match`",
                fix="List the policy fields that pick the table, as in `match: [sex]`.",
            )
        if self.choose:  # each entry is checked once it is laid over these keys
            return self
        if self.match and self.file is None and not isinstance(self.rows, str):
            raise ModelError("`match` needs a long `file` or DataFrame, or `choose`")
        self._exactly_one("soa", "file", "rows")
        if (self.improvement is None) != (self.base_year is None):
            raise ModelError("`improvement` and `base_year` go together", fix="Give both.")
        return self
