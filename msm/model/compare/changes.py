"""What differs between two models, once their layers are resolved."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from msm.errors import NOWHERE, Place
from msm.model.compare.outline import Item, outline, spelt
from msm.model.model import Model, on_basis, place_of

_CELLS_SHOWN = 5
Items = Mapping[Hashable, Item]


@dataclass(frozen=True)
class Change:
    """`old` or `new` is None where that model lacks the item."""

    item: str
    old: str | None
    new: str | None
    old_place: Place
    new_place: Place
    _identity: Hashable = field(default=None, repr=False, compare=False)

    @property
    def kind(self) -> str:
        """Python callables cannot be compared, so two that read alike "may differ"."""
        if self.old is None or self.new is None:
            return "added" if self.old is None else "removed"
        return "may differ" if self.old == self.new and "Python callable" in self.old else "changed"


def changes(old: Model, new: Model) -> list[Change]:
    """The differences of the models themselves, then any others that show on each basis."""
    found = _between(old, new)
    known = {change._identity for change in found}
    for name in {**old.bases, **new.bases}:
        label = f"bases: {name}"
        if name in old.bases and name in new.bases:
            layered = _between(on_basis(old, name), on_basis(new, name))
            own = [change for change in layered if change._identity not in known]
            found += [replace(change, item=f"{label}: {change.item}") for change in own]
        else:
            (was, here), (now, there) = (_basis(model, name) for model in (old, new))
            found.append(Change(label, was, now, here, there))
    return found


def _basis(model: Model, name: str) -> tuple[str | None, Place]:
    """What a basis does to its model, and where it stands."""
    if name not in model.bases:
        return None, model._places.get(("bases", name), NOWHERE)
    effects = [
        f"{change.item}: {change.new or 'null'}"
        for change in _between(model, on_basis(model, name))
    ]
    return "; ".join(effects) or "changes nothing", place_of(model, "bases", name)


def _between(old: Model, new: Model) -> list[Change]:
    before, after = outline(old), outline(new)
    found: list[Change] = []
    for key in _in_order(before, after):
        was, now = before.get(key), after.get(key)
        entry = (now or was).entry  # type: ignore[union-attr]
        # An entry that `null` removed still has the place of that line.
        gone = (model._places.get(entry, NOWHERE) if entry else NOWHERE for model in (old, new))
        found += _compared(was, now, (key,), "", *gone)
    orders = [[name for name in a.stress if name in b.stress] for a, b in ((old, new), (new, old))]
    if orders[0] != orders[1]:  # each applies on top of those before it
        here, there = (place_of(m, "stress", x[0]) for m, x in zip((old, new), orders, strict=True))
        texts = spelt(orders[0]), spelt(orders[1])
        found.append(Change("stress: order", *texts, here, there, texts))
    return found


def _in_order(before: Items, after: Items) -> list[Hashable]:
    """The keys of both, with each new one after the key that it follows."""
    runs: dict[Hashable, list[Hashable]] = {key: [] for key in (None, *before)}
    last = None
    for key in after:
        if key in before:
            last = key
        else:
            runs[last].append(key)
    return [key for old, run in runs.items() for key in (old, *run) if key is not None]


def _compared(
    was: Item | None,
    now: Item | None,
    path: tuple[Hashable, ...],
    prefix: str,
    here: Place,
    there: Place,
) -> Iterator[Change]:
    """`here` and `there` stand in for the place of an item that is missing."""
    label = prefix + (now or was).label  # type: ignore[union-attr]
    here, there = was.place if was else here, now.place if now else there
    if was and now and was.parts and now.parts:
        inner = [
            change
            for key in _in_order(was.parts, now.parts)
            for change in _compared(
                was.parts.get(key), now.parts.get(key), (*path, key), f"{label}: ", here, there
            )
        ]
        if now.is_data and len(inner) > _CELLS_SHOWN + 1:
            inner, rest = inner[:_CELLS_SHOWN], inner[_CELLS_SHOWN:]
            item = f"{label}: {len(rest):,} more, to {rest[-1].item.removeprefix(f'{label}: ')}"
            identity = tuple(change._identity for change in rest)
            inner.append(Change(item, "...", "...", here, there, identity))
        yield from inner
    elif (meanings := (_whole(was), _whole(now)))[0] != meanings[1]:
        old, new = (item.text if item else None for item in (was, now))
        yield Change(label, old, new, here, there, (path, meanings))


def _whole(item: Item | None) -> Hashable:
    if item is None:
        return None
    return item.meaning, frozenset((key, _whole(part)) for key, part in item.parts.items())
