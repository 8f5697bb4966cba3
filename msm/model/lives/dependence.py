"""Dependence between lives: a common shock, rates that change under a condition, or a copula."""

from __future__ import annotations

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from msm.errors import ModelError, Place, suggest
from msm.formula.parse import is_name
from msm.formula.rename import renamed
from msm.model.layer import Entry
from msm.model.linking.durations import CONDITION, duration_of
from msm.model.linking.names import free_name
from msm.model.lives.edges import edge_of, join_formulas
from msm.model.lives.life import Life, Move
from msm.schema.arrows import Edge, arrow
from msm.schema.conditions import edges_where, states_where
from msm.schema.joint import JointGraph, Parts, joint_state_name, prefixed
from msm.schema.keys import Chance
from msm.schema.values import Keys, StateName, Value, as_list


class Shock(Keys):
    """An event that kills every life that is then alive."""

    shorthand = "intensity"

    intensity: Value = Field(description="Its intensity per year")
    included: StrictBool = Field(False, description="Whether each life's own force includes it")
    to: StateName | None = Field(None, description="The state of death, where there are several")


class Change(Keys):
    """A change to a life's rate under a condition."""

    transition: str = Field(description="The move, such as `x dies` or `x sick -> healthy`")
    when: str = Field(description="The condition; `duration` counts from when it began to hold")
    factor: Value | None = Field(None, description="Multiplies the intensity or probability")
    intensity: Value | None = Field(None, description="Replaces the intensity")

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        self._exactly_one("factor", "intensity")
        return self


class Copula(Keys):
    """The family and parameter of the survival copula of two future lifetimes."""

    frank: Value | None = Field(None, description="0 is independence")
    clayton: Value | None = Field(None, description="From 0, which is independence")
    gumbel: Value | None = Field(None, description="From 1, which is independence")

    @model_validator(mode="after")
    def _one_family(self) -> Self:
        self._exactly_one("frank", "clayton", "gumbel")
        return self


class Dependence(Keys):
    """How the lives depend on each other."""

    common_shock: Shock | None = Field(None, description="Kills every life that is then alive")
    rates: Annotated[tuple[Change, ...], BeforeValidator(as_list)] = Field(
        (), description="Rates that change with a partner's state"
    )
    copula: Copula | None = Field(None, description="Joins the lifetimes of two lives")

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.copula and (self.common_shock or self.rates):
            raise ModelError(
                "a `copula` cannot be combined with `common_shock` or `rates`",
                fix="It sets the whole dependence, so give it alone.",
            )
        return self


class DependentMoves:
    """Applies a dependence to the moves of the lives. `joint` is their graph if independent.

    `entries` are the definitions that the changed rates need. A rate whose prefix is among those
    `apart` has a duration of its own.
    """

    def __init__(
        self,
        keys: Dependence,
        place: Place,
        lives: Sequence[Life],
        joint: JointGraph,
        taken: set[str],
        apart: Container[str] = (),
    ) -> None:
        self.keys, self.place, self.lives, self.joint = keys, place, lives, joint
        self.entries: list[Entry] = []
        self._taken, self._apart = taken, apart
        # For each change: its prefix, formula, states that use it, and states that meet it.
        self.clocks: list[tuple[str, Any, set[str], set[str]]] = []
        self._changes = [
            self._resolve_change(c, place.at("rates", k)) for k, c in enumerate(keys.rates)
        ]
        if shock := keys.common_shock:
            self._shock = self._name_if_callable(
                shock.intensity, "common_shock", place.at("common_shock")
            )
        if keys.copula:
            ((self._family, theta),) = keys.copula.given().items()
            self._theta = self._name_if_callable(theta, "theta", place.at("copula"))
            self._forces = [self._force(life) for life in lives]

    def _name_if_callable(self, value: Any, name: str, place: Place) -> Any:
        """Return the value, or a new name for a callable, since rates are combined as text."""
        if not callable(value):
            return value
        name = free_name(name, self._taken | {entry.key for entry in self.entries})
        self.entries.append(Entry("define", name, value, place))
        return name

    def _resolve_change(self, change: Change, place: Place) -> tuple[set[Edge], Change, Any, Place]:
        """Return the edges that a conditional change affects, the change, its value and place."""
        try:
            inside = set(states_where(self.joint, change.when))
            edges = {e for e in edges_where(self.joint, change.transition) if e[0] in inside}
        except ModelError as error:
            raise error.located(place) from None
        if not edges:
            raise ModelError(f"'{change.transition}' never happens when '{change.when}'", place)
        value = change.intensity if change.factor is None else change.factor
        value = self._name_if_callable(value, "changed", place)
        if (prefix := CONDITION.format(len(self.clocks) + 1)) in self._apart:
            name = free_name(prefixed(prefix, "rate"), self._taken)
            own = renamed(value, lambda x: duration_of(prefix) if x == "duration" else x, ())
            self.entries.append(Entry("define", name, own, place))
            value = name
        self.clocks.append((prefix, value, {source for source, _ in edges}, inside))
        return edges, change, value, place

    def _force(self, life: Life) -> str:
        """Return a name for the life's force of mortality, for use in a copula."""
        edges = {move.edge for move in life.moves}
        is_simple = len(self.lives) == len(life.states) == 2 and edges == {tuple(life.states)}
        if not is_simple or any(isinstance(move.value, Chance) for move in life.moves):
            raise ModelError(
                "a copula joins two lives, each with two states and one intensity of death",
                self.place.at("copula"),
                "Write a yearly probability q as `force(q)`. For other graphs, use `rates`.",
            )
        force = join_formulas("+", *(move.value for move in life.moves))
        return force if is_name(force) else life.define(force, life.moves[0].place)

    def moves(self, k: int, parts: Parts) -> list[Move]:
        """Return the moves of life `k` out of the joint state `parts`, with dependence applied."""
        moves = [move for move in self.lives[k].moves if move.edge[0] == parts[k]]
        if self.keys.copula and moves:
            args = [self._theta, self._forces[k], self._forces[1 - k]]
            args += ["t - duration"] * (parts[1 - k] != self.lives[1 - k].states[0])
            rate = f"{self._forces[k]} * {self._family}_factor({', '.join(map(str, args))})"
            return [Move(moves[0].edge, rate, self.place.at("copula"))]
        changed = [
            move
            for edge in dict.fromkeys(move.edge for move in moves)
            for move in self._apply_changes([m for m in moves if m.edge == edge], k, parts)
        ]
        return self._net_of_shock(changed, k, parts)

    def _apply_changes(self, moves: list[Move], k: int, parts: Parts) -> list[Move]:
        """Return the moves on one edge of life `k`: intensity replaced first, then any factors."""
        edge = edge_of(parts, {k: moves[0].edge[1]})
        applicable = [change[1:] for change in self._changes if edge in change[0]]
        for n, (_, value, place) in enumerate(
            each for each in applicable if each[0].factor is None
        ):
            if n or any(isinstance(move.value, Chance) for move in moves):
                cause = "is given two intensities" if n else "has a probability, not an intensity"
                fix = "Use `factor`, with the ratio of the new rate to the old."
                raise ModelError(f"{arrow(*edge)} {cause}", place, fix)
            moves = [Move(moves[0].edge, value, place)]
        for _, value, place in (each for each in applicable if each[0].factor is not None):
            moves = [
                replace(m.with_rate(join_formulas("*", m.rate, value)), place=place) for m in moves
            ]
        return moves

    def _net_of_shock(self, moves: list[Move], k: int, parts: Parts) -> list[Move]:
        """Subtract the common shock from the mortality of life `k`, if it is `included`."""
        shock, targets = self.keys.common_shock, self._shock_targets(parts)
        if not (shock and shock.included and k in targets):
            return moves
        deaths = [m for m in moves if m.edge[1] == targets[k] and not isinstance(m.value, Chance)]
        if not deaths:
            raise ModelError(
                f"the life '{self.lives[k].name}' has no intensity {arrow(parts[k], targets[k])} "
                "that could include the shock",
                self.place.at("common_shock", "included"),
            )
        if len(targets) == 1:
            return moves
        rate = join_formulas("-", join_formulas("+", *(move.value for move in deaths)), self._shock)
        return [deaths[0].with_rate(rate), *(move for move in moves if move not in deaths)]

    def shocks(self, parts: Parts) -> Iterator[Move]:
        """Yield the common shock's transition out of the joint state `parts`, if there is one."""
        targets, shock = self._shock_targets(parts), self.keys.common_shock
        if shock and len(targets) > shock.included:
            yield Move(edge_of(parts, targets), self._shock, self.place.at("common_shock"))

    def _shock_targets(self, parts: Parts) -> dict[int, str]:
        """Return the state to which the shock takes each life not yet in a final state."""
        shock, place = self.keys.common_shock, self.place.at("common_shock")
        targets = {}
        for k, life in enumerate(self.lives if shock else ()):
            try:
                dead = self.joint.dead(k)
            except ModelError as error:
                raise error.located(place) from None
            if shock and shock.to not in (None, *dead):
                cause = f"'{shock.to}' is not a state in which the life '{life.name}' is dead"
                raise ModelError(cause, place.at("to"), suggest(str(shock.to), sorted(dead)))
            next_states = {move.edge[1] for move in life.moves if move.edge[0] == parts[k]}
            if shock and next_states and parts[k] not in dead:
                targets[k], *others = [shock.to] if shock.to else sorted(dead & next_states or dead)
                if others:
                    state = joint_state_name(parts)
                    cause = f"in '{state}' the shock could lead to several states of death"
                    raise ModelError(cause, place, f"Name one, as in `to: {targets[k]}`.")
        return targets
