"""Find where one layer replaces an entry of another, and its author may not know."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

from msm.errors import MsmError
from msm.formula.canonical import canonical_text
from msm.formula.parse import as_formula
from msm.io.paths import resolve_path
from msm.model.layer import SECTIONS, Entry, Layer
from msm.model.mistakes.finding import Finding
from msm.model.quantities import names_within
from msm.schema.arithmetic import FormulaText
from msm.schema.arrows import arrow, parse_arrow
from msm.schema.sources import Source
from msm.schema.values import Keys

_Slot = tuple[str, Any]
_READ_BY_NAME = ("define", "policy", "tables", "funds", "accumulators", "values")
# What a basis seldom adds to.
_PRODUCT = ("transitions", "events", "cashflows", "funds", "accumulators")
_COMPARED = frozenset(SECTIONS) - {"states", "fields"}
# These describe the policyholder, so two defaults for one of them still mean the same thing.
_SHARED_FIELDS = ("term", "sex", "gender", "smoker", "stress_time")


def clashes(layers: Sequence[Layer]) -> Iterator[tuple[Entry, Finding]]:
    """Yield each entry that replaces one of an unrelated earlier layer, and is no plain override.

    `layers` are those that one file extends, each with the layers that it extends in turn.
    """
    earlier = _Stack()
    for layer in layers if len(layers) > 1 else ():
        later = _Later(layer, earlier)
        for slot, entry in later.own.items():
            old = earlier.entries.get(slot)
            if old is None or id(old) in later.inherited or entry.section not in _COMPARED:
                continue
            if _meaning(old.value) != _meaning(entry.value) and later.clashes(old, entry):
                yield entry, _finding(old, entry)
        earlier.add(layer)


class _Stack:
    """The entries that the layers so far leave in force, and the formulas that read each name."""

    def __init__(self) -> None:
        self.entries: dict[_Slot, Entry] = {}
        self.seen: set[int] = set()
        self._readers: dict[str, list[Entry]] = defaultdict(list)
        self._unread: list[Entry] = []  # parsed only if some name is given twice

    def add(self, layer: Layer) -> None:
        for entry in layer:
            self.entries[entry.section, entry.key] = entry
            if entry.value is None:
                del self.entries[entry.section, entry.key]
            elif id(entry) not in self.seen:
                self._unread.append(entry)
            self.seen.add(id(entry))

    def readers(self, name: str) -> list[Entry]:
        for entry in self._unread:
            for read in names_within(entry.value):
                self._readers[read].append(entry)
        self._unread = []
        return [e for e in self._readers[name] if self.entries.get((e.section, e.key)) is e]


class _Later:
    """A layer, as it is laid over the `earlier` ones."""

    def __init__(self, layer: Layer, earlier: _Stack) -> None:
        self.earlier, self.inherited = earlier, set(map(id, layer))
        self.last = {(entry.section, entry.key): entry for entry in layer}
        self.own = {
            slot: entry
            for slot, entry in self.last.items()
            if entry.value is not None and id(entry) not in earlier.seen
        }
        self.added = [entry for slot, entry in self.own.items() if slot not in earlier.entries]
        # A basis may add expenses and moves, such as lapses, but it sells nothing.
        self.is_product = any(
            entry.section == "cashflows" and entry.value.type != "expense" for entry in self.added
        ) or {"transitions", "cashflows"} <= {
            entry.section for entry in self.own.values() if not _is_expense(entry)
        }

    @cached_property
    def reads(self) -> dict[str, set[str]]:
        """For each name, the sections of the added entries that read it."""
        sections = defaultdict(set)
        for entry in self.added:
            for name in names_within(entry.value):
                sections[name].add(entry.section)
        return sections

    def clashes(self, old: Entry, new: Entry) -> bool:
        """Return whether `new` has a meaning of its own, rather than being a new value of `old`."""
        if new.section in ("cashflows", "stress") and not _same_target(old.value, new.value):
            return True
        if (
            new.section == "cashflows"
            and not _is_expense(new)
            and names_within(new.value)
            & {entry.key for entry in self.added if entry.section in _READ_BY_NAME}
        ):
            return True  # it comes with terms of its own, as a rider does
        if new.section == "cashflows" and self._replaces_a_rider(old):
            return True
        if new.section == "transitions" and isinstance(old.value, str):
            is_placeholder = old.value.isidentifier() and not any(
                (section, old.value) in self.earlier.entries for section in _READ_BY_NAME
            )
            if is_placeholder:
                return False
        if new.section not in _READ_BY_NAME:
            return self.is_product
        if new.section == "policy" and (new.key in _SHARED_FIELDS or "entry_" in new.key):
            return False
        name = new.key + "()" * (new.section == "tables")
        affected = {
            entry.section
            for entry in self.earlier.readers(name)
            if self.last.get((entry.section, entry.key), entry) is entry
            or name in names_within(self.last[entry.section, entry.key].value)
        }
        own_uses = self.reads.get(name, set())
        if not affected or not own_uses:
            return False
        # A basis may set a rate that the graph reads, and derive others from it.
        return not own_uses.isdisjoint(_PRODUCT) or self.is_product or affected.isdisjoint(_PRODUCT)

    def _replaces_a_rider(self, old: Entry) -> bool:
        """Return whether a cash flow is from a file that only adds cash flows, and so is a peer.

        A basis may change some of a file's expenses, but would not be listed to undo them all.
        """
        slots = [
            slot
            for slot, entry in self.earlier.entries.items()
            if entry.place.file == old.place.file and entry.section in SECTIONS
        ]
        if any(section != "cashflows" for section, _ in slots):
            return False
        return not _is_expense(old) or all(slot in self.own for slot in slots)


def _is_expense(entry: Entry) -> bool:
    return entry.section == "cashflows" and entry.value.type == "expense"


def _same_target(a: Any, b: Any) -> bool:
    """Return whether two cash flows, or two stresses, are of one kind and act in a common place."""
    if getattr(a, "type", None) != getattr(b, "type", None):
        return False
    if bool(getattr(a, "at", None)) != bool(getattr(b, "at", None)):
        return False  # one sum, and a regular payment
    for key in ("state", "event", "cashflow"):
        if set(getattr(a, key, None) or ()) & set(getattr(b, key, None) or ()):
            return True
    return any(_arrows_meet(x, y) for x in a.transition or () for y in b.transition or ())


def _arrows_meet(a: str, b: str) -> bool:
    try:
        sides = zip(parse_arrow(a), parse_arrow(b), strict=True)
    except MsmError:  # a condition on the lives
        return a.split() == b.split()
    return all(x is None or y is None or set(x) & set(y) for x, y in sides)


def _meaning(value: Any) -> Any:
    """Return a form of a value that is the same however its formulas are spelt."""
    if isinstance(value, Entry):
        return value.section, value.key, _meaning(value.value)
    if isinstance(value, Source) and value.file is not None:
        return value.given() | {"file": resolve_path(value._place, value.file).real}
    if isinstance(value, Keys):
        return {key: _meaning(getattr(value, key)) for key in value.given()}
    if isinstance(value, tuple):
        return list(map(_meaning, value))
    if isinstance(value, FormulaText | int | float):
        with suppress(MsmError):  # a field may hold any text
            return canonical_text(as_formula(value))
    return value


def _finding(old: Entry, new: Entry) -> Finding:
    name = arrow(*new.key) if new.section == "transitions" else new.key
    fix = "Rename one of them" if new.section != "transitions" else "Keep one of them"
    return Finding(
        f"'{name}' under `{new.section}` replaces a different one in {old.place}, "
        "though neither file extends the other",
        new.place,
        f"{fix}. If one value is meant for both, give it in the file that extends them.",
    )


def reverts(layer: Layer) -> Iterator[Finding]:
    """Yield a finding where a file that is extended twice undoes a change made in between."""
    seen: set[int] = set()
    newest: dict[tuple[str, Any], Entry] = {}
    last: dict[tuple[str, Any], Entry] = {}
    for entry in layer:
        if entry.section == "states" and entry.value is None:
            continue
        last[entry.section, entry.key] = entry
        if id(entry) not in seen:
            seen.add(id(entry))
            newest[entry.section, entry.key] = entry
    for (section, key), entry in last.items():
        override = newest[section, key]
        if override is not entry and override.value != entry.value:
            name = arrow(*key) if section == "transitions" else key
            section = "lives" if section == "life" else section
            subject = f"`{section}`" if key is None else f"'{name}' under `{section}`"
            yield Finding(
                f"this change to {subject} is undone, because {entry.place.file} "
                "is extended again after it",
                override.place,
                "To keep the change, put its file last in `extends`.",
            )
