"""Checks that read a model without solving it: unreachable states, unused and undefined names."""

from __future__ import annotations

from collections.abc import Iterator

from msm.formula.link import functions_in, names_in
from msm.formula.syntax import Name
from msm.model.linking.scope import BUILT_IN, Scope
from msm.model.linking.table_calls import improvement_table
from msm.model.lookup import paid_from
from msm.model.mistakes.finding import Finding
from msm.model.model import Model, place_of
from msm.model.quantities import RATED, Key, Quantity


def reachable_states(model: Model) -> set[str]:
    """Return the first state and every state that a path of transitions leads to from it."""
    import networkx as nx

    graph = nx.DiGraph(list(model.transitions))
    graph.add_nodes_from(model.states)
    start = next(iter(model.states))
    return {start, *nx.descendants(graph, start)}


def unreachable_states(model: Model) -> Iterator[Finding]:
    """Yield a finding for each state that cannot be reached from the first state."""
    reached = reachable_states(model)
    for state in model.states:
        if state not in reached:
            yield Finding(
                f"the state '{state}' is unreachable from '{next(iter(model.states))}'",
                place_of(model, "states", state),
                "Add a transition into it. A policy starts in the first state.",
            )


def unreachable_cashflows(model: Model) -> list[str]:
    """Return the cash flows that are paid only in, or on leaving, unreachable states."""
    reached = reachable_states(model)
    return [name for name in model.cashflows if reached.isdisjoint(paid_from(model, name))]


def used_names(scope: Scope) -> set[str]:
    """Return the names that the equations need, directly or not. A table appears as `name()`."""
    return names_read(scope, [*scope.quantities.values(), *filter(None, [scope.term])])


def unread_accumulators(scope: Scope) -> dict[str, Finding]:
    """Return a finding for each accumulator on which no rate or amount depends, by name."""
    unread, count = [x for x in scope.model.accumulators if x not in scope.durations.values()], -1
    while len(unread) != count:  # one that is read may read others
        count = len(unread)
        readers = [
            quantity
            for key, quantity in scope.quantities.items()
            if key[0] != "accumulators" or _accumulator_of(key) not in unread
        ]
        read = names_read(scope, readers)
        unread = [name for name in unread if name not in read]
    return {
        name: Finding(
            f"the accumulator '{name}' is never read, so it changes no value",
            place_of(scope.model, "accumulators", name),
            f"Read it in an amount or an intensity, as in `benefit * ({name} < 3)`.",
        )
        for name in unread
    }


def _accumulator_of(key: Key) -> str:
    """Return the accumulator to whose addition, or reset, a formula belongs."""
    return str(key[1] if isinstance(key[1], str) else key[1][0])


def names_read(scope: Scope, quantities: list[Quantity]) -> set[str]:
    """Return the names that some formulas read, directly or not, with the term."""
    used, pending = {"term", *scope.model._matched}, list(quantities)
    while pending:
        formula = pending.pop().formula
        for table in set(functions_in(formula)) & set(scope.model.tables):
            if f"{table}()" not in used:
                used |= {f"{table}()", f"{improvement_table(scope.model, table)}()"}
                pending += scope.table_formulas[table].values()
        for read in names_in(formula, scope.known):
            for name in {read, f"entry_{read}"} - used:
                used.add(name)
                pending += filter(None, [scope.definitions.get(name)])
    return used


def unused_names(model: Model, used: set[str]) -> Iterator[tuple[str, str, Finding]]:
    """Yield (section, name, finding) for each definition, field or other name not in `used`."""
    for section in ("define", "tables", "policy", "funds", "values"):
        for name in getattr(model, section):
            if name + "()" * (section == "tables") not in used:
                yield (
                    section,
                    name,
                    Finding(
                        f"{section}: '{name}' is never used",
                        place_of(model, section, name),
                        "Is it misspelt, here or where it should be used?",
                    ),
                )


def names_left_undefined(scope: Scope) -> list[str]:
    """Return the undefined names that a later layer may define, and raise for any other.

    A name may be left undefined if the model has no cash flows, and so is part of a larger model.
    So may the names of the rates, if none of those is defined yet. A misspelling always raises.
    """
    needed = used_names(scope)
    missing = [name for name in scope.undefined() if name in needed]
    rates = {
        quantity.formula.name
        for key, quantity in scope.quantities.items()
        if key[0] in RATED and isinstance(quantity.formula, Name)
    }
    no_rates_yet = rates <= set(missing)
    for name in missing:
        excused = not scope.model.cashflows or (name in rates and no_rates_yet)
        is_age = name.removeprefix("entry_") in scope.ages
        if not excused or name in BUILT_IN or (not is_age and scope.misspelling(name)):
            raise scope.undefined_error(name)
    return missing
