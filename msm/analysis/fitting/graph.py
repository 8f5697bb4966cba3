"""What a model allows a life to do, and what its intensities need to know of that life."""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.analysis.fitting.data import CENSORED
from msm.analysis.fitting.records import Records
from msm.analysis.portfolio.clocks import Clocks
from msm.analysis.portfolio.rows import column_names
from msm.engine.system import System, states_reached_from
from msm.model.linking.matching import matched_names
from msm.model.mistakes.unused import names_read


class Graph:
    """A model's moves as masks (from, to), and the names that each state's intensities read."""

    def __init__(self, system: System) -> None:
        self.system, self.states = system, system.states
        count = len(system.states)
        self.moves, self.keeps_duration, self.reaches = np.zeros((3, count, count), dtype=bool)
        self.reads_duration = np.zeros(count, dtype=bool)
        self._names: list[set[str]] = [set(matched_names(system.model)) for _ in system.states]
        for edge in system.transitions:
            self.moves[edge.source, edge.target] = True
            self.keeps_duration[edge.source, edge.target] = edge.keeps_duration
            self.reads_duration[edge.source] |= edge.reads_duration
            written = names_read(system.scope, list(edge.intensities)) - {"term"}
            self._names[edge.source] |= written | edge.intensity.variables
        for state in range(count):
            self.reaches[state, list(states_reached_from(system, [state]))] = True
        self.absorbing: Array = ~np.asarray(self.moves.any(axis=1))
        self.fields = set(column_names(system.scope, ()))  # that a column may give
        self.clocks = Clocks([system.scope])
        self.names = set().union(*self._names)

    def reads(self, name: str) -> Array:
        """Return a mask of the states whose intensities read a name."""
        return np.array([name in names for names in self._names]) & ~self.absorbing

    def flag_moves(self, records: Records) -> None:
        """Mark as bad each row whose move the model lacks."""
        source, target, names = records.roles["from"], records.roles["to"], self.states
        records.flag(
            (target != CENSORED) & ~self.moves[source, target],
            lambda k: f"the model has no transition {names[source[k]]} -> {names[target[k]]}",
        )
