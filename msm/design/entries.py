"""One section of a model on the page, as a list of fields."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

from nicegui import ui

from msm.design.document import TOP
from msm.design.draft import Draft

# For each section, in the page's order: its heading, and an example of a name and of a value.
LISTS = {
    "states": ("States", "partial", "label (optional)"),
    "transitions": ("Transitions", "sick -> partial", "0.2"),
    "events": ("Events", "relapse", "{state: sick, intensity: 0.5}"),
    "cashflows": ("Cash flows", "half_income", "{state: partial, per_year: benefit / 2}"),
    "values": ("Values on a fixed basis", "reserve", "{basis: own}"),
    TOP: ("Term, interest and the unknown to solve for", "", ""),
    "policy": ("Policy", "entry_age", "40"),
    "define": ("Definitions", "lapse", "5%"),
}
_EXAMPLES = {"term": "e.g. 20, 65 - entry_age or life", "interest": "e.g. 4%", "solve": "e.g. P"}
# Quasar's own `focus` does not scroll. The wait lets the lists be drawn, if their tab was closed.
_GO_TO = """setTimeout(() => {
  const row = getHtmlElement(%d);
  row?.querySelector("textarea").focus({preventScroll: true});
  row?.scrollIntoView({block: "center"});
}, 50)"""


class Entries:
    """The fields of a section, with a row to add another unless its keys are fixed."""

    def __init__(self, section: str, draft: Draft, edit: Callable[..., bool]) -> None:
        self._section, self._draft, self._edit = section, draft, edit
        self._shown: dict[str, str] = {}
        self._rows: dict[str, Any] = {}
        self.fields: dict[str, Any] = {}
        heading, name, value = LISTS[section]
        with ui.column().classes(f"w-full gap-0 entry section-{section}"):
            ui.label(heading).classes("text-base font-bold")
            self._column = ui.column().classes("w-full gap-0")
            with ui.row().classes("w-full no-wrap items-start gap-2") as adder:
                self._name = ui.input(placeholder=f"e.g. {name}").props("dense").classes("w-44")
                self._value = ui.input(placeholder=value).props("dense hide-bottom-space")
                self._value.classes("grow")
                ui.button("Add", on_click=self._add).props("flat dense no-caps")
        adder.visible = section != TOP
        self._name.on("keydown.enter", self._add)
        self._value.on("keydown.enter", self._add)

    def show(self, entries: Mapping[str, str]) -> None:
        """Show the entries, and leave alone any field that has not changed."""
        for key in self.fields.keys() - entries.keys():
            self._rows.pop(key).delete()
            del self.fields[key]
        for position, (key, text) in enumerate(entries.items()):
            if key not in self.fields:
                self._add_row(key, text)
            elif self._shown[key] != text:
                self.fields[key].value = text
            if self._column.default_slot.children[position] is not self._rows[key]:
                self._rows[key].move(target_index=position)
        self._shown = dict(entries)

    def show_mistake(self, key: str | None, mistake: str | None) -> None:
        """Show one mistake beside its entry or, if that is not listed, where it was added."""
        at_fault = None if key is None else self.fields.get(key, self._value)
        for field in (*self.fields.values(), self._value):
            mark(field, mistake if field is at_fault else None)

    def highlight(self, keys: Collection[str]) -> None:
        """Shade the rows of these keys, and no others."""
        for key, row in self._rows.items():
            row.classes(**{"add" if key in keys else "remove": "clicked"})

    def go_to(self, key: str) -> None:
        """Scroll to a field, and put the cursor in it."""
        ui.run_javascript(_GO_TO % self._rows[key].id)

    def _add_row(self, key: str, text: str) -> None:
        with self._column, ui.row().classes("w-full no-wrap items-center gap-2") as row:
            ui.label(key).classes("w-44 shrink-0 break-words")
            example = _EXAMPLES[key] if self._section == TOP else None
            field = ui.textarea(value=text, placeholder=example)
            field.props("dense autogrow hide-bottom-space spellcheck=false")
            field.classes("grow").props["aria-label"] = key
            field.on("blur", partial(self._set, key))
            field.on("keydown.enter.exact.prevent", partial(self._set, key))
            remove = partial(self._edit, partial(self._draft.remove_entry, self._section, key))
            button = ui.button(icon="close", on_click=lambda: remove(field))
            button.props("flat dense size=sm color=grey").props["aria-label"] = f"Remove {key}"
        self._rows[key], self.fields[key] = row, field

    def _set(self, key: str) -> None:
        field = self.fields.get(key)
        if field is None or field.value == self._shown[key]:
            return
        before = self._draft.text
        if self._edit(partial(self._draft.set_entry, self._section, key, field.value), field):
            if self._draft.text == before:  # nothing is solved, so nothing else would restore it
                field.value = self._shown[key]
            self._shown[key] = field.value

    def _add(self) -> None:
        key, text = self._name.value.strip(), self._value.value
        if not key or key in self.fields:
            mark(self._value, f"{key} is already listed above." if key else "Give a name.")
        elif self._edit(partial(self._draft.set_entry, self._section, key, text), self._value):
            self._name.value = self._value.value = ""


def mark(field: Any, mistake: str | None) -> None:
    """Show a mistake beside a field, or remove it. A field is redrawn only if that changes it."""
    if field.props.get("error-message", "") != (mistake or ""):
        field.props.update({"error": bool(mistake), "error-message": mistake or ""})
        field.update()
