"""Decide whether a policy field holds a number, a text or a formula."""

from __future__ import annotations

import re
from collections.abc import Container, Set
from typing import Any

import numpy as np

from msm._typing import Array
from msm.errors import ModelError, MsmError, Place
from msm.formula.link import names_in
from msm.formula.parse import as_formula
from msm.formula.syntax import Name
from msm.model.quantities import Quantity, quantity
from msm.schema.values import check_field


def read_field(
    name: str, value: Any, place: Place, is_text: bool, known: Set[str], built_in: Container[str]
) -> Quantity | Array:
    """Return a policy field as a formula, or as an array of numbers or of texts.

    The array has shape () or (policies,). A value that is neither number nor formula is text.
    """
    subject = "the term" if name == "term" else f"the policy field '{name}'"
    if not isinstance(value, np.ndarray):
        try:
            value = check_field(value)
        except MsmError as error:
            raise error.located(place, subject) from None
    if is_text:
        return np.asarray(value, dtype=str)
    if callable(value) or (isinstance(value, str) and _is_formula(name, value, known, built_in)):
        return quantity(subject, place, value)
    if np.asarray(value).dtype.kind in "fiub":
        return np.asarray(value, dtype=float)
    if isinstance(value, str) and re.fullmatch(r"[-+]?[\d. ]+,[\d,. ]+%?", value):
        fix = "Write a number with a decimal point and no thousands separator."
        raise ModelError(f"{subject} is '{value}', which has a comma", place, fix)
    return np.asarray(value, dtype=str)


def _is_formula(name: str, text: str, known: Set[str], built_in: Container[str]) -> bool:
    if name == "term" or name.startswith("entry_"):
        return True
    try:
        formula = as_formula(text)
    except MsmError:
        return False
    if isinstance(formula, Name):
        return formula.name in known and formula.name not in built_in and formula.name != name
    return set(names_in(formula, known)) <= known or any(sign in text for sign in "*^(")
