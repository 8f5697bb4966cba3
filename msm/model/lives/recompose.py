"""Change the dependence of a joint model, and keep the edits made since it was composed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from msm.errors import ModelError, collected
from msm.model.layer import Entry, Layer
from msm.model.lives.dependence import Dependence
from msm.model.model import Model, apply_layer, place_of
from msm.schema.arrows import Edge, arrow
from msm.schema.validate import validate

_Slot = tuple[str, Any]


@dataclass(frozen=True)
class Composition:
    """How a joint model was made: `compose(dependence, overrides)` gives its layer."""

    compose: Callable[..., Layer]
    dependence: Dependence
    overrides: Layer
    kept_edges: Mapping[str, set[Edge]]  # by life, its own moves that keep its `duration`

    def changes(self, model: Model, dependence: Any) -> Layer:
        """Return the layer that gives `model` another dependence."""
        keys = validate(Dependence, {} if dependence is None else dependence, subject="dependence")
        now, old = _values(model), _values(self._composed())
        named = [  # the dependence may read these, and they decide which moves restart `duration`
            Entry(*slot, value, place_of(model, *slot))
            for slot, value in now.items()
            if slot[0] in ("define", "policy") and value != old.get(slot)
        ]
        composed = replace(self, dependence=keys, overrides=(*self.overrides, *named))._composed()
        new = _values(composed)
        entries = [Entry("composition", None, composed._composition)]
        for slot in {**new, **old}:
            if new.get(slot) in (old.get(slot), now.get(slot)):
                continue
            if now.get(slot) != old.get(slot):
                name = arrow(*slot[1]) if slot[0] == "transitions" else slot[1] or slot[0]
                cause = f"the dependence would undo a change that was made to '{name}'"
                raise ModelError(cause, fix="Set `dependence` first, then make that change.")
            entries.append(Entry(*slot, new.get(slot), place_of(composed, *slot)))
        return tuple(entries)

    def _composed(self) -> Model:
        model = Model()
        with collected():  # its warnings were given when it was first composed
            apply_layer(model, self.compose(dependence=self.dependence, overrides=self.overrides))
        return model


def _values(model: Model) -> dict[_Slot, Any]:
    """Return the entries of a model that its dependence can change."""
    values: dict[_Slot, Any] = {("keep_duration", None): model.keep_duration}
    for section in ("transitions", "define", "policy", "tables", "accumulators", "bases"):
        values |= {(section, key): value for key, value in getattr(model, section).items()}
    return values
