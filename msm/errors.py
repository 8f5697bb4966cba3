"""The exceptions and warnings of msm, and the places in users' files that they point to."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Self


@dataclass(frozen=True)
class Place:
    """A position in a user's file: its name and, if known, a line.

    `inner` holds the places of the keys or items nested under this one.
    """

    file: str | None = None
    line: int | None = None
    inner: Mapping[Hashable, Place] = field(default_factory=dict, compare=False, repr=False)

    def at(self, *path: Hashable) -> Place:
        """Return the place of a nested key, or of its nearest ancestor that has one."""
        place = self
        for key in path:
            if key not in place.inner:
                break
            place = place.inner[key]
        return place

    def __bool__(self) -> bool:
        return self.file is not None

    def __str__(self) -> str:
        if self.file is None:
            return ""
        return self.file if self.line is None else f"{self.file}, line {self.line}"


NOWHERE = Place()


def describe(cause: str, place: Place = NOWHERE, fix: str = "") -> str:
    """Return one message that says where the problem is, what it is and how to fix it."""
    text = f"{place}: {cause}" if place else cause
    return f"{text.rstrip('.')}. {fix}" if fix else text


class MsmError(ValueError):
    """The base class of the errors that msm raises for a mistake in its input.

    Parameters
    ----------
    cause : str
        What is wrong.
    place : Place, optional
        The file and line of the mistake.
    fix : str, optional
        The likely remedy.
    rows : sequence of int, optional
        The positions of the policies at fault, if only some of a batch are.
    names : iterable of str, optional
        The policy fields that bear on the mistake.

    Each parameter is kept as an attribute of the same name.

    Examples
    --------
    >>> import msm
    >>> error = msm.MsmError("the term is negative", fix="Give a term above 0.")
    >>> print(error)
    the term is negative. Give a term above 0.
    """

    def __init__(
        self,
        cause: str,
        place: Place = NOWHERE,
        fix: str = "",
        rows: Sequence[int] = (),
        names: Iterable[str] = (),
    ) -> None:
        super().__init__(cause)
        self.cause, self.place, self.fix, self.rows = cause, place, fix, rows
        self.names = tuple(names)

    def located(self, place: Place, subject: str = "") -> Self:
        """Return a copy of this error with a place and a subject added.

        Parameters
        ----------
        place : Place
            The place to give the copy, if this error has none.
        subject : str, optional
            Text to put before the cause.

        Returns
        -------
        MsmError
            An error of the same class.

        Examples
        --------
        >>> import msm
        >>> error = msm.ModelError("the rate is negative")
        >>> error.located(error.place, "lapse").cause
        'lapse: the rate is negative'
        """
        cause = f"{subject}: {self.cause}" if subject else self.cause
        return type(self)(cause, self.place or place, self.fix, self.rows, self.names)

    def __str__(self) -> str:
        return describe(self.cause, self.place, self.fix)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.cause, self.place, self.fix, self.rows, self.names)


class FileError(MsmError):
    """A file cannot be read or written. See `MsmError` for the parameters.

    Examples
    --------
    >>> import msm
    >>> try:
    ...     msm.load("missing.yaml")
    ... except msm.FileError as error:
    ...     print(error.cause)
    there is no file 'missing.yaml'
    """


class ModelError(MsmError):
    """A model, or a calculation asked of it, is invalid. See `MsmError` for the parameters.

    Examples
    --------
    >>> import msm
    >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10)
    >>> try:
    ...     msm.probabilities(model).at(5, "daed")
    ... except msm.ModelError as error:
    ...     print(error.fix)
    Did you mean 'dead'?
    """


class FormulaError(ModelError):
    """A formula cannot be parsed."""


class SolverError(MsmError):
    """The equations have no solution, or none within the solver's limits.

    See `MsmError` for the parameters.

    Examples
    --------
    No premium can fund a benefit if the premium is never payable:

    >>> import msm
    >>> flows = {
    ...     "premium": {"type": "premium", "state": "alive", "per_year": "0 * P"},
    ...     "death": {"transition": "alive -> dead", "amount": 1000},
    ... }
    >>> model = msm.Model(
    ...     transitions={"alive -> dead": 0.02}, cashflows=flows, term=10, interest="5%", solve="P"
    ... )
    >>> try:
    ...     msm.value(model).solved
    ... except msm.SolverError:
    ...     print("no solution")
    no solution
    """


class MsmWarning(UserWarning):
    """A result was calculated, but the model may not say what its author meant.

    Parameters
    ----------
    cause : str
        What looks wrong.
    place : Place, optional
        The file and line concerned.
    fix : str, optional
        The likely remedy.

    Examples
    --------
    To treat msm's warnings as errors within a block:

    >>> import msm
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", msm.MsmWarning)
    """

    def __init__(self, cause: str, place: Place = NOWHERE, fix: str = "") -> None:
        super().__init__(describe(cause, place, fix))
        self.parts: tuple[str, Place, str] = cause, place, fix
        self.where: Any = None  # a mask of the policies concerned, if they are known

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.parts, {"where": self.where}


class AccuracyWarning(MsmWarning):
    """A result may be less accurate than its tolerance. See `MsmWarning` for the parameters.

    Examples
    --------
    >>> import msm
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", msm.AccuracyWarning)
    """


_COLLECTED: ContextVar[list[MsmWarning] | None] = ContextVar("collected", default=None)


@contextmanager
def collected() -> Iterator[list[MsmWarning]]:
    """Collect this thread's msm warnings in a list instead of issuing them."""
    caught: list[MsmWarning] = []
    token = _COLLECTED.set(caught)
    try:
        yield caught
    finally:
        _COLLECTED.reset(token)


def warn(
    cause: str,
    place: Place = NOWHERE,
    fix: str = "",
    kind: type[MsmWarning] = MsmWarning,
    where: Any = None,
) -> None:
    """Issue a warning, or add it to the list of an enclosing `collected` block.

    `where` is a mask of the policies of a batch that it concerns, for a portfolio to count.
    """
    warning = kind(cause, place, fix)
    warning.where = where
    if (caught := _COLLECTED.get()) is not None:
        caught.append(warning)
    else:
        warnings.warn(warning, stacklevel=3)


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Return the known word most like `word`, ignoring case, or None if none is close."""
    folded = {other.casefold(): other for other in known if other != word}
    close = difflib.get_close_matches(word[:100].casefold(), folded, n=1, cutoff=cutoff)
    return folded[close[0]] if close else None


def suggest(word: str, known: Iterable[str], otherwise: str = "") -> str:
    """Return the fix for an unknown word: a close match, else `otherwise`, else the choices."""
    choices = list(known)
    if (close := nearest(word, choices)) is not None:
        return f"Did you mean '{close}'?"
    if otherwise or not choices:
        return otherwise
    return f"Choose from: {', '.join(choices[:15])}{', ...' if len(choices) > 15 else ''}."
