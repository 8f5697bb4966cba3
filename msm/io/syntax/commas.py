"""Find the commas at which YAML would split what its author meant as one value."""

from __future__ import annotations

import re
from typing import NamedTuple

from msm.errors import FileError, Place, warn

NUMBER_FIX = "Write numbers with a decimal point and no thousands separator, as in 100000.5."

_NUMBER_WITH_COMMA = re.compile(r"[-+]?[0-9][0-9.]*(?:,[0-9][0-9.]*)+(?:[eE][-+]?[0-9]+)? ?%?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]*)?")
_DIGITS_WITH_COMMA = re.compile(r"(?<![\w.])[0-9]++(?:,[0-9]++)+(?:\.[0-9]*)?")


class Span(NamedTuple):
    """Where an unquoted value starts and ends in the text."""

    start: int
    end: int
    place: Place


def has_comma_in_number(word: str) -> bool:
    """Return whether a word is a number with a comma in it, such as 1,500 or 0,5."""
    return _NUMBER_WITH_COMMA.fullmatch(word) is not None


def key_without_value(text: str, key: Span, before: Span | None, owner: str) -> FileError:
    """Return the error for a word in braces that no colon follows.

    `before` is the preceding value, if that was unquoted, and `owner` is that value's key.
    """
    word = text[key.start : key.end]
    if re.match(r"[^:]+:\S", word):
        return FileError(f"'{word:.80}' has no space after its colon", key.place, "Add one.")
    # What follows the comma runs to the next key, or to the closing brace.
    ahead = re.match(r"[^:}\n]*", text[key.end : key.end + 200])
    tail = ahead[0] if ahead else ""
    before_key = text.startswith(":", key.end + len(tail))
    value = text[before.start : key.start] if before else ""
    in_value = value.count("(") > value.count(")") or re.search(r"[0-9],[0-9]$", value + word[:1])
    if before_key and "->" in word + tail and not in_value and (not before or "->" in owner):
        intended = (word + tail).strip()
        fix = f'Put it in quotes: "{intended}".'
        return FileError(f"inside braces, the comma splits '{intended}'", key.place, fix)
    if before is None:
        fix = "Write `key: value` inside braces, and a list in square brackets."
        return FileError(f"'{word:.80}' has no value", key.place, fix)
    intended = text[before.start : key.end] + (tail.rpartition(",")[0] if before_key else tail)
    intended = " ".join(intended.split())[:200]
    if has_comma_in_number(intended.replace(" ", "")) or _splits_number(intended):
        fix = NUMBER_FIX
    elif owner == "transition" or "(" in intended:
        quote = "'" if '"' in intended else '"'
        fix = f"Put it in quotes: `{owner}: {quote}{intended}{quote}`."
    else:
        fix = f"For a list write `{owner}: [{intended}]`; for one value, put it in quotes."
    if owner == "at" and fix == NUMBER_FIX:
        fix += " A list of dates goes in square brackets."
    cause = f"inside braces, the comma splits `{owner}: {intended}`, so '{word:.80}' has no value"
    return FileError(cause, key.place, fix)


def _splits_number(text: str) -> bool:
    """Return whether a comma in `text` seems to fall inside a number."""
    if "(" not in text:
        return _DIGITS_WITH_COMMA.search(text) is not None
    return any(_is_one_number(digits) for digits in _DIGITS_WITH_COMMA.findall(text))


def _is_one_number(digits: str) -> bool:
    """Return whether digits joined by commas look like 1,500 or 0,5 rather than like 5,10,15."""
    return bool(_THOUSANDS.fullmatch(digits) or re.search(r"^0,[0-9]+$|,0[0-9]", digits))


def check_list(text: str, items: list[Span]) -> None:
    """Refuse a list in brackets whose commas fall inside a function call or a number."""
    runs: list[Span] = []  # items that are joined by a comma with a digit on each side
    for item in items:
        word = text[item.start : item.end]
        if word.count("(") > word.count(")") and item is not items[-1]:
            raise FileError(
                f"inside brackets, the comma after '{word:.80}' splits a formula",
                item.place,
                "Put the formula in quotes.",
            )
        if runs and re.fullmatch(r"[0-9],[0-9]", text[runs[-1].end - 1 : item.start + 1]):
            runs[-1] = runs[-1]._replace(end=item.end)
        else:
            runs.append(item)
    for run in runs:
        for digits in _DIGITS_WITH_COMMA.findall(text[run.start : run.end]):
            fix = f"{NUMBER_FIX} Between items, put a space after the comma."
            is_pair = digits.count(",") == 1 and "." not in digits
            if _is_one_number(digits) or (is_pair and len(runs) > 1):
                raise FileError(f"'{digits:.80}' could be one number or several", run.place, fix)
            if is_pair and len(items) == 2:
                warn(f"'{digits:.80}' is read as two numbers", run.place, fix)
