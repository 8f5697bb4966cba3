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
    Signed,
    T,
    operation,
    symbol,
    times,
    total,
    window,
)
from msm.render.equations.dates import listed, regular, step
from msm.render.equations.interest import discount
from msm.render.equations.notation import Notation
from msm.render.equations.statements import Phrase, spelling
from msm.render.written import Written


def ends_of(notation: Notation, edge: Edge) -> tuple[str, str]:
    return notation.states[edge.source], notation.states[edge.target]


def summed_intensities(written: Written, edge: Edge) -> Formula:
    return total((1, written(each)) for each in edge.intensities)


def intensity(notation: Notation, edge: Edge, side: str = "") -> Formula:
    """The sum of an edge's intensities, at t or else on one `side` of it."""
    formula = summed_intensities(notation.written, edge)
    if side or not isinstance(formula, Name | Number):
        ends, z = _model_ends(notation, edge), _duration_in(notation, *edge.intensities)
        notation.define(symbol("mu", *ends, z=z), formula)
        formula = symbol("mu", *ends, z=z, side=side)
    return times(formula, notation.written.optional(edge.only_if))


def probability(notation: Notation, edge: Edge, number: int, earlier: int | None = None) -> Formula:
    """One of an edge's probabilities: at t, or a period before if there are `earlier` in a year."""
    chance = edge.exact_moves[number]
    formula = notation.written(chance.probability)
    is_level = notation.written.is_level(chance.probability.expr)
    if is_level and isinstance(formula, Name | Number):
        return formula
    subscripts = [*_model_ends(notation, edge), *[str(number + 1)] * (len(edge.exact_moves) > 1)]
    remark: Phrase = ("read just before ", T)
    if chance.schedule.frequency:
        remark = (
            "read just after ",
            T,
            ", for the move at ",
            step(T, 1, chance.schedule.frequency),
        )
    z = _duration_in(notation, chance.probability)
    notation.define(symbol("q", *subscripts, z=z), formula, *(() if is_level else remark))
    if z and earlier:
        z = (
            step(z, -1, earlier)
            if chance.schedule.from_entry
            else Call("max", (step(z, -1, earlier), ZERO))
        )
    return symbol("q", *subscripts, at=step(T, -1, earlier) if earlier else T, z=z)


def probability_of_move(notation: Notation, edge: Edge, number: int) -> Formula:
    """For a move at t. A chain's is read at the start of its period."""
    chance = probability(notation, edge, number, edge.exact_moves[number].schedule.frequency)
    if not edge.only_if:
        return chance
    # Its comparisons are strict, so the side on which it is read matters.
    name = symbol("leads", *ends_of(notation, edge), z=_duration_in(notation, edge.only_if))
    return times(
        chance, notation.define(name, notation.written(edge.only_if), "read just before ", T)
    )


def probabilities_due(
    notation: Notation, edges: Iterable[int], from_issue_only: Container[int] = ()
) -> tuple[dict[int, Formula], Phrase]:
    """For one equation: the probability of a move at t by edge, and the dates if all share them."""
    every = notation.system.edges
    numbers = dict.fromkeys(
        spelling(chance_dates(notation, chance)) for edge in every for chance in edge.exact_moves
    )
    due = [
        (k, n, chance)
        for k in edges
        for n, chance in enumerate(every[k].exact_moves)
        if not (chance.schedule.from_entry and k in from_issue_only)
    ]
    items = []
    for *_, chance in due:
        dates = chance_dates(notation, chance)
        number = str([*numbers].index(spelling(dates)) + 1)
        items.append(
            (symbol("when", number, at=notation.z if chance.schedule.from_entry else T), dates)
        )
    factors, remark = notation.when_due(items)
    terms: dict[int, list[Signed]] = {}
    for (k, n, _), factor in zip(due, factors, strict=True):
        share = times(probability_of_move(notation, every[k], n), factor)
        terms.setdefault(k, []).append((1, share))
    return {k: total(own) for k, own in terms.items()}, remark


def chance_dates(notation: Notation, chance: ExactTimeMove) -> Phrase:
    clock = notation.z if chance.schedule.from_entry else T
    if chance.schedule.frequency:
        return regular(None, 1, chance.schedule.frequency, clock=clock)
    after_issue = all(
        (notation.written.value(date.expr) or 0) > INSTANT for date in chance.schedule.at
    )
    bound = None if after_issue else operation(">", clock, ZERO)
    return listed(chance.schedule.at, [bound], notation.written, clock)


def _model_ends(notation: Notation, edge: Edge) -> tuple[str, str]:
    """The copies of a state share its rates."""
    return notation.original(edge.source), notation.original(edge.target)


def _duration_in(notation: Notation, *rates: Quantity) -> Formula | None:
    return notation.z if any("duration" in rate.expr.variables for rate in rates) else None


def lump_sums(notation: Notation, k: int) -> list[Signed]:
    """What is charged for a move along an edge at t."""
    target, written = notation.system.edges[k].target, notation.written
    return [
        (
            flow.sign,
            times(written(flow.size), _delay(notation, flow, target), *is_open(notation, flow)),
        )
        for flow in notation.system.flows
        if k in flow.edges
    ]


def is_open(notation: Notation, flow: Flow) -> list[Formula | None]:
    """Whether the clocks are in the windows of a flow that has no dates."""
    start, end = notation.written.bounds(flow.window("t"))
    return [window(start, end, bool(flow.edges)), *stay_bounds(notation, flow, bool(flow.edges))]


def stay_bounds(notation: Notation, flow: Flow, closed_at_end: bool) -> list[Formula]:
    """A flow's window in duration, and the time by which the stay must have begun."""
    opens, closes = notation.written.bounds(flow.window("duration"))
    _, latest = notation.written.bounds(flow.window("entry"))
    if flow.schedule and flow.from_entry and flow.schedule.frequency:  # its dates start there
        opens = None
    elif closes and closed_at_end:
        opens = opens or ZERO
    begun = latest and operation("<=", operation("-", T, notation.z), latest)
    return [*filter(None, [window(opens, closes, closed_at_end, notation.z), begun])]


def _delay(notation: Notation, flow: Flow, entered: int) -> Formula | None:
    """The value, at the time of a move, of 1 that is paid when the flow says."""
    if flow.settlement.is_immediate:
        return None
    date = flow.settlement.date.formula
    return discount(notation, entered, date, operation("-", date, T))


def chance_edges(system: System, state: int, entering: bool = False) -> list[int]:
    """The edges with probabilities that leave a state, and with `entering` those that enter it."""
    return [
        k
        for k, edge in enumerate(system.edges)
        if edge.exact_moves and (edge.source == state or (entering and edge.target == state))
    ]


def after_moves(
    system: System,
    state: int,
    shares: Mapping[int, Formula],
    before: Formula,
    arriving: Callable[[int, Formula], Formula],
) -> Formula:
    """(1 - sum over k of q_jk) p_j + sum over i of q_ij p_i, for `shares` q by edge."""
    terms = [arriving(k, share) for k, share in shares.items() if system.edges[k].target == state]
    return total((1, term) for term in [_staying(system, state, shares, before), *terms])


def expected_value(
    system: System,
    state: int,
    shares: Mapping[int, Formula],
    stay: Formula,
    move: Callable[[int], Formula],
) -> Formula:
    """(1 - sum over j of q_ij) `stay` + sum over j of q_ij (what a `move` along that edge gives)"""
    terms = [times(share, move(k)) for k, share in shares.items()]
    return total((1, term) for term in [_staying(system, state, shares, stay), *terms])


def _staying(system: System, state: int, shares: Mapping[int, Formula], what: Formula) -> Formula:
    leaving = [(-1, share) for k, share in shares.items() if system.edges[k].source == state]
    return times(total([(1, ONE), *leaving]), what) if leaving else what
