"""An edge's intensity, probabilities and lump sums, as equations show them."""

from __future__ import annotations

from collections.abc import Iterable

from msm.engine.stepper import INSTANT
from msm.engine.system import Chance, Edge, Flow
from msm.formula.tree import Call, Formula, Name, Number
from msm.model.keys import PERIODS
from msm.render.algebra import ZERO, Signed, T, operation, symbol, times, total, window
from msm.render.dates import listed, regular, step
from msm.render.interest import discount
from msm.render.notation import Notation
from msm.render.statements import Phrase, spelling
from msm.render.written import Written


def ends_of(notation: Notation, edge: Edge) -> tuple[str, str]:
    return notation.states[edge.source], notation.states[edge.target]


def summed_intensities(written: Written, edge: Edge) -> Formula:
    return total((1, written(each)) for each in edge.intensities)


def intensity(notation: Notation, edge: Edge, side: str = "") -> Formula:
    """The sum of an edge's intensities, at t or else on one `side` of it."""
    formula = summed_intensities(notation.written, edge)
    if isinstance(formula, Name | Number) and not side:
        return formula
    notation.define(symbol("mu", *ends_of(notation, edge)), formula)
    return symbol("mu", *ends_of(notation, edge), side=side)


def probability(notation: Notation, edge: Edge, number: int, at: Formula = T) -> Formula:
    """One of an edge's probabilities. A chain's is `at` the start of its period."""
    chance = edge.chances[number]
    formula = notation.written(chance.probability)
    is_level = notation.written.is_level(chance.probability.term)
    if is_level and isinstance(formula, Name | Number):
        return formula
    subscripts = [*ends_of(notation, edge), *[str(number + 1)] * (len(edge.chances) > 1)]
    remark: Phrase = ("read just before ", T)
    if chance.frequency:
        remark = ("read just after ", T, ", for the move at ", step(T, 1, chance.frequency))
    notation.define(symbol("q", *subscripts), formula, *(() if is_level else remark))
    return symbol("q", *subscripts, at=at)


def probabilities_due(
    notation: Notation, edges: Iterable[int]
) -> tuple[dict[int, Formula], Phrase]:
    """For one equation: the probability of a move at t by edge, and the dates if all share them."""
    every = notation.system.edges
    numbers = dict.fromkeys(spelling(_dates(notation, c)) for edge in every for c in edge.chances)
    due = [(k, n, chance) for k in edges for n, chance in enumerate(every[k].chances)]
    items = []
    for *_, chance in due:
        dates = _dates(notation, chance)
        items.append((symbol("when", str([*numbers].index(spelling(dates)) + 1)), dates))
    factors, remark = notation.when_due(items)
    terms: dict[int, list[Signed]] = {}
    for (k, n, chance), factor in zip(due, factors, strict=True):
        read = step(T, -1, chance.frequency) if chance.frequency else T
        terms.setdefault(k, []).append((1, times(probability(notation, every[k], n, read), factor)))
    return {k: total(own) for k, own in terms.items()}, remark


def _dates(notation: Notation, chance: Chance) -> Phrase:
    if chance.frequency:
        return regular(None, 1, chance.frequency)
    after_issue = all((notation.written.value(date.term) or 0) > INSTANT for date in chance.at)
    bound = None if after_issue else operation(">", T, ZERO)
    return listed(chance.at, [bound], notation.written)


def lump_sums(notation: Notation, k: int) -> list[Signed]:
    """What is charged for a move along an edge at t."""
    target, written = notation.system.edges[k].target, notation.written
    return [
        (
            flow.sign,
            times(written(flow.size), _delay(notation, flow, target), is_open(written, flow)),
        )
        for flow in notation.system.flows
        if k in flow.edges
    ]


def is_open(written: Written, flow: Flow) -> Formula | None:
    """Whether t is in the window of a flow that has no dates."""
    start, end = map(written.optional, (flow.start, flow.end))
    return window(start, end, closed_at_end=bool(flow.edges))


def _delay(notation: Notation, flow: Flow, entered: int) -> Formula | None:
    """The value, at the time of a move, of 1 that is paid when the flow says."""
    if flow.paid == "immediately":
        return None
    date: Formula = Call("ceil", (T,))
    if flow.paid == "mid-year":
        date = operation("-", date, 0.5)
    elif (periods := PERIODS[flow.paid.removeprefix("end of ")]) > 1:
        date = operation("/", Call("ceil", (operation("*", periods, T),)), periods)
    return discount(notation, entered, date, operation("-", date, T))
