"""The entries that are stored as tuples, whose own operators would repeat or join them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from msm.errors import ModelError
from msm.model.layer import Entry, make_layer
from msm.schema.arithmetic import Arithmetic
from msm.schema.keys import Chance
from msm.schema.read_only import refuse_change
from msm.schema.values import as_list


class SeveralMoves(Arithmetic, tuple[Any, ...]):
    """The intensities and probabilities of one edge. `*` scales each, and `+` adds a move."""

    __slots__ = ()

    def _calculate(self, operation: Callable[[Any], Any]) -> Any:
        return SeveralMoves(
            move._calculate(operation) if isinstance(move, Chance) else operation(move)
            for move in self
        )

    def _refuse(self, other: Any) -> Any:
        cause = "the transition has several moves, so it is not clear which should change"
        raise ModelError(cause, fix="Assign the whole list.")

    __sub__ = __rsub__ = __rtruediv__ = __pow__ = __rpow__ = _refuse

    def __add__(self, other: Any) -> Any:
        return SeveralMoves((*self, *as_list(other)))

    def __radd__(self, other: Any) -> Any:
        return SeveralMoves((*as_list(other), *self))

    def __setitem__(self, position: Any, value: Any) -> None:
        self._refuse(value)


class StoredBasis(Arithmetic, tuple[Entry, ...]):
    """The layer of a named basis. `|` lays more keys of a model file over it."""

    __slots__ = ()

    def _calculate(self, operation: Callable[[Any], Any]) -> Any:
        raise ModelError("arithmetic does not apply to a basis", fix=f"Write `{_EXAMPLE}`.")

    def __or__(self, keys: Mapping[str, Any]) -> StoredBasis:
        return StoredBasis((*self, *(keys if isinstance(keys, StoredBasis) else make_layer(keys))))

    __ior__ = __or__

    def __add__(self, other: Any) -> Any:
        return StoredBasis((*self, *other)) if isinstance(other, tuple) else self | other

    def __radd__(self, other: Any) -> Any:
        return StoredBasis(other) + self if isinstance(other, tuple) else NotImplemented

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            refuse_change(key, _EXAMPLE)
        return super().__getitem__(key)

    def __setitem__(self, key: Any, value: Any = None) -> None:
        refuse_change(key, _EXAMPLE)

    __delitem__ = __setattr__ = __setitem__


_EXAMPLE = 'model.bases[name] |= {"interest": "3%"}'
