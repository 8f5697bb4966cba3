"""Combine single-life models into one multiple-life model, the product of their graphs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

from msm.errors import NOWHERE, ModelError, Place, warn
from msm.formula.parse import is_name
from msm.model.editing.section import as_entries
from msm.model.layer import Entry, Layer, make_layer
from msm.model.linking.durations import duration_accumulator, duration_of, life_duration
from msm.model.lives.clocks import (
    DurationClock,
    clocks_apart,
    edges_to_keep,
    event_clocks,
    life_clock,
    reads_duration_predicate,
)
from msm.model.lives.dependence import Dependence, DependentMoves
from msm.model.lives.edges import edge_of, moves_from
from msm.model.lives.life import Life, Move
from msm.model.lives.recompose import Composition
from msm.model.mistakes.written import summed_lists
from msm.model.model import MAX_STATES, Model, from_layer, on_basis, place_of
from msm.schema.arrows import Edge, arrow
from msm.schema.joint import JointGraph, joint_state_name
from msm.schema.validate import validate
from msm.schema.values import as_list, check_lives

Lives = Mapping[str, tuple[Model, Place]]


def compose(lives: Mapping[str, Model], name: str | None = None, **keys: Any) -> Model:
    """Return the joint model of two or three lives.

    A joint state is named by each life's state, as in `alive/dead`. The names that a life uses get
    its prefix, so the `age` of life `x` is `x_age`, and its event `claim` is `x_claim`.

    Parameters
    ----------
    lives : mapping of str to Model
        The model of each life, by name. Their cash flows, funds, accumulators and `solve` are
        left out.
    name : str, optional
        The joint model's title.
    **keys
        The keys of a model file. The lives are independent unless `dependence` is given.

    Returns
    -------
    Model

    Examples
    --------
    >>> import msm
    >>> life = msm.Model(transitions={"alive -> dead": 0.02})
    >>> couple = msm.compose({"x": life, "y": life}, term=10)
    >>> list(couple.states)
    ['alive/alive', 'alive/dead', 'dead/alive', 'dead/dead']
    >>> round(msm.probabilities(couple).at(10, "alive/alive"), 4)  # exp(-0.4)
    0.6703
    """
    if not isinstance(lives, Mapping) or not all(isinstance(x, Model) for x in lives.values()):
        fix = 'Call it as `compose({"x": model, "y": model})`.'
        raise ModelError("expected a model for each life, by name", fix=fix)
    given = {key: value for key, value in {"name": name, **keys}.items() if value is not None}
    dependence = validate(Dependence, given.pop("dependence", {}), subject="dependence")
    bases = [
        Entry("bases", basis, layer if isinstance(layer, tuple | None) else make_layer(layer))
        for basis, layer in as_entries("bases", given.pop("bases", {})).items()
    ]
    placed = {life: (model, NOWHERE) for life, model in lives.items()}
    layer = composed_layer(placed, dependence, NOWHERE, (*make_layer(given), *bases))
    model = from_layer(layer, [file for life in lives.values() for file in life._sources])
    model._places["", None] = NOWHERE  # the lives have files, but the joint model has none
    return model


def composed_layer(lives: Lives, dependence: Dependence, place: Place, overrides: Layer) -> Layer:
    """Return the layer of the joint model, with `overrides` applied on top.

    `place` is where the dependence was written.
    """
    first = next((where for _, where in lives.values()), place)
    try:
        check_lives(list(lives))
    except ModelError as error:
        raise error.located(first) from None
    if math.prod(len(model.states) for model, _ in lives.values()) > MAX_STATES:
        raise ModelError(f"together the lives have more than {MAX_STATES} states", first)
    base = _ProductGraph(lives, dependence, place, overrides)
    for name, (model, where) in lives.items():
        if model.cashflows or model.solve:
            cause = f"the cash flows and `solve` of the life '{name}' are left out"
            warn(cause, where, "Give a life only its graph and its basis.")
        for finding in summed_lists(model):
            warn(finding.cause, finding.place, finding.fix)
        for section in ("funds", "accumulators", "values"):
            if getattr(model, section):
                cause = f"the {section} of the life '{name}' are left out"
                warn(cause, where, "Give them beside `lives`.")
    overridden = {(entry.section, entry.key) for entry in overrides}
    settings = [s for s in ("term", "interest") if (s, None) not in overridden]
    settings = [s for s in settings if ("policy", s) not in overridden]
    entries = [*base.entries, *(e for key in settings for e in _common_setting(base.lives, key))]
    for basis in dict.fromkeys(name for model, _ in lives.values() for name in model.bases):
        if ("bases", basis) not in overridden:
            entries.append(Entry("bases", basis, tuple(base.basis_entries(basis)), first))
    kept = {name: (model.copy(), where) for name, (model, where) in lives.items()}
    again, own_edges = (
        partial(composed_layer, kept, place=place),
        {x.name: x.kept_edges for x in base.lives},
    )
    composition = Composition(again, dependence, overrides, own_edges)
    entries.append(Entry("composition", None, composition))
    return (*entries, *(entry for entry in overrides if entry.section != "keep_duration"))


def _common_setting(lives: Sequence[Life], key: str) -> Iterator[Entry]:
    """Yield the entry for the `term` or `interest` that the lives give. Raise if they differ."""
    given = [(life, value) for life in lives if (value := life.setting(key)) is not None]
    for life, value in given:
        if value != given[0][1] or getattr(value, "states", None):
            cause = "differs between the lives" if value != given[0][1] else "depends on the state"
            fix = f"Give `{key}` for them all, beside `lives`."
            raise ModelError(f"`{key}` {cause}", life.place, fix)
    for life, value in given[:1]:
        yield Entry(key, None, value, place_of(life.model, key))


def _in_joint_states(event: Entry, life: int, joint: JointGraph) -> Entry:
    """Return an event of one life as one of the joint model."""
    states = [f"{joint.lives[life]} {state}" for state in event.value.state]
    if not all(map(is_name, event.value.state)):  # a condition might misread them
        states = [name for name, parts in joint.parts.items() if parts[life] in event.value.state]
    return replace(event, value=event.value.model_copy(update={"state": tuple(states)}))


class _ProductGraph:
    """The layer `entries` for the joint states, transitions and prefixed names of the lives.

    If the rates need several durations at once, those that are `apart` become accumulators.
    """

    def __init__(
        self, lives: Lives, dependence: Dependence, place: Place, overrides: Layer
    ) -> None:
        self._given = lives, dependence, place, overrides
        if apart := self._build({}):
            self._build({clock.owner: clock for clock in apart})

    def _build(self, apart: Mapping[str, DurationClock]) -> list[DurationClock]:
        """Make the entries, and return any further clocks that must be apart."""
        lives, dependence, place, overrides = self._given
        in_bases = [e for basis in overrides if basis.section == "bases" for e in basis.value or ()]
        taken = {e.key for e in overrides if e.section == "policy"}
        self.lives = [Life(name, *life, taken, name in apart) for name, life in lives.items()]
        self.place = self.lives[0].place
        self.dead = self._dead_states(overrides)
        all_parts = list(product(*[life.states for life in self.lives]))
        independent_edges = [
            edge_of(parts, {k: move.edge[1]})
            for parts in all_parts
            for k, life in enumerate(self.lives)
            for move in life.moves
            if move.edge[0] == parts[k]
        ]
        joint = JointGraph(
            tuple(lives),
            tuple(map(joint_state_name, all_parts)),
            tuple(independent_edges),
            frozenset(),
            self.dead,
        )
        taken = {e.key for e in (*overrides, *in_bases) if e.section in ("policy", "define")}
        dependent = DependentMoves(dependence, place, self.lives, joint, taken, apart)
        edges: dict[Edge, list[Move]] = {}
        for parts in all_parts:
            options = [dependent.moves(k, parts) for k in range(len(parts))]
            for move in (*moves_from(parts, options), *dependent.shocks(parts)):
                edges.setdefault(move.edge, []).append(move)

        named = [*(entry for life in self.lives for entry in life.entries), *dependent.entries]
        last = {(entry.section, entry.key): entry for entry in (*named, *overrides)}
        joint = replace(joint, edges=tuple(edges))
        clocks = self._clocks(joint, dependent, [*last.values(), *in_bases])
        clocks = [clock for clock in clocks if clock.owner not in apart]
        self.kept_arrows = tuple(arrow(*edge) for edge in edges_to_keep(joint.edges, clocks))
        self.kept_arrows += getattr(last.get(("keep_duration", None)), "value", None) or ()
        self.entries = [
            Entry("lives", None, tuple(lives), self.place),
            Entry("dead", None, self.dead, self.place),
            Entry("keep_duration", None, self.kept_arrows or None, self.place),
            *(
                Entry("states", joint_state_name(parts), self._label(parts), self.place)
                for parts in all_parts
            ),
            *named,
            *(self._accumulator(clock, joint) for clock in apart.values()),
            *(_in_joint_states(e, k, joint) for k, x in enumerate(self.lives) for e in x.events),
        ]
        for edge, moves in edges.items():
            value = moves[0].value if len(moves) == 1 else tuple(move.value for move in moves)
            self.entries.append(Entry("transitions", edge, value, moves[0].place))
        return clocks_apart(clocks, list(lives), self.place)

    def _accumulator(self, clock: DurationClock, joint: JointGraph) -> Entry:
        """Return the accumulator that stands for a clock."""
        if clock.owner in joint.lives:
            k = joint.lives.index(clock.owner)
            keys = life_duration(joint, k, self.lives[k].kept_edges)
        else:
            restarts = (
                e for e in joint.edges if e[1] in clock.needed and e not in clock.kept_edges
            )
            keys = duration_accumulator(joint, 0, (arrow(*edge) for edge in restarts))
        return Entry("accumulators", duration_of(clock.owner), keys, self.place)

    def _label(self, parts: Sequence[str]) -> str:
        pairs = zip(self.lives, parts, strict=True)
        return ", ".join(f"{life.name} {life.model.states[part]}" for life, part in pairs)

    def _dead_states(self, overrides: Layer) -> tuple[str, ...] | None:
        """Return the states that mean death. One list serves all lives, so they must agree."""
        if given := [entry.value for entry in overrides if entry.section == "dead"]:
            return given[-1]
        named = [state for life in self.lives for state in as_list(life.model.dead or ())]
        if not named:
            return None
        dead_by_life = [life.dead(() if life.model.dead else named) for life in self.lives]
        all_dead = frozenset().union(*dead_by_life)
        for life, dead in zip(self.lives, dead_by_life, strict=True):
            for state in all_dead.intersection(life.states) - dead:
                cause = f"'{state}' means death for another life, but not for '{life.name}'"
                raise ModelError(cause, life.place, "Rename it in one of them.")
        return tuple(sorted(all_dead))

    def _clocks(
        self, joint: JointGraph, dependent: DependentMoves, named: list[Entry]
    ) -> list[DurationClock]:
        """Return the clocks that the rates read as `duration`."""
        reads = reads_duration_predicate(named)
        clocks = []
        for k, life in enumerate(self.lives):
            timed = {move.edge[0] for move in life.moves if reads(move.value)}
            timed.update(*(event.value.state for event in life.events if reads(event.value)))
            clocks.append(life_clock(life, k, joint, timed))
        for event in (x for x in named if x.section == "events" and reads(x.value)):
            clocks += event_clocks(event, joint)
        for prefix, value, used, inside in dependent.clocks:
            kept_edges = {edge for edge in joint.edges if inside.issuperset(edge)}
            clocks += [DurationClock(prefix, used, kept_edges)] * reads(value)
        if (shock := dependent.keys.common_shock) and reads(shock.intensity):
            place = dependent.place.at("common_shock")
            raise ModelError("a common shock cannot read `duration`", place, "Use `t` or an age.")
        return clocks

    def basis_entries(self, name: str) -> Iterator[Entry]:
        """Yield the entries that change when the basis is applied to each life that has it."""
        lives, *rest = self._given
        changed = {
            life: (on_basis(model, name) if name in model.bases else model, where)
            for life, (model, where) in lives.items()
        }
        other = _ProductGraph(changed, *rest)  # type: ignore[arg-type]
        set_by_basis = {
            (life, entry.section, life.rename(entry.key) if isinstance(entry.key, str) else None)
            for life in other.lives
            for entry in life.model.bases.get(name, ())
        }
        slots = {(section, key) for _, section, key in set_by_basis if key}
        before = {(entry.section, entry.key): entry for entry in self.entries}
        for entry in other.entries:
            old = before.pop((entry.section, entry.key), None)
            if old is None or old.value != entry.value or (entry.section, entry.key) in slots:
                yield entry
        yield from (replace(entry, value=None) for entry in before.values())
        for key in ("term", "interest"):
            setting_lives = [
                life for life, *slot in set_by_basis if slot in ([key, None], ["policy", key])
            ]
            yield from _common_setting([life for life in other.lives if life in setting_lives], key)
