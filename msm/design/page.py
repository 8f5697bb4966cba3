"""The design page: a model's entries and text beside its diagram and its values."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from nicegui import ui

from msm.design.draft import Draft, library_names
from msm.design.solve import Outcome, Solver
from msm.errors import MsmError

# For each section: its heading, and an example of a name and of a value.
_SECTIONS = {
    "states": ("States", "partial", "label (optional)"),
    "transitions": ("Transitions", "sick -> partial", "0.2"),
    "cashflows": ("Cash flows", "half_income", "{state: partial, per_year: benefit / 2}"),
    "policy": ("Policy", "entry_age", "40"),
    "define": ("Definitions", "lapse", "5%"),
}
_STYLE = """
.diagram svg { max-width: 100%; height: auto; max-height: 55vh; margin: auto }
.diagram .node, .diagram .edge { cursor: pointer }
.diagram .node:hover, .diagram .edge:hover { opacity: 0.6 }
.entry input { font-size: 13px; line-height: 20px }
.entry input::placeholder { font-style: italic; opacity: 0.4 }
.stale { opacity: 0.45 }
.entry textarea, .entry input, .source textarea { font-family: monospace; resize: none }
"""
_RESERVES_NOTE = "For a life who has just entered the state or, if no arrow enters it, never left."
# Sends the id of the state or arrow that was clicked: `state1` or `move0_1`.
_CLICKED = "(event) => emit(event.target.closest('.node, .edge')?.id ?? '')"


class Entries:
    """One section of the model as a list of fields, with a row to add another."""

    def __init__(self, section: str, draft: Draft, edit: Callable[..., Any]) -> None:
        self._section, self._draft, self._edit = section, draft, edit
        self._shown: dict[str, str] = {}
        self.fields: dict[str, Any] = {}
        heading, name, value = _SECTIONS[section]
        with ui.column().classes(f"w-full gap-0 entry section-{section}"):
            ui.label(heading).classes("text-base font-bold")
            self._rows = ui.column().classes("w-full gap-0")
            with ui.row().classes("w-full no-wrap items-start gap-2"):
                self._name = ui.input(placeholder=f"e.g. {name}").props("dense").classes("w-44")
                self._value = ui.input(placeholder=value).props("dense").classes("grow")
                ui.button("Add", on_click=self._add).props("flat dense no-caps")
        self._name.on("keydown.enter", self._add)
        self._value.on("keydown.enter", self._add)

    def show(self, entries: Mapping[str, str]) -> None:
        """Show the entries, and leave alone any field that has not changed."""
        if list(entries) != list(self.fields):
            self._rows.clear()
            with self._rows:
                self.fields = {key: self._row(key, text) for key, text in entries.items()}
        for key, text in entries.items():
            if self._shown.get(key) != text:
                self.fields[key].value = text
        self._shown = dict(entries)

    def show_mistake(self, key: str, mistake: str) -> None:
        """Show a mistake beside its entry or, if that is not listed, where it was added."""
        _mark(self.fields.get(key, self._value), mistake)

    def clear_mistakes(self) -> None:
        """Remove the message beside each field."""
        for field in (*self.fields.values(), self._value):
            _mark(field, None)

    def _row(self, key: str, text: str) -> Any:
        with ui.row().classes("w-full no-wrap items-center gap-2"):
            ui.label(key).classes("w-44 shrink-0 break-words")
            field = ui.textarea(value=text).props("dense autogrow hide-bottom-space")
            field.classes("grow").props["aria-label"] = key
            field.on("blur", partial(self._set, key))
            field.on("keydown.enter.exact.prevent", partial(self._set, key))
            remove = partial(self._edit, partial(self._draft.remove_entry, self._section, key))
            button = ui.button(icon="close", on_click=lambda: remove(field))
            button.props("flat dense size=sm color=grey").props["aria-label"] = f"Remove {key}"
        return field

    def _set(self, key: str) -> None:
        field = self.fields.get(key)
        if field is None or field.value == self._shown[key]:
            return
        if self._edit(partial(self._draft.set_entry, self._section, key, field.value), field):
            self._shown[key] = field.value

    def _add(self) -> None:
        key, text = self._name.value.strip(), self._value.value
        if not key or key in self.fields:
            _mark(self._value, f"{key} is already listed above." if key else "Give a name.")
        elif self._edit(partial(self._draft.set_entry, self._section, key, text), self._value):
            self._name.value = self._value.value = ""


class Page:
    """The page in one browser tab. Users' text goes only into elements that show it as text."""

    def __init__(self, path: Path, draft: Draft, solver: Solver) -> None:
        self._path, self._draft, self._solver = path, draft, solver
        self._saved: tuple[str, Outcome] | None = None
        self._good: Outcome | None = None
        self._solved_text: str | None = None
        self._shown_text = draft.text
        self._solving = False
        ui.add_css(_STYLE)
        self._build_header()
        with ui.element().classes("w-full grid grid-cols-1 lg:grid-cols-2 gap-8"):
            with ui.column().classes("min-w-0"):
                self._build_editor()
            with ui.column().classes("min-w-0 self-start lg:sticky top-16 gap-2"):
                self._build_results()
        ui.timer(0.05, self._keep_up)

    def _build_header(self) -> None:
        with ui.header().classes("items-center py-2 gap-2 bg-slate-700"):
            ui.label(self._path.name).classes("text-lg")
            self._changed = ui.label().classes("saved-state text-slate-300")
            ui.space()
            look = "flat no-caps color=white"
            with ui.dropdown_button("Start from", auto_close=True).props(look):
                for name in library_names():
                    start = partial(self._draft.start_from, name)
                    ui.item(name, on_click=partial(self._edit, start, None))
            ui.button("Undo", on_click=lambda: self._edit(self._draft.undo)).props(look)
            ui.button("Download diagram", on_click=self._download_diagram).props(look)
            ui.button("Download report", on_click=self._download_report).props(look)
            ui.button("Save", on_click=lambda: self._edit(self._draft.save)).props("no-caps")

    def _build_editor(self) -> None:
        with ui.tabs().props("dense no-caps") as self._tabs:
            ui.tab("Lists")
            ui.tab("Text")
        with ui.tab_panels(self._tabs, value="Lists", animated=False).classes("w-full"):
            with ui.tab_panel("Lists").classes("p-0"):
                self._lists = {name: Entries(name, self._draft, self._edit) for name in _SECTIONS}
            with ui.tab_panel("Text").classes("p-0"):
                self._text = ui.textarea(value=self._draft.text, on_change=self._set_text)
                self._text.props("outlined rows=28 debounce=400 spellcheck=false")
                self._text.classes("w-full source")

    def _build_results(self) -> None:
        with ui.row().classes("items-center h-8"):
            self._status = ui.label().classes("status text-slate-600")
            self._cancel = ui.button("Cancel", on_click=self._solver.cancel)
            self._cancel.props("flat dense no-caps")
        self._error = ui.label().classes("mistake text-red-700 whitespace-pre-wrap")
        self._warnings = ui.label().classes("text-amber-800 whitespace-pre-wrap")
        with ui.column().classes("w-full results gap-2") as self._results:
            self._solved = ui.label().classes("solved text-xl whitespace-pre-wrap")
            self._diagram = ui.html().classes("w-full diagram")
            self._diagram.on("click", lambda event: self._focus(event.args), js_handler=_CLICKED)
            with ui.tabs().props("dense no-caps") as self._result_tabs:
                for name in ("EPVs", "Reserves", "Equations"):
                    ui.tab(name)
            self._result_tabs.on_value_change(self._find_reserves)
            with ui.tab_panels(self._result_tabs, value="EPVs", animated=False).classes("w-full"):
                with ui.tab_panel("EPVs").classes("p-0"):
                    self._epv = ui.table(rows=[]).props("dense flat").classes("w-full")
                with ui.tab_panel("Reserves").classes("p-0"):
                    self._reserves = (
                        ui.table(rows=[]).props("dense flat").classes("w-full max-h-96")
                    )
                    ui.label(_RESERVES_NOTE).classes("text-slate-600")
                with ui.tab_panel("Equations").classes("p-0"):
                    self._equations = ui.label().classes("font-mono whitespace-pre-wrap")

    def _edit(self, change: Callable[[], object], field: Any = None) -> bool:
        """Make a change to the draft, or say why it is refused. Return whether it was made."""
        try:
            change()
        except MsmError as error:
            if field is None:
                ui.notify(
                    str(error), type="negative", multi_line=True, close_button=True, timeout=0
                )
            else:
                _mark(field, str(error))
            return False
        if field is not None:
            _mark(field, None)
        return True

    def _find_reserves(self) -> None:
        """Solve again when the reserves are opened, as they are found only while on view."""
        if self._result_tabs.value == "Reserves":
            self._solved_text = None

    def _set_text(self) -> None:
        text = self._text.value
        if text != self._shown_text and self._edit(partial(self._draft.set_text, text), self._text):
            self._shown_text = self._draft.text

    async def _keep_up(self) -> None:
        """Follow the draft, which any tab may have changed, and solve its latest text."""
        text, saved_text = self._draft.text, self._draft.saved_text
        self._changed.text = "Not saved" if self._draft.is_changed else "Saved"
        if text != self._shown_text:
            self._shown_text = self._text.value = text
        is_new_file = self._saved is None or self._saved[0] != saved_text
        if self._solving or (text == self._solved_text and not is_new_file):
            return
        self._solving = self._cancel.visible = True
        self._status.text = "Solving…"
        self._results.classes(add="stale")
        # The timer goes on meanwhile, so that the text and the header stay up to date.
        self._task = asyncio.create_task(self._solve(text, saved_text, is_new_file))

    async def _solve(self, text: str, saved_text: str, is_new_file: bool) -> None:
        try:
            with_reserves = self._result_tabs.value == "Reserves"
            outcome = await asyncio.to_thread(self._solver.run, text, with_reserves)
            if is_new_file or self._saved is None:
                is_same = text == saved_text
                saved = (
                    outcome if is_same else await asyncio.to_thread(self._solver.run, saved_text)
                )
                self._saved = saved_text, saved
            if text == self._draft.text and (
                with_reserves or self._result_tabs.value != "Reserves"
            ):
                self._show(outcome, self._saved[1])
                self._solved_text = text
            else:
                self._solved_text = None
        except Exception as error:  # never leave an old premium looking current
            self._solved_text = text
            self._saved = self._saved or (saved_text, Outcome(error=str(error)))
            self._status.text, self._error.text = "Stale: the last good result", str(error)
            self._results.classes(add="stale")
        finally:
            self._solving = self._cancel.visible = False

    def _show(self, outcome: Outcome, saved: Outcome) -> None:
        for section, entries in self._lists.items():
            if outcome.entries:
                entries.show(outcome.entries.get(section, {}))
            entries.clear_mistakes()
        self._error.text = outcome.error or ""
        self._warnings.text = "\n".join(f"Warning: {text}" for text in outcome.warnings)
        if outcome.error:
            self._status.text = "Stale: the last good result" if self._good else "No result"
            section, key = outcome.error_at or ("", "")
            if section in self._lists:
                self._lists[section].show_mistake(key, outcome.error)
            if not self._draft.text.strip():
                self._error.text = ""
                self._status.text = (
                    "The model is empty. Choose one under Start from, or add states."
                )
            elif not any(entries.fields for entries in self._lists.values()):
                self._tabs.value = "Text"  # the file does not load, so there is nothing to list
            return
        self._good = outcome
        self._status.text = "Up to date"
        self._results.classes(remove="stale")
        self._solved.text = "\n".join(
            f"{name} = {_figure(value)}"
            + (
                f"   (change from saved: {change})"
                if (change := _change(name, value, saved.solved))
                else ""
            )
            for name, value in outcome.solved.items()
        )
        self._diagram.content = outcome.svg
        self._equations.text = outcome.equations
        epvs = [(name, x, _change(name, x, saved.epv)) for name, x in outcome.epv.items()]
        _fill(self._epv, ["Cash flow", "EPV", "Change from saved"], epvs)
        _fill(self._reserves, *outcome.reserves)

    def _focus(self, clicked: str) -> None:
        """Put the cursor in the field of the state or arrow that was clicked in the diagram."""
        if not clicked or self._good is None:
            return
        states = dict(enumerate(self._good.entries.get("states", {})))
        ends = clicked.removeprefix("state").removeprefix("move").split("_")
        names = [states.get(int(end), "") if end.isdigit() else "any" for end in ends]
        fields = self._lists["states" if len(names) == 1 else "transitions"].fields
        by_ends = {tuple(end.strip() for end in key.split("->")): x for key, x in fields.items()}
        field = by_ends.get(tuple(names)) or by_ends.get(("any", names[-1]))
        if field is None:
            ui.notify("This has no field of its own. Edit it under Text.")
        else:
            self._tabs.value = "Lists"
            field.run_method("focus")

    def _download_diagram(self) -> None:
        if self._good is None or self._status.text != "Up to date":
            ui.notify("The diagram is not up to date. Mend the mistake, or wait for the result.")
        else:
            ui.download.content(self._good.svg, f"{self._path.stem}.svg", "image/svg+xml")

    async def _download_report(self) -> None:
        ui.notify("Writing the report…")
        self._cancel.visible = True
        try:
            report = await asyncio.to_thread(self._solver.report_html, self._draft.text)
        except MsmError as error:
            ui.notify(str(error), type="negative", multi_line=True)
        else:
            ui.download.content(report, f"{self._path.stem}.html", "text/html")
        finally:
            self._cancel.visible = self._solving


def _mark(field: Any, mistake: str | None) -> None:
    """Show a mistake beside a field, or remove it."""
    field.props.update({"error": bool(mistake), "error-message": mistake or ""})
    field.props["hide-bottom-space"] = True
    field.update()


def _figure(value: object) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    return f"{value:,.2f}" if abs(value) >= 10 else f"{round(value, 6) + 0.0:g}"


def _change(name: str, value: float, saved: Mapping[str, float]) -> str:
    """Return the change from the saved model's figure, or nothing if there is none to show."""
    if name not in saved:
        return "new" if saved else ""
    if (change := _figure(value - saved[name])) == "0":
        return ""
    return change if change.startswith("-") else f"+{change}"


def _fill(table: Any, headers: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    table.columns = [
        {"name": f"c{k}", "field": f"c{k}", "label": header, "align": "right" if k else "left"}
        for k, header in enumerate(headers)
    ]
    table.rows = [
        {"id": number, **{f"c{k}": _figure(cell) for k, cell in enumerate(row)}}
        for number, row in enumerate(rows)
    ]
