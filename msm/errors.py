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
    """A line of a file. `inner` holds the places of the keys or items written under it."""

    file: str | None = None
    line: int | None = None
    inner: Mapping[Hashable, Place] = field(default_factory=dict, compare=False, repr=False)

    def at(self, *path: Hashable) -> Place:
        """The place of a nested key, or of its nearest ancestor that has one."""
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
    """One message: where, what is wrong, and what to do about it."""
    text = f"{place}: {cause}" if place else cause
    return f"{text.rstrip('.')}. {fix}" if fix else text


class MsmError(ValueError):
    """A mistake in what the user gave: its `cause`, its `place` and the likely `fix`.

    When the mistake belongs to some policies of a batch, `rows` holds their positions, and
    `names` the policy fields that bear on it.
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
        """This error, given a place if it has none, and with `subject` ahead of its cause."""
        cause = f"{subject}: {self.cause}" if subject else self.cause
        return type(self)(cause, self.place or place, self.fix, self.rows, self.names)

    def __str__(self) -> str:
        return describe(self.cause, self.place, self.fix)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.cause, self.place, self.fix, self.rows, self.names)


class FileError(MsmError):
    """A file cannot be read or written."""


class ModelError(MsmError):
    """A model, or a question put to it, does not make sense."""


class FormulaError(ModelError):
    """A formula cannot be read."""


class SolverError(MsmError):
    """The equations have no answer, or none within the stated limits."""


class MsmWarning(UserWarning):
    """The result stands, but the model may not say what its author meant."""

    def __init__(self, cause: str, place: Place = NOWHERE, fix: str = "") -> None:
        super().__init__(describe(cause, place, fix))
        self.parts: tuple[str, Place, str] = cause, place, fix

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.parts


class AccuracyWarning(MsmWarning):
    """A result has missed its tolerance."""


_COLLECTED: ContextVar[list[MsmWarning] | None] = ContextVar("collected", default=None)


@contextmanager
def collected() -> Iterator[list[MsmWarning]]:
    """Keep this thread's warnings in a list, in place of giving them."""
    caught: list[MsmWarning] = []
    token = _COLLECTED.set(caught)
    try:
        yield caught
    finally:
        _COLLECTED.reset(token)


def warn(
    cause: str, place: Place = NOWHERE, fix: str = "", kind: type[MsmWarning] = MsmWarning
) -> None:
    if (caught := _COLLECTED.get()) is not None:
        caught.append(kind(cause, place, fix))
    else:
        warnings.warn(kind(cause, place, fix), stacklevel=3)


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that `word` most resembles, whatever its letter case."""
    folded = {other.casefold(): other for other in known if other != word}
    close = difflib.get_close_matches(word[:100].casefold(), folded, n=1, cutoff=cutoff)
    return folded[close[0]] if close else None


def suggest(word: str, known: Iterable[str], otherwise: str = "") -> str:
    """The fix for an unknown word: the nearest known one, else `otherwise`, else the choices."""
    choices = list(known)
    if (close := nearest(word, choices)) is not None:
        return f"Did you mean '{close}'?"
    if otherwise or not choices:
        return otherwise
    return f"Choose from: {', '.join(choices[:15])}{', ...' if len(choices) > 15 else ''}."
