"""Expected payments from a given time, state and duration, by Thiele's equation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow
from msm.engine.origin import Origin
from msm.engine.semi_markov.pointwise.entry_values import EntryValues
from msm.engine.semi_markov.pointwise.mesh import mesh_for
from msm.engine.semi_markov.pointwise.sums import Columns
from msm.errors import MsmError
from msm.numerics.dense_output import AFTER_ARREARS

_CELLS = 3_000_000  # the most numbers that one solution may hold
_WIDTH = 256  # the most policies in one solution


def expected_payments(
    batch: Batch,
    flows: Sequence[Flow],
    origin: Origin,
    end: Array,
    discounted: bool,
    offsets: Array | None = None,
) -> tuple[Array, Array]:
    """Return the expected values (flows, periods, policies), and their relative error (policies,).

    The periods end `offsets` years after the origin. With no offsets there is one period.
    """
    origin = origin.for_each(batch)
    columns = Columns(len(flows), None if offsets is None else origin.time, offsets)
    values, error = np.zeros((batch.size, columns.count)), np.zeros(batch.size)
    policy_indices, width = np.arange(batch.size), 1
    while len(policy_indices):
        part, policy_indices = policy_indices[:width], policy_indices[width:]
        sub_batch, span = batch.select(part), (origin.time[part], end[part])
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                mesh = mesh_for(sub_batch, flows, columns.select(part), *span, discounted)
                entry_values = EntryValues(sub_batch, mesh, columns.select(part), *span)
                for state in np.unique(origin.state[part]):
                    k = np.flatnonzero(origin.state[part] == state)
                    clocks = origin.time[part[k]], origin.duration[part[k]]
                    values[part[k]] = entry_values.value(state, k, *clocks, AFTER_ARREARS)
        except MsmError as failure:
            failure.rows = part[list(failure.rows)].tolist()
            raise
        error[part] = entry_values.error
        # The first policy shows how much memory each needs.
        cuts = len(entry_values.panels.edges()) + max(map(len, mesh.span_durations), default=0)
        cells = entry_values.panels.values[:, 0].size + 300 * cuts
        width = int(np.clip(_CELLS // cells, 1, _WIDTH))
    return values.T.reshape(len(flows), columns.periods, -1), error
