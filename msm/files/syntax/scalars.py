"""What an unquoted YAML word means."""

from __future__ import annotations

import math
import re
from typing import Any

from msm.files.syntax.document import integer

_WORDS = {
    spelling: value
    for word, value in {"": None, "~": None, "null": None, "true": True, "false": False}.items()
    for spelling in (word, word.title(), word.upper())
}
_NOT_FINITE = {".inf": math.inf, "+.inf": math.inf, "-.inf": -math.inf, ".nan": math.nan}
_INTEGER = re.compile(r"[-+]?[0-9]+")
_FLOAT = re.compile(r"[-+]?(?:[0-9]++(?:\.[0-9]*+)?|\.[0-9]++)(?:[eE][-+]?[0-9]+)?")


def resolve(word: str) -> Any:
    """The value of a word in YAML 1.2, with numbers in decimal only. Anything else is text.

    >>> [resolve(word) for word in ("4e-4", "010", "no", "true", "2024-01-31")]
    [0.0004, 10, 'no', True, '2024-01-31']
    """
    if word in _WORDS:
        return _WORDS[word]
    if _INTEGER.fullmatch(word):
        return integer(word)
    if _FLOAT.fullmatch(word):
        return float(word)
    return _NOT_FINITE.get(word.lower(), word)
