"""Describe cash flows and assumptions in an actuary's words, for a diagram's labels and notes."""

from __future__ import annotations

from collections.abc import Iterator

from msm.engine.cashflows.flow import Flow
from msm.engine.system import ExactTimeMove, System, source_states
from msm.formula.printing.line_breaks import Piece, with_break_before
from msm.formula.printing.text import Printed, Printer
from msm.formula.syntax import Formula, Name, Number
from msm.model.quantities import rates_of_interest
from msm.render.display import FormulaDisplay
from msm.render.equations.algebra import Phrase
from msm.render.equations.approximations import METHODS
from msm.render.equations.interest import curve_points
from msm.render.tables import describe_source, summarise_table, tables_used
from msm.schema.keys import CashFlow, Rate
from msm.schema.values import PERIODS

_PERIOD = {count: period for period, count in PERIODS.items()}
_MAX_DATES = 6
_CHARACTERS = {0.42: "fijlrtI .,:;!'|()[]/\\-", 0.84: "wDGHNOQUC&+=<>^~#×−", 1.0: "mMW%@"}
_WIDTHS = {c: width for width, characters in _CHARACTERS.items() for c in characters}


class CaptionPrinter(Printer):
    """A printer of captions, measured in ems of the widest fallback fonts, such as Verdana."""

    def run(self, text: str, cost: int = Piece.cost) -> Piece:
        """Return unbreakable text with its estimated width."""
        return Piece(text, text_width(text), cost)

    def sign(self, sign: str) -> list[Piece]:
        """Print an operator, with its mathematical symbol if it has one."""
        typeset = {"*": "×", "-": "−", "<=": "≤", ">=": "≥", "!=": "≠", "==": "="}
        return super().sign(typeset.get(sign, sign))

    def number(self, spelling: str) -> Printed:
        """Print a number, with thousands separators if it is a long integer."""
        if spelling.isdigit() and len(spelling) > 4:  # four digits may be a year
            spelling = f"{int(spelling):,}"
        return super().number(spelling)

    def phrases(self, *phrases: Phrase) -> list[Piece]:
        """Join phrases with commas, which are the preferred places for line breaks."""
        pieces: list[Piece] = []
        for phrase in phrases:
            phrase_pieces: list[Piece] = []
            for part in phrase:
                phrase_pieces += (
                    self.words(part) if isinstance(part, str) else self.value(self.formula(part))
                )
                phrase_pieces = _breakable_at_spaces(phrase_pieces)
            pieces += (
                self.sign(",") + with_break_before(phrase_pieces, 0) if pieces else phrase_pieces
            )
        return pieces


def _breakable_at_spaces(pieces: list[Piece]) -> list[Piece]:
    spaced = [False] + [piece.source.endswith(" ") for piece in pieces]
    return [
        Piece(piece.source, piece.width, min(piece.cost, 30))
        if after_space or piece.source.startswith(" ")
        else piece
        for piece, after_space in zip(pieces, spaced, strict=False)
    ]


def text_width(text: str) -> float:
    """Estimate the width of text in ems."""
    return sum(
        _WIDTHS.get(c, 1.05 if ord(c) > 0x24F else 0.72 if c.isupper() else 0.63) for c in text
    )


def describe_flow(flow: Flow, system: System, display: FormulaDisplay) -> list[Phrase]:
    """Describe a cash flow, such as `premium: P a year, monthly in advance, until t = 15`."""
    type_is_evident = flow.type in flow.name.lower() or flow.type == "benefit"
    name = flow.name if type_is_evident else f"{flow.name} ({flow.type})"
    size: Phrase = (
        f"{name} adds " if _is_addition(flow, system) else f"{name}: ",
        display(flow.size),
    )
    timing = "in arrears" if flow.in_arrears else "in advance"
    phrases: list[Phrase]
    if flow.edges:
        phrases = (
            [size]
            if flow.settlement.is_immediate
            else [size, (f"paid at {flow.settlement.words}",)]
        )
    elif (schedule := flow.schedule) is None:
        phrases = [(*size, " a year"), ("continuously",)]
    elif schedule.frequency is None:
        phrases = _describe_dates(
            size, [display(date) for date in schedule.at], schedule.from_entry
        )
        if schedule.in_arrears != (flow.type == "benefit"):
            phrases.append((timing,))
    elif flow.per_year and schedule.frequency > 1:
        phrases = [(*size, " a year"), (f"{_PERIOD[schedule.frequency]}ly {timing}",)]
    else:
        phrases = [(*size, f" a {_PERIOD[schedule.frequency]}"), (timing,)]
    phrases += describe_duration_window(flow, display)
    start, end = display.bounds(flow.window("t"))
    if start and end:
        phrases.append(("from t = ", start, " to ", end))
    elif bound := start or end:
        phrases.append(("from t = " if start else "until t = ", bound))
    phrases += describe_history(flow, system, display)
    if flow.pro_rata:
        phrases.append(("pro rata",))
    if flow.approximation:
        phrases.append((f"valued by {METHODS[flow.approximation]}",))
    return phrases


def _is_addition(flow: Flow, system: System) -> bool:
    return any(flow is other for each in system.accumulators for other in each.additions)


def keys_of(flow: Flow, system: System) -> CashFlow:
    """Return the keys with which a cash flow, or an addition to an accumulator, was written."""
    for each in system.accumulators:
        written = system.model.accumulators[each.name].additions
        for addition, keys in zip(each.additions, written, strict=True):
            if addition is flow:
                return keys
    return system.model.cashflows[flow.name]


def describe_accumulators(
    system: System, display: FormulaDisplay, state: int | None = None, edge: int | None = None
) -> Iterator[list[Phrase]]:
    """Describe what is added to each accumulator, and its reset, in a state or on an edge."""
    for each in system.accumulators:
        for flow in each.additions:
            if state in flow.states or edge in flow.edges:
                yield describe_flow(flow, system, display)
        if edge in each.reset_edges:
            yield [(f"{each.name} returns to 0",)]
        if each.reset_after and state in each.reset_states:
            yield [(f"{each.name} returns to 0 after ", *in_years(display(each.reset_after)))]


def describe_exact_move(move: ExactTimeMove, display: FormulaDisplay) -> list[Phrase]:
    """Describe a transition at exact times, such as `probability 0.3, at t = 5`."""
    size: Phrase = ("probability ", display(move.probability))
    if move.schedule.frequency:
        phrases = [size, (f"at each {_PERIOD[move.schedule.frequency]}'s end",)]
        phrases += [("counted from entry",)] * move.schedule.from_entry
        is_level = display.is_level(move.probability.expr)
        return phrases if is_level else [*phrases, ("as read at its start",)]
    phrases = [
        size,
        *_describe_dates(
            (), [display(date) for date in move.schedule.at], move.schedule.from_entry
        ),
    ]
    if any(
        (when := display.level_value(date.expr)) is not None and when <= 0
        for date in move.schedule.at
    ):
        phrases.append(("only if after issue",))
    return phrases


def _describe_dates(size: Phrase, dates: list[Formula], from_entry: bool) -> list[Phrase]:
    """Follow `size` with a list of dates, abridged if it is long."""
    first, *others = dates
    at = " at" if size else "at"
    if not others and isinstance(first, Number) and first.value == 0:
        return [(*size, f"{at} entry" if from_entry else f"{at} issue")]
    if not others and from_entry:
        return [(*size, f"{at} ", *in_years(first), " from entry")]
    if not others and isinstance(first, Name) and first.name == "term":
        return [(*size, f"{at} the term")]
    clock = "duration" if from_entry else "t"
    phrases: list[Phrase] = [(*size, f"{at} {clock} = ", first), *[(date,) for date in others]]
    if len(dates) > _MAX_DATES:
        return [*phrases[:3], ("...",), (dates[-1], f" ({len(dates)} dates)")]
    return phrases


def describe_assumptions(system: System, display: FormulaDisplay) -> list[list[Phrase]]:
    """Return a paragraph for each definition and table, then the policy, term and interest."""
    paragraphs: list[list[Phrase]] = [
        [(f"{name} = ", formula)] for name, formula in display.definitions().items()
    ]
    paragraphs += [[(f"{name} {words}",)] for name, words in display.value_meanings().items()]
    paragraphs += [summarise_table(display, name) for name in tables_used(display)]
    facts: list[Phrase] = [(f"{name} = ", value) for name, value in display.fields().items()]
    if system.scope.for_life:
        facts.append(("term = life",))
    rates = [
        _describe_rate(state, rate, display)
        for state, (rate, _) in rates_of_interest(system.model).items()
    ]
    if len(rates) == 1 and len(rates[0]) == 1:
        facts += rates.pop()
    paragraphs += filter(None, [facts, *rates])
    if system.scope.unknown:
        paragraphs.append([(f"{system.scope.unknown} is set by the equivalence principle",)])
    return paragraphs


def _describe_rate(state: str | None, rate: Rate, display: FormulaDisplay) -> list[Phrase]:
    """Describe the interest rate of a state, or the model's rate if `state` is None."""
    name = "force of interest" if rate.form == "force" else "interest"
    name += " = " if state is None else f" in {state} = "
    if rate.form not in ("spot", "forward"):
        converted = f" convertible {rate.every}ly" if rate.every else ""
        return [(name, display(display.scope.quantities["interest", state]), converted)]
    from_valuation = rate.origin == "valuation"
    name += f"{rate.form} rates{' at the valuation' * from_valuation}"
    if not isinstance(curve := getattr(rate, rate.form), dict):
        return [(f"{name} from {describe_source(curve)}",)]
    until = " to term " if from_valuation else " to t = "
    first, *others = [(i, until, n) for n, i in curve_points(display, state, rate)]
    return [(f"{name} ", *first), *others]


def describe_duration_window(flow: Flow, display: FormulaDisplay) -> Iterator[Phrase]:
    """Describe a cash flow's limits in duration, such as `after 3 months, for up to 5 years`."""
    window, schedule = flow.window("duration"), flow.schedule
    if schedule and schedule.from_entry and schedule.frequency:
        yield ("counted from the end of the wait" if schedule.origin else "counted from entry",)
    if window.opens:
        wait = in_years(display(window.opens))
        yield ("only after ", *wait, " in the state") if flow.edges else ("after ", *wait)
    if window.length:
        length = in_years(display(window.length))
        if not flow.edges:
            yield "for up to ", *length
        elif window.opens:
            yield "and within the next ", *length
        else:
            yield "only within ", *length, " of entry"


def describe_history(flow: Flow, system: System, display: FormulaDisplay) -> Iterator[Phrase]:
    """Describe how a cash flow depends on the life's history, such as `first stay only`."""
    if latest := flow.window("entry").closes:
        yield "if the stay began by t = ", display(latest)
    if flow.after:
        moves = " or ".join(keys_of(flow, system).after or ())
        yield (f"if the stay began with “{moves}”",)
    if flow.first:
        yield ("first time only" if flow.edges else "first stay only",)
    if flow.guarantee and (length := flow.guarantee[0].length):
        yield "guaranteed for ", *in_years(display(length))
    if flow.duration_kept_on is not None and flow.reads_duration:
        kept = [k for k in flow.duration_kept_on if not system.edges[k].event]
        if kept and (states := keys_of(flow, system).state):
            yield (f"timed from the start of “{' or '.join(states)}”",)
        elif kept:
            yield ("timed across the states that it is paid from",)
        elif any(
            e.keeps_duration and e.target in source_states(system, flow) for e in system.transitions
        ):
            yield ("timed from the last move",)


def in_years(formula: Formula) -> Phrase:
    """Add the unit to a bare number or a letter, but not to a word such as `elimination`."""
    if isinstance(formula, Number) and not formula.text[-1].isalpha():
        return formula, " year" if formula.value == 1 else " years"
    return (
        (formula, " years") if isinstance(formula, Name) and len(formula.name) == 1 else (formula,)
    )
