"""Print a formula as text that parses back to the same formula, with the fewest brackets."""

from __future__ import annotations

import re
from collections.abc import Container, Sequence
from dataclasses import dataclass

from msm.formula.callables import PythonFunction, label
from msm.formula.parse import COMPARISONS, PRECEDENCE
from msm.formula.printing.line_breaks import NEVER, Piece, joined, nested, with_break_before
from msm.formula.syntax import Call, Formula, Name, Number, Operation, Python, Text, leaves_first

ATOM = 10


@dataclass(frozen=True, eq=False)
class Symbol(Call):
    """A function in an equation, such as V[sick](t+). It is printed, and never parsed."""

    subscripts: tuple[str, ...] = ()
    side: str = ""  # "-" or "+": the limit from that side
    derivative: str = ""  # the variable by which it is differentiated


@dataclass(frozen=True)
class Printed:
    """A printed formula, its outermost operator's precedence, and whether it is true or false."""

    pieces: list[Piece]
    precedence: int = ATOM
    is_test: bool = False


def as_text(formula: Formula, known: Container[str] = ()) -> str:
    """Return the text of a formula. `known` decides which names a callable is passed.

    >>> from msm.formula.parse import parse
    >>> as_text(parse("((5%*P))+(a-(b-c))**2"))
    '5% * P + (a - (b - c))^2'
    """
    return joined(Printer(known).formula(formula).pieces)


def as_call(formula: Python, known: Container[str]) -> Call:
    """Return a callable as a call of its name on the model names that it is passed."""
    names = PythonFunction(formula.function, known).names
    return Call(label(formula.function), tuple(map(Name, names)))


def escape_unprintable(text: str) -> str:
    """Return text with each unprintable character replaced by its escape sequence."""
    return "".join(c if c.isprintable() or c == "\xa0" else ascii(c)[1:-1] for c in text)


class Printer:
    """Prints plain text. A subclass for another notation overrides how each node is printed."""

    def __init__(self, known: Container[str] = ()) -> None:
        self.known = known

    def formula(self, formula: Formula) -> Printed:
        """Print a whole formula."""
        done: dict[Formula, Printed] = {}
        for node in leaves_first([formula]):
            args = [done[arg] for arg in getattr(node, "args", ())]
            if isinstance(node, Number):
                done[node] = self.number(" ".join(node.text.split()))
            elif isinstance(node, Text):
                quote = "'" if '"' in node.value else '"'
                done[node] = Printed(self.words(quote + node.value + quote))
            elif isinstance(node, Name):
                done[node] = Printed(self.name(node.name))
            elif isinstance(node, Python):
                done[node] = self.formula(as_call(node, self.known))
            elif isinstance(node, Symbol):
                done[node] = Printed(self.symbol(node, args))
            elif isinstance(node, Call):
                done[node] = self.call(node.function, args)
            elif link := _last_comparison(node, args[0]):
                last = self.bracketed(done[link.args[1]], PRECEDENCE["<"] + 1)
                pieces = args[0].pieces + self.infix(link.operator) + last
                done[node] = Printed(pieces, PRECEDENCE["<"], is_test=True)
            else:
                done[node] = self.operation(node.operator, args)
        return done[formula]

    def operation(self, operator: str, args: list[Printed]) -> Printed:
        """Print an operator with its operands, in brackets where precedence needs them."""
        precedence = PRECEDENCE[operator]
        is_test = operator in ("and", "or", "not", *COMPARISONS)
        if operator == "if":
            test, then, otherwise = args
            pieces = self.bracketed(then, precedence + 1) + self.infix("if", precedence + 1)
            pieces += self.bracketed(test, precedence + 1) + self.infix("else", precedence)
            return Printed(pieces + otherwise.pieces, precedence)
        if len(args) == 1:
            return Printed(
                self.sign(operator) + self.bracketed(args[0], precedence), precedence, is_test
            )
        left = self.bracketed(args[0], precedence + (operator in ("^", *COMPARISONS)))
        right = self.bracketed(args[1], PRECEDENCE["neg"] if operator == "^" else precedence + 1)
        # A factor stays with the bracket that it multiplies, which breaks inside instead.
        cost = precedence + 10 * (
            args[0].precedence >= precedence >= PRECEDENCE["*"] > args[1].precedence
        )
        return Printed(left + self.infix(operator, cost) + right, precedence, is_test)

    def bracketed(self, part: Printed, precedence: int) -> list[Piece]:
        """Return the pieces of `part`, in brackets if its precedence is below `precedence`."""
        if part.precedence >= precedence:
            return part.pieces
        return self.sign("(") + nested(part.pieces) + self.sign(")")

    def value(self, part: Printed) -> list[Piece]:
        """Print `part` where it stands for a number, as after an equals sign."""
        return self.bracketed(part, ATOM if part.is_test else 0)

    def infix(self, operator: str, cost: int | None = None) -> list[Piece]:
        """Print a binary operator, with a line break allowed before it."""
        return with_break_before(
            self.sign(operator), PRECEDENCE[operator] if cost is None else cost
        )

    def listed(self, args: Sequence[Printed]) -> list[Piece]:
        """Print arguments with commas between them."""
        pieces: list[Piece] = []
        for arg in args:
            pieces += self.sign(",") + with_break_before(arg.pieces, 0) if pieces else arg.pieces
        return nested(pieces)

    def call(self, function: str, args: list[Printed]) -> Printed:
        """Print a function call."""
        return Printed(self.name(function) + self.sign("(") + self.listed(args) + self.sign(")"))

    def words(self, text: str) -> list[Piece]:
        """Print any text. Lines break between words, and as a last resort within a long one."""
        return [
            self.run(run, NEVER if k == 0 else 12 if run[0] == " " else 100)
            for k, run in enumerate(re.findall(r" ?[^ ]{1,16}| ", escape_unprintable(text)))
        ]

    def run(self, text: str, cost: int = NEVER) -> Piece:
        """Return text as one piece that is never split."""
        return Piece(text, len(text), cost)

    def sign(self, sign: str) -> list[Piece]:
        """Print an operator or a punctuation mark."""
        tight = {"neg": "-", "not": "not ", "^": "^", "(": "(", ")": ")", ",": ", "}
        return [self.run(tight.get(sign, f" {sign} "))]

    def number(self, spelling: str) -> Printed:
        """Print a number as it was typed."""
        return Printed([self.run(spelling)], PRECEDENCE["neg"] if spelling[0] == "-" else ATOM)

    def name(self, name: str) -> list[Piece]:
        """Print the name of a variable or a function."""
        return self.words(name)

    def symbol(self, symbol: Symbol, args: list[Printed]) -> list[Piece]:
        """Print a symbol of an equation, such as d/dt V[sick](t)."""
        derivative = f"d/d{symbol.derivative} " if symbol.derivative else ""
        subscripts = (
            f"[{escape_unprintable(', '.join(symbol.subscripts))}]" if symbol.subscripts else ""
        )
        given = f"({joined(self.listed(args))}{symbol.side})" if args else ""
        return [self.run(derivative + symbol.function + subscripts + given)]


def _last_comparison(node: Operation, first: Printed) -> Operation | None:
    """Return the last comparison if `node` is a chain such as `10 <= t < 20`, or else None."""
    if node.operator != "and" or first.precedence != PRECEDENCE["<"]:
        return None
    before, link = node.args
    if isinstance(before, Operation) and before.operator == "and":
        before = before.args[1]
    if not (isinstance(before, Operation) and isinstance(link, Operation)):
        return None
    return link if link.operator in COMPARISONS and link.args[0] is before.args[1] else None
