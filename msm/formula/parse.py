"""Parse the text of a formula into a syntax tree. A user's text is never run as Python."""

from __future__ import annotations

import math
import numbers
import re
from decimal import Decimal
from functools import lru_cache
from typing import Any, NoReturn

from msm.errors import FormulaError
from msm.formula.callables import unwrapped
from msm.formula.syntax import Call, Formula, Name, Number, Operation, Python, Text, leaves_first

MAX_LENGTH = 10_000
MAX_DEPTH = 200

PER_YEAR = {"year": 1.0, "month": 12.0, "week": 52.0, "day": 365.25}
KEYWORDS = frozenset({"and", "or", "not", "if", "else"})
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
PRECEDENCE = {
    "if": 1,
    "or": 2,
    "and": 3,
    "not": 4,
    **dict.fromkeys(COMPARISONS, 5),
    **dict.fromkeys("+-", 6),
    **dict.fromkeys("*/", 7),
    "neg": 8,
    "^": 9,
}

_WORD = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"""(?P<number>(?P<digits>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
            (?:\s*(?P<percent>%)|\s*(?P<unit>(?i:year|month|week|day))[sS]?\b)?)
        |(?P<name>{_WORD}(?:\.{_WORD})?)
        |(?P<text>"[^"]*"|'[^']*')
        |(?P<symbol>\*\*|[<>=!]=|[-+*/^<>(),])
        |(?P<other>\S)""",
    re.VERBOSE,
)
# A word processor's minus signs, multiplication sign and quotation marks, back to ASCII.
_ASCII_SIGNS = str.maketrans("−–×“”", '--*""')
_FIXES = {
    ",": "Write numbers with a decimal point and no thousands separator, as in 100000.5.",
    "=": "To compare, write ==.",
    "%": "A per cent sign follows a number, as in 5%.",
    '"': "Close the quotation mark.",
    "'": "Close the quotation mark.",
}
# Formulas in which it is not an operator that is missing.
_FIXES_BY_SHAPE = (
    (
        r"(?i)^\s*(?:to |until |at )?age ([0-9.]+)\s*$",
        r"For the time of that age, write `\1 - entry_age`.",
    ),
    (r"[0-9]\s[0-9]{3}\b", _FIXES[","]),
    (
        r"(?i)[0-9%]\s+(per|a|p\.a)\b",
        "Rates are yearly and carry no unit: 0.1 a month is `12 * 0.1`.",
    ),
    (r"(?i)\b([0-9.]+) ?k\b", r"For thousands, write `\1 * 1000`."),
    (r"(^|[-+*/^(,])\s*if\s*\(", "Write `a if test else b`."),
)


def is_name(word: str) -> bool:
    """Return whether a word can be a name in a formula."""
    return re.fullmatch(_WORD, word) is not None and word not in KEYWORDS


def tokens_of(text: str) -> list[re.Match[str]]:
    """Split a formula's text into tokens."""
    return list(_TOKEN.finditer(text.translate(_ASCII_SIGNS)))


def as_formula(value: Any) -> Formula:
    """Return the formula for a number, a text or a callable."""
    if isinstance(value, str):
        return parse(value)
    if isinstance(value, Decimal):
        value = float(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if not abs(value) < 1e308:  # type: ignore[operator]
            raise FormulaError("this is not a finite number")
        return _number(float(value))
    if callable(value):
        return Python(unwrapped(value))
    given = "nothing" if value is None else repr(value)[:60]
    raise FormulaError(f"expected a number or a formula, but found {given}")


@lru_cache(maxsize=4096)
def _number(value: float) -> Number:
    return Number(value, repr(value).removesuffix(".0"))


@lru_cache(maxsize=4096)
def parse(text: str) -> Formula:
    """Return the syntax tree of a formula's text, or raise FormulaError.

    >>> parse("3 months").value
    0.25
    """
    if len(text) > MAX_LENGTH:
        raise FormulaError(
            f"the formula is longer than the limit of {MAX_LENGTH:,} characters",
            fix="Name its parts under `define`.",
        )
    parser = _Parser(text)
    formula = parser.expression(0, 0)
    if parser.peek():
        parser.unexpected()
    depths: dict[Formula, int] = {}
    for node in leaves_first([formula]):
        depths[node] = 1 + max((depths[arg] for arg in getattr(node, "args", ())), default=0)
    parser.check_depth(depths[formula])
    return formula


class _Parser:
    """Parses a list of tokens by precedence climbing."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = tokens_of(text)
        self.position = 0

    def peek(self) -> str:
        """Return the next token's text, or an empty string at the end."""
        if self.position == len(self.tokens):
            return ""
        word = self.tokens[self.position][0]
        return "^" if word == "**" else word

    def take(self, word: str) -> bool:
        """Consume the next token if it is `word`, and return whether it was."""
        matches = self.peek() == word
        self.position += matches
        return matches

    def fail(self, cause: str, fix: str = "") -> NoReturn:
        """Raise a FormulaError that quotes the formula."""
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        raise FormulaError(f"cannot read the formula {shown!r}: {cause}", fix=fix)

    def unexpected(self, wanted: str = "") -> NoReturn:
        """Raise the error for an unexpected next token, or for a formula that ends too soon."""
        word = self.peek()
        if not word:
            self.fail("it ends too soon", f"Add the missing '{wanted}'." if wanted else "")
        token = self.tokens[self.position]
        follows_value = token.lastgroup in ("name", "number") or word == "("
        fix = "Is an operator such as * missing before it?" if follows_value else ""
        fixes = [
            match.expand(text)
            for shape, text in _FIXES_BY_SHAPE
            if (match := re.search(shape, self.text[:200]))
        ]
        fix = fixes[0] if fixes else _FIXES.get(word, fix)
        self.fail(f"unexpected {word!r} at character {token.start() + 1}", fix)

    def expect(self, word: str) -> None:
        """Consume `word`, or raise an error if it is not next."""
        if not self.take(word):
            self.unexpected(word)

    def check_depth(self, depth: int) -> None:
        """Raise an error if the nesting is deeper than MAX_DEPTH."""
        if depth > MAX_DEPTH:
            self.fail(
                f"it is nested deeper than the limit of {MAX_DEPTH}",
                "Name its parts under `define`.",
            )

    def expression(self, min_precedence: int, depth: int) -> Formula:
        """Parse operands joined by operators whose precedence is above `min_precedence`."""
        self.check_depth(depth)
        left = self.operand(depth + 1)
        compared: Formula | None = None
        while (operator := self.peek()) not in ("not", "neg") and PRECEDENCE.get(
            operator, 0
        ) > min_precedence:
            self.position += 1
            if operator == "if":
                test = self.expression(PRECEDENCE["if"], depth + 1)
                self.expect("else")
                return Operation("if", (test, left, self.expression(0, depth + 1)))
            right = self.expression(PRECEDENCE[operator] - (operator == "^"), depth + 1)
            if operator in COMPARISONS and compared is not None:  # 10 <= t < 20
                left = Operation("and", (left, Operation(operator, (compared, right))))
            else:
                left = Operation(operator, (left, right))
            compared = right if operator in COMPARISONS else None
        return left

    def operand(self, depth: int) -> Formula:
        """Parse a literal, a name, a call, a unary operation or a formula in brackets."""
        if self.take("("):
            inner = self.expression(0, depth)
            self.expect(")")
            return inner
        if self.take("+"):
            return self.expression(PRECEDENCE["neg"], depth)
        for word, operator in (("-", "neg"), ("not", "not")):
            if self.take(word):
                return Operation(operator, (self.expression(PRECEDENCE[operator], depth),))
        if not self.peek() or self.peek() in KEYWORDS:
            self.unexpected()
        token = self.tokens[self.position]
        if token.lastgroup not in ("number", "text", "name"):
            self.unexpected()
        self.position += 1
        if token["number"]:
            return self.number(token)
        if token["text"]:
            return Text(token[0][1:-1])
        if not self.take("("):
            if "." in token[0]:
                self.fail(f"'{token[0]}' is not a name")
            return Name(token[0])
        args = [self.expression(0, depth)]
        while self.take(","):
            self.refuse_thousands()
            args.append(self.expression(0, depth))
        self.expect(")")
        return Call(token[0], tuple(args))

    def refuse_thousands(self) -> None:
        """Refuse `min(100,000, x)`, which would otherwise be the least of 100, 0 and x."""
        before, comma = self.tokens[self.position - 2 : self.position]
        around = self.text[before.start() : comma.end() + 4]
        if split := re.match(r"[1-9][0-9]{0,2},[0-9]{3}(?![0-9])", around):
            self.fail(
                f"'{split[0]}' could be one number or two",
                "Drop a thousands separator, or put a space after the comma.",
            )

    def number(self, token: re.Match[str]) -> Number:
        """Convert a number token: a percentage to a fraction, and a unit of time to years."""
        value = float(token["digits"])
        if not math.isfinite(value):
            self.fail(f"{token[0][:20]} is too large")
        if token["percent"]:
            value /= 100
        elif token["unit"]:
            if above := re.search(r"([0-9.]{0,20}[0-9])/$", self.text[: token.start()]):
                time = f"{above[1]} / {token['digits']} * 1 {token['unit']}"
                fix = f"For a time write `{time}`, or for a rate `{above[1]} / ({token[0]})`."
                self.fail(f"dividing by '{token[0]}' could mean two things", fix)
            value /= PER_YEAR[token["unit"].lower()]
        return Number(value, token[0])
