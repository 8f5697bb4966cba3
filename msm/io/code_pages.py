"""Guesses the Windows code page of text that is not Unicode: cp1252, cp1250, cp1251 or GBK.

Detectors that count letter frequencies need sentences, but a policy file may have only `Ж` or `男`
among its numbers. So each run of bytes outside ASCII is tested for being a word of each script.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

WESTERN = "cp1252"
SCRIPTS = {
    WESTERN: "Western European",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "gbk": "Chinese",
}

_RUN = re.compile(rb"[A-Za-z]?[\x80-\xff]+[A-Za-z]?")  # with the ASCII letters that touch it
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_UTF8_LETTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\xbf]{2}")
_WESTERN_LETTERS = "[À-ÖØ-öø-ÿ]"
_WESTERN_PUNCTUATION = re.compile("[\xa0«»‹›“”„‘’‚–—…•€™]")  # noqa: RUF001
# Words and initials that have no ASCII letter, and the extra letters of an alphabet.
_WESTERN_WORD = re.compile("(?i)[¿¡]?([àáäåçèéíóôöøúüþß]|çà|öö|þ[áóúæ]|[äöüßå]{3,}|æøå)")
# Letters of cp1250 where cp1252 would have a sign within a word, as in £ódŸ, Wroc³aw or Dvoøák.
_CENTRAL_WORD = re.compile(
    "[A-Za-zóê][³¹¿¾][a-zóê]|[£¥¯¼](ó|[a-z]{2}[a-zó])|[a-zóê]Ÿ|[£¥¯]Ó|[A-Z][£¥¯][A-Z]{2}|ø[áí]|³[óê¹]"
)
_CYRILLIC_WORD = re.compile("(?i)[\u0430-\u045f\u0491]+")
_CYRILLIC_VOWEL = re.compile("(?i)[аеёиоуыэюяіїє]")
_NO_INITIAL = re.compile("[ŮԪ]")  # these start no word, and have the bytes of 女 and 元 in GBK


@dataclass(frozen=True)
class CodePage:
    """A guess. `doubt` is the position of the first word that is not Western European, if any."""

    encoding: str
    doubt: slice | None = None


def is_utf8(data: bytes) -> bool:
    """Return whether text is UTF-8, and not GBK that happens to be valid as such.

    >>> is_utf8("DŮM".encode()), is_utf8("女".encode("gbk"))
    (True, False)
    """
    return _decodes(data, "utf-8") and (data.isascii() or not _is_gbk_in_disguise(data))


def _is_gbk_in_disguise(data: bytes) -> bool:
    """Return whether every run is Chinese in GBK, and can be no word in UTF-8."""
    return all(
        _is_chinese(run[0]) and _NO_INITIAL.match(run[0].decode(errors="replace"))
        for run in _RUN.finditer(data)
    )


def guess_code_page(data: bytes) -> CodePage | None:
    r"""Return the code page whose words cover the most bytes, or None if part is in UTF-8.

    >>> [guess_code_page(x).encoding for x in (b"d\xe9c\xe8s", b"\xcc,\xc6", b"\xc4\xd0,\xc5\xae")]
    ['cp1252', 'cp1251', 'gbk']
    """
    if (first := _RUN.search(data)) and _is_gbk_in_disguise(data):
        return CodePage("gbk", slice(*first.span()))
    runs = Counter(_RUN.findall(data))

    def covered(is_word: Callable[[bytes], bool]) -> int:
        return sum(len(run) * count for run, count in runs.items() if is_word(run))

    strange = next((run for run in runs if not _is_western(run)), None)
    encoding, doubt = WESTERN, None
    if strange is not None:
        tests = {WESTERN: _is_western, "cp1251": _is_cyrillic, "gbk": _is_chinese}
        scores = {name: covered(test) for name, test in tests.items() if _decodes(data, name)}
        encoding = max(scores, key=scores.__getitem__, default=WESTERN)
        if not scores.get(encoding):
            encoding = WESTERN
        if covered(lambda run: len(run) > 3 and _decodes(run, "utf-8")) > scores.get(encoding, 0):
            return None
        doubt = slice(*next(x for x in _RUN.finditer(data) if x[0] == strange).span())
    if encoding == WESTERN and _UTF8_LETTER.search(data):
        return None
    if encoding != "gbk" and _decodes(data, "cp1250") and (word := _central_word(data)):
        return CodePage("cp1250", word)
    return CodePage(encoding, doubt)


def _central_word(data: bytes) -> slice | None:
    """Return the position of the first word that makes sense only in cp1250, if any."""
    words = [x for x in _WORD.finditer(data) if not x[0].isascii()]
    # Those languages have few words with no ASCII letter, where Cyrillic has little else.
    latin = [x for x in words if re.search(rb"[A-Za-z]", x[0])]
    for word in latin if 2 * len(latin) > len(words) else ():
        if _CENTRAL_WORD.search(word[0].decode(WESTERN, "replace")):
            return slice(*word.span())
    return None


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _is_western(run: bytes) -> bool:
    """Return whether a run is symbols, a few accents in a word, or a known short word."""
    if not _decodes(run, WESTERN):
        return False
    for word in _WESTERN_PUNCTUATION.split(run.decode(WESTERN)):
        if re.search("[A-Za-z]", word):
            fits = len(word) <= 6 and len(set(re.sub("[A-Za-z]", "", word))) < 4
        elif re.search(_WESTERN_LETTERS, word):
            fits = bool(_WESTERN_WORD.fullmatch(word))
        else:
            fits = len(set(word)) < 3
        if not fits:
            return False
    return True


def _is_cyrillic(run: bytes) -> bool:
    """Return whether a run is Cyrillic words, each in a usual case and a letter or with a vowel."""
    words = _WESTERN_PUNCTUATION.split(run.decode("cp1251").replace("№", ""))
    return all(
        _CYRILLIC_WORD.fullmatch(word)
        and (word.islower() or word.isupper() or word.istitle())
        and (len(word) == 1 or _CYRILLIC_VOWEL.search(word))
        for word in filter(None, words)
    )


def _is_chinese(run: bytes) -> bool:
    """Return whether a run is punctuation and the common characters, level 1 of GB 2312."""
    return bool(re.fullmatch(rb"[A-Za-z]?([\xa1-\xa3\xb0-\xd7][\xa1-\xfe])+[A-Za-z]?", run))
