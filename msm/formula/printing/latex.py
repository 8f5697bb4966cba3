"""Print a formula as LaTeX that needs only amsmath. Widths are in ems."""

from __future__ import annotations

import re
from collections.abc import Container

from msm.formula.parse import PRECEDENCE
from msm.formula.printing.latex_escape import GREEK, escape
from msm.formula.printing.line_breaks import NEVER, Piece, break_lines, joined, nested, width_of
from msm.formula.printing.text import ATOM, Printed, Printer, Symbol
from msm.formula.syntax import Formula

# A fraction, a root, an exponent or a subscript cannot break, so a wider one is set another way.
_MAX_UNBROKEN_WIDTH = 16

_SIGNS = {
    **{sign: (f" {sign} ", 1.35) for sign in "+-<>="},
    **{word: (rf" \text{{ {word} }} ", 2.4) for word in ("if", "else", "and", "or")},
    **{sign: (sign, 0.4) for sign in "()/"},
    "*": (r" \cdot ", 0.75),
    "<=": (r" \le ", 1.35),
    ">=": (r" \ge ", 1.35),
    "==": (" = ", 1.35),
    "!=": (r" \ne ", 1.35),
    "->": (r" \to ", 1.6),
    "not": (r"\text{not }", 1.8),
    "neg": ("-", 0.8),
    ",": (", ", 0.45),
}
_DELIMITERS = {
    "abs": (r"\lvert ", r"\rvert "),
    "floor": (r"\lfloor ", r"\rfloor "),
    "ceil": (r"\lceil ", r"\rceil "),
}
_NUMBER = re.compile(r"(-?)([0-9_.]+)(?:[eE]([-+]?)0*([0-9]+))? ?(.*)")


def as_latex(formula: Formula, known: Container[str] = ()) -> str:
    """Return the LaTeX of a formula, for use in mathematics mode.

    >>> from msm.formula.parse import parse
    >>> print(as_latex(parse("4e-4 + mu_x / 2")))
    4 \\times 10^{-4} + \\frac{\\mu_{x}}{2}
    """
    return joined(LatexPrinter(known).formula(formula).pieces)


class LatexPrinter(Printer):
    """Prints LaTeX. Set `unicode` if the renderer has every character, as MathJax and KaTeX do."""

    def __init__(self, known: Container[str] = (), unicode: bool = False) -> None:
        super().__init__(known)
        self.unicode = unicode

    def run(self, text: str, cost: int = NEVER) -> Piece:
        """Return text as one escaped piece."""
        return Piece(*escape(text, self.unicode), cost)

    def words(self, text: str) -> list[Piece]:
        """Print any text, and allow a break at each character that is not ASCII."""
        if text.isascii():
            return super().words(text)
        # One character may print as an eight-character code, so each may have to start a line.
        pieces = Printer().words(text)
        return [
            self.run(character, 100 if k else piece.cost)
            for piece in pieces
            for k, character in enumerate(re.findall(r"[ -~]+|.[\u0300-\u036f]*", piece.source))
        ]

    def sign(self, sign: str) -> list[Piece]:
        """Print an operator or a punctuation mark."""
        return [Piece(*_SIGNS[sign])]

    def number(self, spelling: str) -> Printed:
        """Print a number, with any exponent as a power of ten."""
        match = _NUMBER.fullmatch(spelling)
        assert match
        minus, digits, direction, exponent, unit = match.groups()
        source = minus + digits.replace("_", r"\,")
        width, precedence = 0.5 * len(spelling) + 0.4, PRECEDENCE["neg"] if minus else ATOM
        if exponent:
            source += rf" \times 10^{{{direction.strip('+')}{exponent}}}"
            width, precedence = width + 1.5, PRECEDENCE["*"]
        if unit:
            source += r"\%" if unit == "%" else rf"\text{{ {unit}}}"
            precedence = min(precedence, PRECEDENCE["^"])
        return Printed([Piece(source, width)], precedence)

    def name(self, name: str) -> list[Piece]:
        """Print a name such as `x` or `mu_x` as a symbol, and any other as text."""
        stem, underscore, suffix = name.partition("_")
        is_letter = stem in GREEK or re.fullmatch("[A-Za-z]", stem)
        if not is_letter or (underscore and not re.fullmatch("[A-Za-z0-9]{1,3}", suffix)):
            return self.words(name)
        source = "\\" * (stem in GREEK) + stem + (f"_{{{suffix}}}" if suffix else "")
        return [Piece(source, 0.85 + 0.55 * len(suffix))]

    def symbol(self, symbol: Symbol, args: list[Printed]) -> list[Piece]:
        """Print a symbol of an equation, and stack subscripts that are too wide."""
        pieces = self.name(symbol.function)
        if symbol.derivative:
            pieces = [Piece(rf"\frac{{d}}{{d{symbol.derivative}}}", 1.2), *pieces]
        if symbol.subscripts:
            words = self.words(", ".join(symbol.subscripts))
            lines = break_lines(words, _MAX_UNBROKEN_WIDTH)
            below = lines[0] if len(lines) == 1 else r"\substack{" + r" \\ ".join(lines) + "}"
            pieces.append(Piece(f"_{{{below}}}", 0.8 * min(width_of(words), _MAX_UNBROKEN_WIDTH)))
        side = [Piece(f"{{{symbol.side}}}", 0.8)] if symbol.side else []
        if args:
            pieces += self.sign("(") + self.listed(args) + side + self.sign(")")
        return [Piece(joined(pieces), width_of(pieces))]

    def call(self, function: str, args: list[Printed]) -> Printed:
        """Print a call, in the usual notation for `abs`, `floor`, `ceil` and `sqrt`."""
        args = [self._as_number(arg) for arg in args]
        inside = self.listed(args)
        if function in _DELIMITERS and len(args) == 1:
            left, right = _DELIMITERS[function]
            return Printed([Piece(left, 0.45), *inside, Piece(right, 0.45)])
        if function == "sqrt" and len(args) == 1 and width_of(inside) <= _MAX_UNBROKEN_WIDTH:
            return Printed([Piece(rf"\sqrt{{{joined(inside)}}}", width_of(inside) + 1)])
        name = self.name(function)
        if function in ("exp", "log", "min", "max"):
            name = [Piece("\\" + function, 2)]
        return Printed(name + self.sign("(") + inside + self.sign(")"))

    def operation(self, operator: str, args: list[Printed]) -> Printed:
        """Print an operation, with fractions and exponents where they are narrow enough."""
        if operator not in ("+", "-", "*", "/", "^", "neg"):
            return super().operation(operator, args)
        args = [self._as_number(arg) for arg in args]
        first, last = args[0], args[-1]
        widest = max(width_of(arg.pieces) for arg in args)
        if operator == "^":
            if width_of(last.pieces) > _MAX_UNBROKEN_WIDTH:
                return self.call("power", args)
            power = Piece(f"^{{{joined(last.pieces)}}}", 0.8 * width_of(last.pieces))
            *base, tail = self.bracketed(first, ATOM)
            raised = Piece(tail.source + power.source, tail.width + power.width, tail.cost)
            return Printed([*base, raised], PRECEDENCE["^"])
        if operator == "/" and widest <= _MAX_UNBROKEN_WIDTH and not any(map(_has_fraction, args)):
            source = rf"\frac{{{joined(first.pieces)}}}{{{joined(last.pieces)}}}"
            return Printed([Piece(source, widest + 0.3)], PRECEDENCE["^"])
        if last.pieces[0].source.startswith("-"):  # two signs never meet
            args[-1] = Printed(self.bracketed(last, ATOM))
        elif operator in ("*", "neg") and len(last.pieces) == 1:  # 4 x 10^-4 is one factor
            args[-1] = Printed(last.pieces)
        return super().operation(operator, args)

    def value(self, part: Printed) -> list[Piece]:
        """Print `part` where it stands for a number, as after an equals sign."""
        return self._as_number(part).pieces

    def _as_number(self, part: Printed) -> Printed:
        """Write a comparison that is used as 1 or 0 as an indicator function."""
        if not part.is_test:
            return part
        return Printed([Piece(r"\mathbf{1}[", 0.9), *nested(part.pieces), Piece("]", 0.3)])


def _has_fraction(part: Printed) -> bool:
    return any(r"\frac" in piece.source for piece in part.pieces)
