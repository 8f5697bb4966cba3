"""Separates amounts of money, such as £12,000.00 or 1.200,50 €, from their currency signs."""

from __future__ import annotations

import pyarrow as pa
import pyarrow.compute as pc

from msm.io.policies.arrow_arrays import from_numpy, joined_bytes, matches

_CODES = (
    "AED|ARS|AUD|BRL|CAD|CHF|CLP|CNY|COP|CZK|DKK|EGP|EUR|GBP|HKD|HUF|IDR|ILS|INR|JPY|KES|KRW|MXN|"
    "MYR|NGN|NOK|NZD|PHP|PKR|PLN|RMB|RON|RUB|SAR|SEK|SGD|THB|TRY|TWD|UAH|USD|VND|ZAR"
)
_WORDS = r"[Kk]r\.?|S?Fr\.|Rs\.?|Rp|RM|zł|Kč|Ft|руб\.?|грн\.?|元|円|원"  # noqa: RUF001
_SPACE = "[ \u00a0\u202f]*"
# Cents and pence are left out, since they are not the unit of the amount.
_SIGN = rf"(?:[A-Z]{{0,3}}\$|[£€¥￥₹₩₽₺₴₪₦₱₫฿]|{_CODES}|{_WORDS})"
_DIGITS = "[0-9](?:[0-9.,'’ \u00a0\u202f]*[0-9])?"
_FORMS = {  # each form of an amount, and the plain number that it is
    rf"^([-+−–]?){_SIGN}{_SPACE}([-−–]?{_DIGITS})(?:[.,][-–])?$": r"\1\2",
    rf"^([-+−–]?{_DIGITS})(?:[.,][-–])?{_SPACE}{_SIGN}$": r"\1",
    rf"^(?:\({_SIGN}{_SPACE}|{_SIGN}{_SPACE}\()({_DIGITS})\)$": r"-\1",
    rf"^(?:{_SIGN}{_SPACE}[-–]|[-–]{_SPACE}{_SIGN})$": "0",  # a spreadsheet's accounting format
}


def without_currency(texts: pa.Array) -> pa.Array:
    """Return the texts with each amount of money as a plain number, or `texts` itself if none is.

    Brackets round an amount make it negative, and a dash in place of one is zero.
    """
    if not joined_bytes(texts).translate(None, b"0123456789-+.,% eE"):
        return texts
    for form, plain in _FORMS.items() if matches(texts, _SIGN).any() else ():
        texts = pc.replace_substring_regex(texts, form, plain)
        if not joined_bytes(texts).translate(None, b"0123456789-+., "):
            break
    return texts


def currency_signs(texts: pa.Array) -> list[str]:
    """Return the distinct currency signs of the amounts among the texts."""
    signs: list[str] = []
    texts = texts.filter(from_numpy(matches(texts, _SIGN) & matches(texts, "[0-9]")))
    while len(texts) and len(signs) < 5:
        signs.append(pc.extract_regex(texts[:1], f"(?P<sign>{_SIGN})")[0]["sign"].as_py())
        texts = texts.filter(from_numpy(~matches(texts, rf"(?:^|[^A-Z])\Q{signs[-1]}\E")))
    return list(dict.fromkeys(signs))
