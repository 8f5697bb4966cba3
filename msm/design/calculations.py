"""What the page asks of a draft's text. Each is a job of its own, so none waits for a later one."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache

import msm
from msm.design.clicks import entries_by_id
from msm.design.document import SECTIONS, TOP, TOP_KEYS, Document, Entry, arrows, value_text
from msm.design.folder import LIBRARY, Folder

_SVGS: dict[str, str] = {}  # the last diagram, by its DOT source
_VALUED: dict[str, tuple[msm.Model, msm.Valuation | None]] = {}  # the last model, by its text


@dataclass
class Price:
    """The entries and values of a text. After an error, it holds what was found before it.

    `entries` is empty if the text does not load.
    """

    error: str | None = None
    error_at: Entry | None = None
    warnings: list[str] = field(default_factory=list)
    entries: dict[str, dict[str, str]] = field(default_factory=dict)
    solved: dict[str, float] = field(default_factory=dict)
    epv: dict[str, float] = field(default_factory=dict)
    reserves_note: str = ""


@dataclass
class Drawing:
    """The diagram, and the entries that each of its ids stands for."""

    svg: str
    entries: dict[str, list[Entry]]


@dataclass
class Reserves:
    """The policy values by state, at each of the `times`."""

    times: list[float] = field(default_factory=list)
    values: dict[str, list[float]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def price(folder: Folder, text: str) -> Price:
    """Load and value a text afresh, since the files that it names may have changed."""
    found = Price()
    _VALUED.clear()
    with _recording(folder, found.warnings):
        try:
            model = folder.load(text)
            found.entries = _entries(folder, model)
            if valuation := _value(text, model):
                found.solved, found.epv = dict(valuation.solved), dict(valuation.epv)
                found.reserves_note = _reserves_note(model)
            else:
                msm.equations(model)  # finds the mistakes in its formulas
        except msm.MsmError as error:
            found.error = folder.shortened(error)
            found.error_at = _entry_at_fault(error, folder, text, found.entries)
    return found


def drawing(folder: Folder, text: str) -> Drawing:
    """Draw a text's diagram."""
    with warnings.catch_warnings(action="ignore"):  # `price` gave them
        model = _model(folder, text)
        diagram = msm.diagram(model)
        if (svg := _SVGS.get(diagram.dot())) is None:
            _SVGS.clear()
            svg = _SVGS[diagram.dot()] = diagram.svg()
        return Drawing(svg, entries_by_id(svg, model, folder.resolved_keys(model)))


def equations(folder: Folder, text: str) -> str:
    """Return a text's equations."""
    with warnings.catch_warnings(action="ignore"):
        return str(msm.equations(_model(folder, text)))


def reserves(folder: Folder, text: str) -> Reserves:
    """Return the yearly policy values in each state from which something can be paid."""
    with warnings.catch_warnings(action="ignore"):
        model = _model(folder, text)
        valuation = _VALUED[text][1] if text in _VALUED else _value(text, model)
    found = Reserves()
    with _recording(folder, found.warnings):
        if valuation:
            table = valuation.to_frame()
            noise = valuation.error * sum(map(abs, valuation.epv.values()))
            table = table.mask(table.abs() <= noise, 0.0)
            found.times, found.values = table.index.tolist(), {x: table[x].tolist() for x in table}
    return found


def report(folder: Folder, text: str) -> str:
    """Return a text's report, as a page."""
    with warnings.catch_warnings(action="ignore"):  # the report lists them
        return msm.report(folder.load(text)).html()


def warm_up() -> None:
    """Import what the jobs need, by valuing and drawing a small product."""
    with suppress(msm.MsmError):
        model = msm.load(LIBRARY / "products" / "income-protection-monthly.yaml")
        msm.value(model)
        msm.diagram(model).dot()


def _value(text: str, model: msm.Model) -> msm.Valuation | None:
    _VALUED.clear()
    _VALUED[text] = model, msm.value(model) if model.cashflows else None
    return _VALUED[text][1]


def _model(folder: Folder, text: str) -> msm.Model:
    return _VALUED[text][0] if text in _VALUED else folder.load(text)


@contextmanager
def _recording(folder: Folder, messages: list[str]) -> Iterator[None]:
    """Add msm's warnings within the block to `messages`, once each."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    ours = (x.message for x in caught or () if issubclass(x.category, msm.MsmWarning))
    messages += dict.fromkeys(map(folder.shortened, ours))


def _entries(folder: Folder, model: msm.Model) -> dict[str, dict[str, str]]:
    keys = folder.resolved_keys(model)
    keys["states"] = {name: None if x == name else x for name, x in model.states.items()}
    # A `term` under `policy` overrides the one at the top, which would seem to do nothing.
    keys[TOP] = {key: keys.get(key) for key in TOP_KEYS if key != "term" or key not in model.policy}
    return {
        section: {key: _text(json.dumps(value)) for key, value in keys.get(section, {}).items()}
        for section in (*SECTIONS, TOP)
    }


@lru_cache(maxsize=4096)  # writing YAML is slow, and an edit changes few values
def _text(value_as_json: str) -> str:
    return value_text(json.loads(value_as_json))


def _reserves_note(model: msm.Model) -> str:
    note = "Each is the policy value just after entering the state or, if no arrow enters it, in a "
    note += "stay since issue."
    if model.lives:
        note += " On entry, the duration of every life is taken as 0."
    if model.accumulators:
        note += (
            f" A reserve also depends on the totals so far ({', '.join(model.accumulators)}). "
            "They are taken as 0 or, in a stay since issue, as what they have reached there. "
            "For other totals, use `msm value --accumulated`."
        )
    return note


def _entry_at_fault(
    error: msm.MsmError, folder: Folder, text: str, entries: dict[str, dict[str, str]]
) -> Entry | None:
    """Return the entry on the error's line of the draft, or else the one that the error names."""
    found = [(section, key) for section in entries for key in entries[section]]
    with suppress(msm.MsmError):
        if error.place.line and error.place.file == str(folder.path):
            document = Document(text, folder.path.suffix.lower() == ".json")
            found = document.entries_at(error.place.line)
            if len(found) == 1:
                section, key = found[0]
                return section, arrows(key)[0] if section == "transitions" else key
    named = [(s, k) for s, k in found if (k if s == "transitions" else f"'{k}'") in error.cause]
    return min(named, key=lambda entry: error.cause.index(entry[1]), default=None)
