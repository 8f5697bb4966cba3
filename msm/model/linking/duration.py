"""Tell which cash flows may depend on the duration in a state."""

from __future__ import annotations

from msm.errors import MsmError
from msm.model.linking.scope import Scope
from msm.model.lookup import FlowName, flow_keys, flow_names
from msm.model.model import Model
from msm.model.quantities import flow_path

_ON_DURATION = ("waiting", "limit", "first", "counted_from", "entered_by", "after", "guaranteed")


def flows_reading_duration(model: Model) -> set[FlowName]:
    """Return the cash flows and additions that may read it: all, if the model cannot be linked."""
    try:
        scope = Scope(model)
    except MsmError:  # a layer may use what only another one gives
        return set(flow_names(model))
    return {
        name
        for name in flow_names(model)
        if flow_keys(model, name)[0].given().keys() & _ON_DURATION
        or "duration" in scope.quantities[*flow_path(name), "size"].expr.variables
    }
