"""Sort a model's definitions, funds and tables so that each follows those that it reads."""

from __future__ import annotations

import graphlib
from collections.abc import Container, Iterable, Mapping

from msm.errors import ModelError
from msm.formula.link import functions_in, names_in
from msm.model.quantities import Quantity

Groups = Mapping[str, Mapping[str, Quantity]]


class LinkOrder:
    """A topological order, `names`, of the definitions, funds and tables (as `name()`).

    A fund may read itself, even through definitions. So a fund precedes those definitions, and
    links a separate copy of each one in `definitions_read_by`. Any other cycle raises an error.
    """

    def __init__(
        self, named: Mapping[str, Quantity], tables: Groups, funds: Groups, known: Container[str]
    ) -> None:
        parts = {f"{name}()": list(quantities.values()) for name, quantities in tables.items()}
        parts |= {name: [quantity] for name, quantity in named.items()}
        parts |= {name: list(quantities.values()) for name, quantities in funds.items()}
        needs = {
            name: [other for other in _names_read_by(quantities, known) if other in parts]
            for name, quantities in parts.items()
        }
        self._reached: dict[str, list[str]] = {}
        for fund in funds:
            reached = self._reached[fund] = list(dict.fromkeys(needs[fund]))
            for name in (name for name in reached if name in named):
                reached += [other for other in dict.fromkeys(needs[name]) if other not in reached]
            needs[fund] = [name for name in reached if name not in named and name != fund]
        self._named = named
        try:
            linked = any(needs.values())
            self.names = list(graphlib.TopologicalSorter(needs).static_order() if linked else needs)
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            raise ModelError(
                f"the definitions form a cycle: {' -> '.join(cycle)}",
                parts[cycle[0]][0].place,
                "A name cannot depend on itself, even on its value in an earlier layer.",
            ) from None

    def definitions_read_by(self, fund: str) -> list[str]:
        """Return the definitions that a fund reads, directly or not, in linking order."""
        return [name for name in self.names if name in self._named and name in self._reached[fund]]


def _names_read_by(quantities: Iterable[Quantity], known: Container[str]) -> Iterable[str]:
    for quantity in quantities:
        read = names_in(quantity.formula, known)
        yield from (*read, *(f"entry_{clock}" for clock in read))
        yield from (f"{function}()" for function in functions_in(quantity.formula))
