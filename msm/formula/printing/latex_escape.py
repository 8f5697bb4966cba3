"""Escape any text for LaTeX's mathematics mode, so that it is shown and never run as commands.

Special characters stand outside `\\text`, where pdflatex, MathJax and KaTeX all read them alike.
"""

from __future__ import annotations

import re
import unicodedata

_LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
_UPPER = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_LETTERS = {name: chr(0x3B1 + k) for k, name in enumerate(_LOWER.split()) if name != "omicron"}
GREEK = _LETTERS | {name: _LETTERS[name.lower()].upper() for name in _UPPER.split()}

_MATH = {
    **{sign: "\\" + sign for sign in "_%&#${}"},
    **{sign: "{" + sign + "}" for sign in "<>|"},
    **{letter: "{\\" + name + "}" for name, letter in GREEK.items()},
    "\\": r"{\backslash}",
    "^": r"{\hat{\ }}",
    "`": r"{\grave{\ }}",
    "~": r"{\sim}",
    '"': r'\texttt{"}',
    "\N{MICRO SIGN}": r"{\mu}",
    "≤": r"{\le}",
    "≥": r"{\ge}",
    "≠": r"{\ne}",
    "→": r"{\to}",
    "×": r"{\times}",
    "−": "{-}",
}
# What pdflatex can set with its default fonts.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_TEXT = {
    **{"ß": r"\ss", "æ": r"\ae", "Æ": r"\AE", "œ": r"\oe", "Œ": r"\OE"},
    **{"ø": r"\o", "Ø": r"\O", "ł": r"\l", "Ł": r"\L", "§": r"\S"},
    **{"£": r"\pounds", "–": "--", "—": "---", "’": "'", "“": "``", "”": "''", "\xa0": "~"},
    "\N{GREEK SMALL LETTER OMICRON}": "o",
}
_PLAIN = r"[A-Za-z0-9 .,:;!?()\[\]/*+=@]"
_RUN = re.compile(rf"(?:{_PLAIN}|(?<!-)-|(?<!')')+|.", re.DOTALL)


def escape(text: str, unicode: bool = False) -> tuple[str, float]:
    """Return the LaTeX that shows `text`, and a generous estimate of its width in ems.

    Unless `unicode` is set, a character that pdflatex lacks is shown as its code point.

    >>> print(escape("sick_1 & 2")[0])
    \\text{sick}\\_\\text{1 }\\&\\text{ 2}
    """
    source, width = "", 0.0
    for run in _RUN.findall(unicodedata.normalize("NFC", text)):
        if run in _MATH:
            source += _MATH[run]
            width += 0.5 if run == "_" else 0.85
            continue
        commands, shown = (run, run) if run.isascii() or unicode else _in_ascii(run)
        if not run.isprintable() and run not in _TEXT:
            commands = shown = _code_point(run)
        source += rf"\text{{{commands}}}"
        width += sum(map(_width, shown))
    return source, width


def _in_ascii(character: str) -> tuple[str, str]:
    """Return the LaTeX commands for a character, and plain text of the same width."""
    if character in _TEXT:
        return _TEXT[character], "M"
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        dotless = r"\i" if base == "i" else base
        return f"\\{_ACCENTS[marks[0]]}{{{dotless}}}", base
    return _code_point(character), _code_point(character)


def _code_point(character: str) -> str:
    return f"[U+{ord(character):04X}]"


def _width(character: str) -> float:
    if character in "MW" or not character.isascii():
        return 1.03
    if character.isupper() or character in "mw+=@":
        return 0.83
    return 0.36 if character in "fijlrst .,:;!'()[]-" else 0.53
