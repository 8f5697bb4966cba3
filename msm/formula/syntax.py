"""Define the nodes of a formula's syntax tree, which keeps the formula as it was written."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar


@dataclass(frozen=True, eq=False)
class Number:
    """A number, with its spelling: `5%` and `3 months` print as they were typed."""

    value: float
    text: str


@dataclass(frozen=True, eq=False)
class Text:
    """A text in quotes, such as "F"."""

    value: str


@dataclass(frozen=True, eq=False)
class Name:
    """The name of a variable, a policy field or a defined formula."""

    name: str


@dataclass(frozen=True, eq=False)
class Operation:
    """An operator: `+ - * / ^ neg < <= > >= == != and or not`, or `if` (test, then, else)."""

    operator: str
    args: tuple[Formula, ...]


@dataclass(frozen=True, eq=False)
class Call:
    """A call of a function or a table."""

    function: str
    args: tuple[Formula, ...]


@dataclass(frozen=True, eq=False)
class Python:
    """A Python callable that stands for a formula."""

    function: Callable[..., Any]


Formula = Number | Text | Name | Operation | Call | Python

N = TypeVar("N", bound=Hashable)


def leaves_first(roots: Iterable[N]) -> tuple[N, ...]:
    """Return each node once, after its `args`. It does not recurse, so any depth is safe."""
    return _postorder(tuple(roots))


@lru_cache(maxsize=1024)
def _postorder(roots: tuple[N, ...]) -> tuple[N, ...]:
    seen: set[N] = set()
    order: list[N] = []
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack.extend([(arg, False) for arg in reversed(getattr(node, "args", ()))])
    return tuple(order)
