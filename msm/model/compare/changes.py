"""List the differences between two models, after their layers are applied."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from msm.errors import NOWHERE, Place
from msm.model.compare.outline import Item, outline, value_text
from msm.model.model import Model, on_basis, place_of

_CELLS_SHOWN = 5
Items = Mapping[Hashable, Item]


@dataclass(frozen=True)
class Change:
    """One difference between two models, as listed in the `changes` of `msm.diff`.

    Attributes
    ----------
    item : str
        What differs, such as "define: mu".
    old, new : str or None
        The value in each model, or None where that model lacks the item.
    old_place, new_place : Place
        The file and line in each model.
    """

    item: str
    old: str | None
    new: str | None
    old_place: Place
    new_place: Place
    _identity: Hashable = field(default=None, repr=False, compare=False)

    @property
    def kind(self) -> str:
        """Return "added", "removed", "changed" or "may differ".

        Python callables cannot be compared, so two with the same name "may differ".
        """
        if self.old is None or self.new is None:
            return "added" if self.old is None else "removed"
        return "may differ" if self.old == self.new and "Python callable" in self.old else "changed"


def changes(old: Model, new: Model) -> list[Change]:
    """Return the differences between the models, then any more that appear on each basis."""
    differences = _model_changes(old, new)
    known = {change._identity for change in differences}
    for name in {**old.bases, **new.bases}:
        label = f"bases: {name}"
        if name in old.bases and name in new.bases:
            layered = _model_changes(on_basis(old, name), on_basis(new, name))
            basis_only = [change for change in layered if change._identity not in known]
            differences += [
                replace(change, item=f"{label}: {change.item}") for change in basis_only
            ]
        else:
            (old_text, old_place), (new_text, new_place) = (
                _basis_summary(model, name) for model in (old, new)
            )
            differences.append(Change(label, old_text, new_text, old_place, new_place))
    return differences


def _basis_summary(model: Model, name: str) -> tuple[str | None, Place]:
    """Return what a basis changes, as text, and its place. The text is None if it is absent."""
    if name not in model.bases:
        return None, model._places.get(("bases", name), NOWHERE)
    effects = [
        f"{change.item}: {change.new or 'null'}"
        for change in _model_changes(model, on_basis(model, name))
    ]
    return "; ".join(effects) or "changes nothing", place_of(model, "bases", name)


def _model_changes(old: Model, new: Model) -> list[Change]:
    """Return the differences between two models, ignoring their bases."""
    before, after = outline(old), outline(new)
    differences: list[Change] = []
    for key in _merged_keys(before, after):
        old_item, new_item = before.get(key), after.get(key)
        entry = (new_item or old_item).entry  # type: ignore[union-attr]
        # An entry that `null` removed still has the place of that line.
        fallback_places = (
            model._places.get(entry, NOWHERE) if entry else NOWHERE for model in (old, new)
        )
        differences += _item_changes(old_item, new_item, (key,), "", *fallback_places)
    orders = [[name for name in a.stress if name in b.stress] for a, b in ((old, new), (new, old))]
    if orders[0] != orders[1]:  # each applies on top of those before it
        old_place, new_place = (
            place_of(m, "stress", x[0]) for m, x in zip((old, new), orders, strict=True)
        )
        texts = value_text(orders[0]), value_text(orders[1])
        differences.append(Change("stress: order", *texts, old_place, new_place, texts))
    return differences


def _merged_keys(before: Items, after: Items) -> list[Hashable]:
    """Return the keys of both mappings, each added key after the key that it follows."""
    added_after: dict[Hashable, list[Hashable]] = {key: [] for key in (None, *before)}
    last = None
    for key in after:
        if key in before:
            last = key
        else:
            added_after[last].append(key)
    return [key for old, run in added_after.items() for key in (old, *run) if key is not None]


def _item_changes(
    old_item: Item | None,
    new_item: Item | None,
    path: tuple[Hashable, ...],
    prefix: str,
    old_place: Place,
    new_place: Place,
) -> Iterator[Change]:
    """Yield the differences between two items and between their parts.

    `old_place` and `new_place` are used for an item that is missing.
    """
    label = prefix + (new_item or old_item).label  # type: ignore[union-attr]
    old_place, new_place = (
        old_item.place if old_item else old_place,
        new_item.place if new_item else new_place,
    )
    if old_item and new_item and old_item.parts and new_item.parts:
        inner = [
            change
            for key in _merged_keys(old_item.parts, new_item.parts)
            for change in _item_changes(
                old_item.parts.get(key),
                new_item.parts.get(key),
                (*path, key),
                f"{label}: ",
                old_place,
                new_place,
            )
        ]
        if new_item.is_data and len(inner) > _CELLS_SHOWN + 1:
            inner, rest = inner[:_CELLS_SHOWN], inner[_CELLS_SHOWN:]
            item = f"{label}: {len(rest):,} more, to {rest[-1].item.removeprefix(f'{label}: ')}"
            identity = tuple(change._identity for change in rest)
            inner.append(Change(item, "...", "...", old_place, new_place, identity))
        yield from inner
    elif (meanings := (_full_meaning(old_item), _full_meaning(new_item)))[0] != meanings[1]:
        old, new = (item.text if item else None for item in (old_item, new_item))
        yield Change(label, old, new, old_place, new_place, (path, meanings))


def _full_meaning(item: Item | None) -> Hashable:
    """Return a value that is equal for two items if they and all their parts mean the same."""
    if item is None:
        return None
    return item.meaning, frozenset((key, _full_meaning(part)) for key, part in item.parts.items())
