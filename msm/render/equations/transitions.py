"""Write the intensity, probabilities and lump sums of each transition."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping

from msm.engine.cashflows.flow import Flow
from msm.engine.system import Edge, ExactTimeMove, System
from msm.formula.syntax import Call, Formula, Name, Number
from msm.model.quantities import Quantity
from msm.numerics.step_control import INSTANT
from msm.render.display import FormulaDisplay
from msm.render.equations.algebra import (
    ONE,
    ZERO,
    Phrase,
    Summand,
    T,
    operation,
    phrase_text,
    symbol,
    times,
    total,
    window_test,
)
from msm.render.equations.interest import discount
from msm.render.equations.notation import Notation
from msm.render.equations.schedules import listed_dates, offset_date, regular_dates


def state_names(notation: Notation, edge: Edge) -> tuple[str, ...]:
    """Return an edge's subscripts: its source and target, or an event with its state."""
    if edge.event:
        return (f"{edge.event} in {notation.states[edge.source]}",)
    return notation.states[edge.source], notation.states[edge.target]


def summed_intensities(display: FormulaDisplay, edge: Edge) -> Formula:
    """Return the sum of an edge's intensities, as the model writes them."""
    return total((1, display(each)) for each in edge.intensities)


def intensity(notation: Notation, edge: Edge, side: str = "") -> Formula:
    """Return an edge's total intensity at t, or on one `side` of t, as mu unless it is simple."""
    formula = summed_intensities(notation.display, edge)
    ends, z = _original_state_names(notation, edge), _duration_in(notation, *edge.intensities)
    if side or not isinstance(formula, Name | Number) or z not in (None, notation.z):
        totals = notation.totals_read(*edge.intensities)
        notation.define(symbol("mu", *ends, z=z and notation.z, totals=totals), formula)
        formula = symbol("mu", *ends, z=z, side=side, totals=totals)
    return times(formula, notation.display.optional(edge.only_if))


def probability(
    notation: Notation, edge: Edge, number: int, lag_frequency: int | None = None
) -> Formula:
    """Return the probability of an edge's exact-time move `number`, as q unless it is simple.

    It is read at t, or 1 / `lag_frequency` years before t if that is given.
    """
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
    z, totals = _duration_in(notation, move.probability), notation.totals_read(move.probability)
    notation.define(
        symbol("q", *subscripts, z=z and notation.z, totals=totals),
        formula,
        *(() if is_level else remark),
    )
    if z and lag_frequency:
        z = (
            offset_date(z, -1, lag_frequency)
            if move.schedule.from_entry
            else Call("max", (offset_date(z, -1, lag_frequency), ZERO))
        )
    durations = notation.scope.durations.values()
    return symbol(
        "q",
        *subscripts,
        at=offset_date(T, -1, lag_frequency) if lag_frequency else T,
        z=z,
        totals=[
            Call("max", (offset_date(x, -1, lag_frequency), ZERO))
            if lag_frequency and x.name in durations
            else x
            for x in totals
        ],
    )


def probability_of_move(notation: Notation, edge: Edge, number: int) -> Formula:
    """Return the probability of a move at t. A periodic one is read at the start of its period."""
    prob = probability(notation, edge, number, edge.exact_moves[number].schedule.frequency)
    if not edge.only_if:
        return prob
    # The comparisons in `only_if` are strict, so the side of t on which it is read matters.
    name = symbol("leads", *state_names(notation, edge), z=_duration_in(notation, edge.only_if))
    return times(
        prob, notation.define(name, notation.display(edge.only_if), "read just before ", T)
    )


def probabilities_due(
    notation: Notation, edges: Iterable[int], from_issue_only: Container[int] = ()
) -> tuple[dict[int, Formula], Phrase]:
    """Return the probability of a move at t by edge, and the moves' dates if all agree.

    For the edges in `from_issue_only`, moves on dates that count from entry are left out.
    """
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
            (symbol("when", number, at=notation.rates_z if move.schedule.from_entry else T), dates)
        )
    factors, remark = notation.date_indicators(items)
    summands: dict[int, list[Summand]] = {}
    for (k, n, _), factor in zip(due, factors, strict=True):
        prob = times(probability_of_move(notation, all_edges[k], n), factor)
        summands.setdefault(k, []).append((1, prob))
    return {k: total(row) for k, row in summands.items()}, remark


def exact_move_dates(notation: Notation, move: ExactTimeMove) -> Phrase:
    """Describe the dates on which an exact-time move can happen."""
    clock = notation.rates_z if move.schedule.from_entry else T
    if move.schedule.frequency:
        return regular_dates(None, 1, move.schedule.frequency, clock=clock)
    after_issue = all(
        (notation.display.level_value(date.expr) or 0) > INSTANT for date in move.schedule.at
    )
    bound = None if after_issue else operation(">", clock, ZERO)
    return listed_dates(move.schedule.at, [bound], notation.display, clock)


def _original_state_names(notation: Notation, edge: Edge) -> tuple[str, ...]:
    """Return the model's names for an edge's states, since copies share the original's rates."""
    if edge.event:
        return (edge.event,)
    return notation.original(edge.source), notation.original(edge.target)


def _duration_in(notation: Notation, *rates: Quantity) -> Formula | None:
    """Return the rates' duration if any of these reads it, or else None."""
    return notation.rates_z if any("duration" in rate.expr.variables for rate in rates) else None


def lump_sums(notation: Notation, k: int) -> list[Summand]:
    """Return the signed lump sums for a move along edge `k` at t, discounted if paid later."""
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


def totals_after(notation: Notation, k: int) -> dict[str, Formula]:
    """Return the new value of each accumulator that a move along edge `k` changes."""
    changed: dict[str, Formula] = {}
    for each in notation.system.accumulators:
        added = [
            (1, times(notation.display(flow.size), *window_factors(notation, flow)))
            for flow in each.additions
            if k in flow.edges
        ]
        if k in each.reset_edges:
            changed[each.name] = ZERO
        elif added:
            changed[each.name] = total([(1, Name(each.name)), *added])
    return changed


def moves_probability(notation: Notation, k: int) -> bool:
    """Return whether edge `k` is in the forward equations, as an event that only pays is not."""
    edge = notation.system.edges[k]
    return edge.source != edge.target or bool(notation.forward_totals and totals_after(notation, k))


def value_after(notation: Notation, k: int, letter: str = "V", side: str = "") -> Formula:
    """Return the symbol for the policy value just after a move along edge `k`."""
    edge, changed = notation.system.edges[k], totals_after(notation, k)
    z = None if edge.keeps_duration else ZERO
    return notation.value(edge.target, letter, z=z, changed=changed, side=side)


def window_factors(notation: Notation, flow: Flow) -> list[Formula | None]:
    """Return the tests that time and duration are within the windows of a flow with no dates."""
    start, end = notation.display.bounds(flow.window("t"))
    return [
        window_test(start, end, bool(flow.edges)),
        *stay_conditions(notation, flow, bool(flow.edges)),
    ]


def stay_conditions(notation: Notation, flow: Flow, closed_at_end: bool) -> list[Formula]:
    """Return the tests for a flow's window in duration, and for its latest time of entry."""
    opens, closes = notation.display.bounds(flow.window("duration"))
    _, latest = notation.display.bounds(flow.window("entry"))
    if flow.schedule and flow.from_entry and flow.schedule.frequency:  # its dates start there
        opens = None
    elif closes and closed_at_end:
        opens = opens or ZERO
    begun = latest and operation("<=", operation("-", T, notation.z), latest)
    return [*filter(None, [window_test(opens, closes, closed_at_end, notation.z), begun])]


def _settlement_discount(notation: Notation, flow: Flow, entered: int) -> Formula | None:
    """Return the discount factor from a move to its date of payment, or None if paid at once."""
    if flow.settlement.is_immediate:
        return None
    date = flow.settlement.date.formula
    return discount(notation, entered, date, operation("-", date, T))


def exact_move_edges(system: System, state: int, entering: bool = False) -> list[int]:
    """Return the edges with exact-time moves that leave a state, or also enter it if `entering`."""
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
    """Return (1 - sum over k of q_jk) p_j + sum over i of q_ij p_i for state j.

    `probs` has q by edge, `before` is p_j, and `arriving` gives q_ij p_i from an edge and its q.
    """
    summands = [arriving(k, prob) for k, prob in probs.items() if system.edges[k].target == state]
    return total((1, summand) for summand in [_staying(system, state, probs, before), *summands])


def expected_value_after_moves(
    system: System,
    state: int,
    probs: Mapping[int, Formula],
    stay: Formula,
    value_on_move: Callable[[int], Formula],
) -> Formula:
    """Return (1 - sum over j of q_ij) `stay` + sum over j of q_ij W_ij for state i.

    `probs` has q by edge, and `value_on_move` gives W_ij from an edge.
    """
    summands = [times(prob, value_on_move(k)) for k, prob in probs.items()]
    return total((1, summand) for summand in [_staying(system, state, probs, stay), *summands])


def _staying(system: System, state: int, probs: Mapping[int, Formula], factor: Formula) -> Formula:
    """Multiply `factor` by the probability of not leaving the state."""
    leaving = [(-1, prob) for k, prob in probs.items() if system.edges[k].source == state]
    return times(total([(1, ONE), *leaving]), factor) if leaving else factor
