"""An edge's intensity, probabilities and lump sums, as equations show them."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping

from msm.engine.cashflows.flow import Flow
from msm.engine.system import Edge, ExactTimeMove, System
from msm.formula.syntax import Call, Formula, Name, Number
from msm.model.quantities import Quantity
from msm.numerics.step_control import INSTANT
from msm.render.equations.algebra import (
    ONE,
    ZERO,
    Summand,
    T,
    operation,
    symbol,
    times,
    total,
    window_test,
)
from msm.render.equations.dates import listed_dates, offset_date, regular_dates
from msm.render.equations.interest import discount
from msm.render.equations.notation import Notation
from msm.render.equations.statements import Phrase, phrase_text
from msm.render.written import FormulaDisplay


def state_names(notation: Notation, edge: Edge) -> tuple[str, str]:
    return notation.states[edge.source], notation.states[edge.target]


def summed_intensities(display: FormulaDisplay, edge: Edge) -> Formula:
    return total((1, display(each)) for each in edge.intensities)


def intensity(notation: Notation, edge: Edge, side: str = "") -> Formula:
    """The sum of an edge's intensities, at t or else on one `side` of it."""
    formula = summed_intensities(notation.display, edge)
    if side or not isinstance(formula, Name | Number):
        ends, z = _original_state_names(notation, edge), _duration_in(notation, *edge.intensities)
        notation.define(symbol("mu", *ends, z=z), formula)
        formula = symbol("mu", *ends, z=z, side=side)
    return times(formula, notation.display.optional(edge.only_if))


def probability(
    notation: Notation, edge: Edge, number: int, lag_frequency: int | None = None
) -> Formula:
    """One of an edge's probabilities: at t, or a period before if there are `earlier` in a year."""
    move = edge.exact_moves[number]
    formula = notation.display(move.probability)
    is_level = notation.display.is_level(move.probability.expr)
    if is_level and isinstance(formula, Name | Number):
        return formula
    subscripts = [
        *_original_state_names(notation, edge),
        *[str(number + 1)] * (len(edge.exact_moves) > 1),
    ]
    remark: Phrase = ("read just before ", T)
    if move.schedule.frequency:
        remark = (
            "read just after ",
            T,
            ", for the move at ",
            offset_date(T, 1, move.schedule.frequency),
        )
    z = _duration_in(notation, move.probability)
    notation.define(symbol("q", *subscripts, z=z), formula, *(() if is_level else remark))
    if z and lag_frequency:
        z = (
            offset_date(z, -1, lag_frequency)
            if move.schedule.from_entry
            else Call("max", (offset_date(z, -1, lag_frequency), ZERO))
        )
    return symbol(
        "q", *subscripts, at=offset_date(T, -1, lag_frequency) if lag_frequency else T, z=z
    )


def probability_of_move(notation: Notation, edge: Edge, number: int) -> Formula:
    """For a move at t. A chain's is read at the start of its period."""
    prob = probability(notation, edge, number, edge.exact_moves[number].schedule.frequency)
    if not edge.only_if:
        return prob
    # Its comparisons are strict, so the side on which it is read matters.
    name = symbol("leads", *state_names(notation, edge), z=_duration_in(notation, edge.only_if))
    return times(
        prob, notation.define(name, notation.display(edge.only_if), "read just before ", T)
    )


def probabilities_due(
    notation: Notation, edges: Iterable[int], from_issue_only: Container[int] = ()
) -> tuple[dict[int, Formula], Phrase]:
    """For one equation: the probability of a move at t by edge, and the dates if all share them."""
    all_edges = notation.system.edges
    numbers = dict.fromkeys(
        phrase_text(exact_move_dates(notation, move))
        for edge in all_edges
        for move in edge.exact_moves
    )
    due = [
        (k, n, move)
        for k in edges
        for n, move in enumerate(all_edges[k].exact_moves)
        if not (move.schedule.from_entry and k in from_issue_only)
    ]
    items = []
    for *_, move in due:
        dates = exact_move_dates(notation, move)
        number = str([*numbers].index(phrase_text(dates)) + 1)
        items.append(
            (symbol("when", number, at=notation.z if move.schedule.from_entry else T), dates)
        )
    factors, remark = notation.date_indicators(items)
    summands: dict[int, list[Summand]] = {}
    for (k, n, _), factor in zip(due, factors, strict=True):
        prob = times(probability_of_move(notation, all_edges[k], n), factor)
        summands.setdefault(k, []).append((1, prob))
    return {k: total(row) for k, row in summands.items()}, remark


def exact_move_dates(notation: Notation, move: ExactTimeMove) -> Phrase:
    clock = notation.z if move.schedule.from_entry else T
    if move.schedule.frequency:
        return regular_dates(None, 1, move.schedule.frequency, clock=clock)
    after_issue = all(
        (notation.display.level_value(date.expr) or 0) > INSTANT for date in move.schedule.at
    )
    bound = None if after_issue else operation(">", clock, ZERO)
    return listed_dates(move.schedule.at, [bound], notation.display, clock)


def _original_state_names(notation: Notation, edge: Edge) -> tuple[str, str]:
    """The copies of a state share its rates."""
    return notation.original(edge.source), notation.original(edge.target)


def _duration_in(notation: Notation, *rates: Quantity) -> Formula | None:
    return notation.z if any("duration" in rate.expr.variables for rate in rates) else None


def lump_sums(notation: Notation, k: int) -> list[Summand]:
    """What is charged for a move along an edge at t."""
    target, display = notation.system.edges[k].target, notation.display
    return [
        (
            flow.sign,
            times(
                display(flow.size),
                _settlement_discount(notation, flow, target),
                *window_factors(notation, flow),
            ),
        )
        for flow in notation.system.flows
        if k in flow.edges
    ]


def window_factors(notation: Notation, flow: Flow) -> list[Formula | None]:
    """Whether the clocks are in the windows of a flow that has no dates."""
    start, end = notation.display.bounds(flow.window("t"))
    return [
        window_test(start, end, bool(flow.edges)),
        *stay_conditions(notation, flow, bool(flow.edges)),
    ]


def stay_conditions(notation: Notation, flow: Flow, closed_at_end: bool) -> list[Formula]:
    """A flow's window in duration, and the time by which the stay must have begun."""
    opens, closes = notation.display.bounds(flow.window("duration"))
    _, latest = notation.display.bounds(flow.window("entry"))
    if flow.schedule and flow.from_entry and flow.schedule.frequency:  # its dates start there
        opens = None
    elif closes and closed_at_end:
        opens = opens or ZERO
    begun = latest and operation("<=", operation("-", T, notation.z), latest)
    return [*filter(None, [window_test(opens, closes, closed_at_end, notation.z), begun])]


def _settlement_discount(notation: Notation, flow: Flow, entered: int) -> Formula | None:
    """The value, at the time of a move, of 1 that is paid when the flow says."""
    if flow.settlement.is_immediate:
        return None
    date = flow.settlement.date.formula
    return discount(notation, entered, date, operation("-", date, T))


def exact_move_edges(system: System, state: int, entering: bool = False) -> list[int]:
    """The edges with probabilities that leave a state, and with `entering` those that enter it."""
    return [
        k
        for k, edge in enumerate(system.edges)
        if edge.exact_moves and (edge.source == state or (entering and edge.target == state))
    ]


def probability_after_moves(
    system: System,
    state: int,
    probs: Mapping[int, Formula],
    before: Formula,
    arriving: Callable[[int, Formula], Formula],
) -> Formula:
    """(1 - sum over k of q_jk) p_j + sum over i of q_ij p_i, for `shares` q by edge."""
    summands = [arriving(k, prob) for k, prob in probs.items() if system.edges[k].target == state]
    return total((1, summand) for summand in [_staying(system, state, probs, before), *summands])


def expected_value_after_moves(
    system: System,
    state: int,
    probs: Mapping[int, Formula],
    stay: Formula,
    value_on_move: Callable[[int], Formula],
) -> Formula:
    """(1 - sum over j of q_ij) `stay` + sum over j of q_ij (what a `move` along that edge gives)"""
    summands = [times(prob, value_on_move(k)) for k, prob in probs.items()]
    return total((1, summand) for summand in [_staying(system, state, probs, stay), *summands])


def _staying(system: System, state: int, probs: Mapping[int, Formula], factor: Formula) -> Formula:
    leaving = [(-1, prob) for k, prob in probs.items() if system.edges[k].source == state]
    return times(total([(1, ONE), *leaving]), factor) if leaving else factor
