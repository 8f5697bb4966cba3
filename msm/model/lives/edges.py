"""Build the transitions of a multiple-life graph from the moves open to each life."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import product
from typing import Any

from msm.errors import ModelError
from msm.formula.parse import as_formula
from msm.formula.printing.text import as_text
from msm.formula.syntax import Operation
from msm.model.lives.life import Move
from msm.schema.arrows import Edge
from msm.schema.joint import Parts, joint_state_name
from msm.schema.keys import Chance


def join_formulas(operator: str, *values: Any) -> str:
    """Return the text of the formulas joined by a binary operator, from left to right."""
    return as_text(reduce(lambda a, b: Operation(operator, (a, b)), map(as_formula, values)))


def edge_of(parts: Parts, targets: dict[int, str]) -> Edge:
    """Return the joint edge from the state `parts` on which each life `k` goes to `targets[k]`."""
    return joint_state_name(parts), joint_state_name(
        targets.get(k, part) for k, part in enumerate(parts)
    )


def moves_from(parts: Parts, options: Sequence[Sequence[Move]]) -> Iterator[Move]:
    """Yield the joint moves out of the state `parts`, given each life's moves in `options`.

    Independent lives move together only at exact times, where their probabilities multiply.
    """
    dated: dict[int, list[Move]] = {}
    for k, moves in enumerate(options):
        for move in moves:
            if isinstance(move.value, Chance):
                dated.setdefault(k, []).append(move)
            else:
                yield Move(edge_of(parts, {k: move.edge[1]}), move.value, move.place)
    if len(dated) > 1:
        _refuse_mixed_dates(parts, [move for moves in dated.values() for move in moves])
    for choice in product(*[[None, *moves] for moves in dated.values()]):
        if moving := {k: move for k, move in zip(dated, choice, strict=True) if move}:
            first, *others = moving.values()
            factors = [first.rate, *(_probability_on_dates(move, first) for move in others)]
            for k in (k for k in dated if k not in moving):
                factors.append(
                    join_formulas(
                        "-", 1, *(_probability_on_dates(move, first) for move in dated[k])
                    )
                )
            edge = edge_of(parts, {k: move.edge[1] for k, move in moving.items()})
            yield Move(edge, first.with_rate(join_formulas("*", *factors)).value, first.place)


def _probability_on_dates(move: Move, other: Move) -> Any:
    """Return the formula for the probability of `move` on a date of the `other` move."""
    if move.value.at == other.value.at:
        return move.rate
    tests = [join_formulas("==", "t", date) for date in move.value.at]
    return join_formulas("+", *(f"({move.rate}) if {test} else 0" for test in tests))


def _refuse_mixed_dates(parts: Parts, moves: list[Move]) -> None:
    """Raise if exact-time moves are evaluated at different times, so have no single product."""
    for move in moves:
        if move.value.every != moves[0].value.every or move.value.counted_from == "entry":
            raise ModelError(
                f"in the state '{joint_state_name(parts)}', "
                "the exact-time moves of the lives cannot be combined",
                move.place,
                "Give them all the same `every`, or all `at`, and count them from issue.",
            )
