"""What a model holds. The look-ups and checks that `Model` itself calls need only this."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from msm.errors import Place
from msm.model.editing.section import Section
from msm.model.layer import Layer
from msm.schema.arrows import Edge
from msm.schema.diagram import DiagramKeys
from msm.schema.fields import FieldKeys
from msm.schema.keys import Accumulator, CashFlow, Event, Fund, Interest, NamedValue, Stress
from msm.schema.sources import TableKeys


class MatchedField(NamedTuple):
    """Where a policy field picked a table or a frequency, and whether it had a value."""

    subject: str
    place: Place
    has_value: bool


class ModelData:
    """The settings and sections of a model. `edit` checks and applies a change to a section."""

    def __init__(self, edit: Callable[[str, Mapping[Any, Any]], None]) -> None:
        self.name: str | None = None
        self.description: str | None = None
        self.diagram: DiagramKeys | None = None
        self.term: Any = None
        self.interest: Interest | None = None
        self.solve: str | None = None
        self.fit: tuple[str, ...] | None = None  # the entries of `define` to estimate
        self.keep_duration: tuple[str, ...] | None = None
        self.lives: tuple[str, ...] | None = None  # the lives of a multiple-life model
        self.dead: tuple[str, ...] | None = None
        self.states: dict[str, str] = Section("states", edit)  # name to label
        self.transitions: Section[Edge, Any] = Section("transitions", edit)
        self.events: Section[str, Event] = Section("events", edit)
        self.define: Section[str, Any] = Section("define", edit)
        self.tables: Section[str, TableKeys] = Section("tables", edit)
        self.policy: Section[str, Any] = Section("policy", edit)
        self.fields: Section[str, FieldKeys] = Section("fields", edit)
        self.funds: Section[str, Fund] = Section("funds", edit)
        self.accumulators: Section[str, Accumulator] = Section("accumulators", edit)
        self.values: Section[str, NamedValue] = Section("values", edit)
        self.stress: Section[str, Stress] = Section("stress", edit)
        self.cashflows: Section[str, CashFlow] = Section("cashflows", edit)
        self.bases: Section[str, Layer] = Section("bases", edit)
        self._places: dict[tuple[str, Any], Place] = {}
        self._sources: tuple[str, ...] = ()  # the files that it was read from, the main one first
        self._assigned: dict[str, None] = {}  # the names that assignments have added
        self._composition: Any = None  # of a joint model, as `lives/recompose.py` describes
        self._states_listed = False
        self._matched: dict[str, MatchedField] = {}  # these two are filled by `for_policy`
        self._picked_by: dict[str, str] = {}  # by table, the values of the fields that picked it
