"""The keys under `diagram`, with which a model arranges its own picture."""

from __future__ import annotations

from itertools import combinations
from typing import Annotated, Self

from pydantic import Field, model_validator

from msm.errors import ModelError
from msm.schema.values import Keys, StateName, StateNames

Coordinate = Annotated[float, Field(ge=-10_000, le=10_000, allow_inf_nan=False)]


class DiagramKeys(Keys):
    """Where the diagram draws states, and which it boxes together."""

    positions: dict[StateName, tuple[Coordinate, Coordinate]] = Field(
        {}, description="state: [column, row], counted rightwards and downwards"
    )
    groups: dict[StateName, StateNames] = Field({}, description="heading: the states in its box")

    @model_validator(mode="after")
    def _check(self) -> Self:
        taken: dict[tuple[float, float], str] = {}
        for state, position in self.positions.items():
            if (other := taken.setdefault(position, state)) != state:
                raise ModelError(f"'{other}' and '{state}' have the same position")
        for (first, a), (second, b) in combinations(self.members().items(), 2):
            if a & b and not (a <= b or b <= a):
                raise ModelError(
                    f"the groups '{first}' and '{second}' share '{min(a & b)}'",
                    fix="Keep them apart, or put one wholly inside the other.",
                )
        return self

    def members(self) -> dict[str, set[str]]:
        """Return the states of each group, by its heading."""
        return {
            heading: {states} if isinstance(states, str) else set(states)
            for heading, states in self.groups.items()
        }

    def states(self) -> list[str]:
        """Return every state that is named."""
        return sorted(set(self.positions).union(*self.members().values()))
