"""Infer from a column's header which axis it is, what it holds, and in which unit."""

from __future__ import annotations

import re
from typing import NamedTuple

from msm.io.cells import folded
from msm.tables.labels import UNITS, split_words

_AGE = {"age", "ages", "x", "[x]", "alter", "edad", "eta", "idade", "leeftijd", "alder", "wiek"}
_YEAR = {"year", "years", "yr", "jahr", "annee", "ano", "anno", "jaar", "period"}
_DURATION = {
    *("duration", "durations", "dur", "t", "time", "service", "term", "maturity", "tenor"),
    *("quarter", "month", "months", "mth", "week", "weeks", "day", "days", "dauer", "duree"),
}
_VALUE = {"rate", "rates", "q", "qx", "per", "probability", "factor", "expectancy", "lived"}
_ENTRY = r"\[x\]|entry|issue|select|onset|incept|disab|start"

_PER = {
    100: r"%|per ?cent(?:age)?\b|\bpct\b|per 100(?![,.' ]?0)",
    1000: r"‰|per ?mill?e?\b|promille|per thousand|(?:per |[x×*] ?|^)1[,.' ]?000(?![,.' ]?0)",
    10_000: r"\bbps?\b|basis points?|(?:per |[x×*] ?|^)10[,.' ]?000(?![,.' ]?0)",
    100_000: r"(?:per |[x×*] ?|^)100[,.' ]?000(?![,.' ]?0)",
    1_000_000: r"per million|(?:per |[x×*] ?|^)1[,.' ]?000[,.' ]?000",
}
_WORDS = {
    "m": r"central",
    "force": r"\b(force|intensity|hazard|mu)\b|μ",
    "p": r"survival|surviving between|probability of surviv",
    "q": r"\bq ?x?\b|probabilit|mortality",
    "l": r"\bl ?x\b|survivors|surviving|\blives\b|\bliving\b",
    "other": r"expecta|\bdeaths\b|\bdying\b|exposure|\blived\b|open ?interval",
}
_FUNCTION = re.compile(r"(?:n|\d+)??(mu|μ|[qlmpdetaäncsr])[o°]?([xy]?)", re.IGNORECASE)
_LETTERS = {"q": "q", "l": "l", "mu": "force", "μ": "force", "m": "m", "p": "p"}
_SYMBOL = re.compile(r"(q|l|mu|μ|d|p|e)(?:\[x(?:-(\d+))?\](?:\+(\d+))?|(x)(?:\+(\d+))?)")


def axis_of(header: str) -> str | None:
    """Return the axis that a header names, if any.

    The axes are `age`, `entry age`, `attained age`, `year`, `cohort` and `duration`.

    >>> [axis_of(header) for header in ("Âge", "IssueAge", "Policy year", "Age / Year", "q(x)")]
    ['age', 'entry age', 'duration', 'age', None]
    """
    text = re.split(r"[\\/]", split_words(header))[0]
    if re.fullmatch(r"x\+\d+", folded(text)):
        return "attained age"
    words = [folded(word) for word in re.findall(r"\[x\]|[^\W\d]+", text)]
    vocabulary = set(words) - ({"x", "[x]"} if len(words) > 1 else set())
    if _VALUE & vocabulary or function_of(header) or re.search(r"\d", text):
        return None
    if _AGE & vocabulary or folded(text) in ("agex", "issueage", "entryage", "attainedage"):
        if re.search(r"attained|\batt\b", text):
            return "attained age"
        return "entry age" if re.search(_ENTRY, text) else "age"
    if {
        "cohort",
        "birth",
        "born",
        "yob",
        "generation",
        "geburtsjahr",
        "jahrgang",
        "naissance",
    } & vocabulary:
        return "cohort"
    if _DURATION & vocabulary or (_YEAR & vocabulary and {"policy", "pol", "claim"} & vocabulary):
        return "duration"
    return "year" if _YEAR & vocabulary else None


def is_fixed_term(header: str) -> bool:
    """Return whether a header names a length of time that a contract fixes, such as its term."""
    return bool(re.search(r"\bterm\b|defer|waiting|elimination", split_words(header)))


def is_count(header: str) -> bool:
    """Return whether a header says that it counts completed periods, so that 1 is not the first."""
    return bool(re.search(r"complete|curtate|whole|\bpaid\b", split_words(header)))


def is_ordinal(header: str) -> bool:
    """Return whether a header numbers periods from 1, as `Policy year` and `Month` do.

    >>> [is_ordinal(header) for header in ("pol_yr", "Year", "policy_term", "years_paid")]
    [True, True, False, False]
    """
    text = split_words(header).strip()
    numbered = re.search(r"\b(year|yr|quarter|month|mth|week|day)\b|^pol(icy)?(year|yr)", text)
    return bool(numbered) and not (is_fixed_term(header) or is_count(header) or "dur" in text)


def is_elapsed_time(header: str) -> bool:
    """Return whether a header names the time since an event, rather than a term or a count."""
    text = split_words(re.split(r"[\\/]", header)[0])
    words = (
        r"\b(durations?|dur|t|time|dauer|dur[eé]e|since|months|weeks|days|period|jahr|ann[eé]e)\b"
    )
    is_time = is_ordinal(text) or bool(re.search(words, text))
    return is_time and not is_fixed_term(header) and not re.search(r"benefit|premium|pay", text)


def function_of(header: str) -> str | None:
    """Return the life table function that a header names, if any.

    The result is `q`, `l`, `force`, `m`, `p`, or `other` for any other such function.

    >>> [function_of(header) for header in ("QX", "1000 q(x)", "l(x)", "L(x)", "Lapses")]
    ['q', 'q', 'l', 'other', None]
    """
    bare = re.sub("|".join(_PER.values()), "", header, flags=re.IGNORECASE)
    symbol = re.sub(r"[\W_]", "", bare.replace("µ", "μ"))
    if match := _FUNCTION.fullmatch(symbol):
        letter, suffix = match.groups()
        if letter == "L" and suffix.islower():
            return "other"
        known = _LETTERS.get(letter if letter in "MP" else letter.lower())
        decrement = letter in "crs"  # as in a service table, and unlike the commutation columns
        return known or ("other" if (suffix and not decrement) or letter in "de" else None)
    text = re.sub(r"[()]", " ", split_words(bare.replace("µ", "μ")))
    return next((name for name, words in _WORDS.items() if re.search(words, text)), None)


def per_in(text: str) -> int | None:
    """Return the divisor stated by a header such as `1000 qx` or `Rate (%)`."""
    text = re.sub(r"[\d.,]+ ?(%|per ?cent)", "", split_words(text))  # as in "at 4% interest"
    if not re.search(r"q|mu|μ|rate|probab|mortality", text):  # "Salary x 1000" is in thousands
        text = re.sub(r"(^|[x×*] ?)1[\d,.' ]+", "", text)
    return next((per for per, words in _PER.items() if re.search(words, text)), None)


def period_in(header: str) -> float | None:
    """Return the years that a probability covers, from a header such as `Monthly rate`."""
    text = split_words(header)
    text = text.replace("daily", "per day")
    if re.search(r"\bannual|per annum|\bp\.a\b", text):
        return 1.0
    match = re.search(
        r"\b(year|quarter|month|week)ly\b|\bper (year|quarter|month|week|day)\b", text
    )
    return UNITS[(match[1] or match[2])[0]] if match else None


class SelectSymbol(NamedTuple):
    """The parsed header of a column of a select table, such as q[x-1]+1.

    Row x is for lives selected at age x - `selection_lag`, `duration` years after selection. In the
    ultimate column, row x is for age x + `duration`.
    """

    letter: str
    ultimate: bool
    selection_lag: int
    duration: int


def symbol_of(header: str) -> SelectSymbol | None:
    """Parse a header written in select table notation, or return None.

    >>> symbol_of("q[x-1]+1"), symbol_of("l_{x+2}").duration
    (SelectSymbol(letter='q', ultimate=False, selection_lag=1, duration=1), 2)
    """
    bare = re.sub("|".join(_PER.values()), "", header.lower())
    match = _SYMBOL.fullmatch(re.sub(r"[\s_(){}*]", "", re.sub("[–−]", "-", bare)))
    if not match:
        return None
    return SelectSymbol(
        match[1], bool(match[4]), int(match[2] or 0), int(match[3] or match[5] or 0)
    )


def is_ultimate(text: str) -> bool:
    """Return whether a header or label is a spelling of `Ultimate`."""
    return bool(re.fullmatch(r"(q ?)?ult(\.|imate)?( (rate|q ?x?))?", split_words(text)))
