"""The design page: a model's entries and text beside its diagram and its values."""

from __future__ import annotations

import asyncio
import re
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from nicegui import background_tasks, ui

from msm.design import calculations
from msm.design.calculations import Drawing, Price
from msm.design.draft import Draft, library_names
from msm.design.entries import LISTS, Entries, mark
from msm.design.folder import Folder
from msm.design.solve import CancelledError, Solver
from msm.errors import MsmError

T = TypeVar("T")
Step = Callable[[str], Awaitable[None]]  # solves a text for one part of the results, and shows it

_STYLE = """
.diagram svg { max-width: 100%; height: auto; max-height: 55vh; margin: auto }
.diagram.full-size { overflow-x: auto }
.diagram.full-size svg { max-width: none; max-height: none }
@media (min-width: 1024px) { .results { max-height: calc(100vh - 5rem); overflow-y: auto } }
.results > * { flex-shrink: 0 }
.diagram .node, .diagram .edge { cursor: pointer }
.diagram .node:hover, .diagram .edge:hover { opacity: 0.6 }
.entry input { font-size: 13px; line-height: 20px }
.entry input::placeholder { font-style: italic; opacity: 0.4 }
.entry .clicked { background: #fef3c7 }
.stale { opacity: 0.45; transition: opacity 0s 0.15s }
.entry textarea, .entry input, .source textarea { font-family: monospace; resize: none }
"""
_UP_TO_DATE = "Up to date"
_ARROW = re.compile(r'<path fill="none"[^>]*? (d="[^"]*")/>')
_WIDE_ARROW = r'\g<0><path fill="none" stroke="transparent" stroke-width="12" \1/>'  # to click on
# Sends the id of the state or arrow that was clicked: `state1` or `move0_1`.
_CLICKED = "(event) => emit(event.target.closest('.node, .edge')?.id ?? '')"


class Page:
    """The page in one browser tab. Users' text goes only into elements that show it as text."""

    def __init__(self, path: Path, draft: Draft, solver: Solver) -> None:
        self._path, self._draft, self._solver = path, draft, solver
        self._saved: tuple[str, Price] | None = None
        self._good: tuple[str, Price] | None = None
        self._drawing: Drawing | None = None
        self._shown_text = draft.text
        self._text_of: dict[Step, str] = {}  # the text that each step was last taken for
        self._is_following = False
        ui.add_css(_STYLE)
        self._build_header()
        with ui.element().classes("w-full grid grid-cols-1 lg:grid-cols-2 gap-8"):
            with ui.column().classes("min-w-0"):
                self._build_editor()
            with ui.column().classes("min-w-0 self-start lg:sticky top-16 gap-2 results"):
                self._build_results()
        ui.timer(0.25, self._keep_up)  # for the edits made in other tabs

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
            with ui.dropdown_button("Download", auto_close=True).props(look):
                ui.item("Model", on_click=self._download_model)
                ui.item("Diagram", on_click=self._download_diagram)
                ui.item("Report", on_click=self._download_report)
            ui.button("Save", on_click=lambda: self._edit(self._draft.save)).props("no-caps")

    def _build_editor(self) -> None:
        with ui.tabs().props("dense no-caps") as self._tabs:
            ui.tab("Lists")
            ui.tab("Text")
        with ui.tab_panels(self._tabs, value="Lists", animated=False).classes("w-full"):
            with ui.tab_panel("Lists").classes("p-0"):
                self._lists = {name: Entries(name, self._draft, self._edit) for name in LISTS}
            with ui.tab_panel("Text").classes("p-0"):
                self._text = ui.textarea(value=self._draft.text, on_change=self._set_text)
                self._text.props("outlined rows=28 debounce=200 spellcheck=false")
                self._text.classes("w-full source")

    def _build_results(self) -> None:
        with ui.row().classes("w-full items-center h-8"):
            self._status = ui.label().classes("status text-slate-600")
            self._cancel = ui.button("Cancel", on_click=self._solver.cancel)
            self._cancel.props("flat dense no-caps")
            ui.space()
            full_size = ui.checkbox("Diagram at full size").props("dense").classes("text-slate-600")
        self._error = ui.label().classes("mistake text-red-700 whitespace-pre-wrap")
        self._warnings = ui.label().classes("text-amber-800 whitespace-pre-wrap")
        self._solved = ui.label().classes("solved text-xl whitespace-pre-wrap")
        self._diagram = ui.html().classes("w-full diagram")
        self._diagram.on("click", lambda event: self._focus(event.args), js_handler=_CLICKED)
        full_size.on_value_change(lambda: self._diagram.classes(toggle="full-size"))
        with ui.tabs().props("dense no-caps") as self._result_tabs:
            for name in ("EPVs", "Reserves", "Equations"):
                ui.tab(name)
        with ui.tab_panels(self._result_tabs, value="EPVs", animated=False).classes("w-full"):
            with ui.tab_panel("EPVs").classes("p-0"):
                self._epv = ui.table(rows=[]).props("dense flat").classes("w-full epv")
            with ui.tab_panel("Reserves").classes("p-0"):
                self._reserves_note = ui.label().classes("text-slate-600 whitespace-pre-wrap")
                self._reserves = ui.table(rows=[]).props("dense flat").classes("w-full reserves")
            with ui.tab_panel("Equations").classes("p-0"):
                self._equations = ui.label().classes("font-mono whitespace-pre-wrap")
        self._result_tabs.on_value_change(self._keep_up)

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
                mark(field, str(error))
            return False
        if field is not None:
            mark(field, None)
        self._keep_up()
        return True

    def _set_text(self) -> None:
        text = self._text.value

        def set_text() -> None:
            self._draft.set_text(text)
            self._shown_text = self._draft.text

        if text != self._shown_text:
            self._edit(set_text, self._text)

    def _keep_up(self) -> None:
        """Follow the draft, which any tab may have changed."""
        draft = self._draft
        unsaved = "Not saved" if draft.is_changed else "Saved"
        self._changed.text = "New file, not saved" if draft.is_new else unsaved
        if draft.text != self._shown_text:
            self._shown_text = self._text.value = draft.text
        if self._saved and self._saved[0] != draft.saved_text:
            self._saved = None
            self._text_of.pop(self._compare, None)
        if self._text_of.get(self._price) != draft.text:
            self._mark_stale()
        if not self._is_following and self._next_step():
            self._is_following = True
            background_tasks.create(self._follow())

    def _mark_stale(self) -> None:
        self._text_of.clear()
        self._status.text = "Solving…"
        for result in (self._solved, self._diagram, self._epv, self._reserves, self._equations):
            result.classes(add="stale")

    def _next_step(self) -> Step | None:
        """Return the most urgent step that has not been taken for the draft's text."""
        text, steps = self._draft.text, [self._price]
        if self._good is None or self._good[0] == text:
            steps.append(self._draw)
        if self._good and self._good[0] == text and not self._error.text:
            tabs = {"Reserves": [self._find_reserves], "Equations": [self._write_equations]}
            steps += [self._compare, *tabs.get(str(self._result_tabs.value), [])]
        return next((step for step in steps if self._text_of.get(step) != text), None)

    async def _follow(self) -> None:
        """Take the steps in turn. An edit stops the one under way, and they start again."""
        self._cancel.visible = True
        try:
            while step := self._next_step():
                text = self._draft.text
                try:
                    await step(text)
                except _ReplacedError:
                    continue
                except Exception as error:  # never leave an old figure looking current
                    self._show_failure(step, error)
                self._text_of[step] = text
        finally:
            self._is_following = self._cancel.visible = False

    async def _run(self, job: Callable[[Folder, str], T], text: str) -> T:
        """Return a job's answer, or raise _ReplacedError if the draft is edited meanwhile."""
        start, was_edited = self._draft.text, False

        def is_wanted() -> bool:
            nonlocal was_edited
            was_edited = was_edited or self._draft.text != start
            return not was_edited

        try:
            return await asyncio.to_thread(self._solver.run, job, text, is_wanted)
        finally:
            if not is_wanted():
                raise _ReplacedError

    async def _price(self, text: str) -> None:
        self._mark_stale()
        price = await self._run(calculations.price, text)
        section, key = price.error_at or ("", "")
        for name, entries in self._lists.items():
            if price.entries:
                entries.show(price.entries[name])
            entries.show_mistake(key if name == section else None, price.error)
        self._warnings.text = _as_warnings(self._draft.warnings + price.warnings)
        self._error.text = price.error or ""
        if not text.strip():
            self._error.text = ""
            self._status.text = "The model is empty. Choose one under Start from, or add states."
        elif price.error:
            self._show_no_result()
            if not any(entries.fields for entries in self._lists.values()):
                self._tabs.value = "Text"  # the file does not load, so there is nothing to list
        else:
            self._good, self._status.text = (text, price), _UP_TO_DATE
            self._show_values(price)

    async def _compare(self, text: str) -> None:
        """Show the changes from the saved model, which is solved once."""
        assert self._good
        price, saved_text = self._good[1], self._draft.saved_text
        if self._saved is None:
            saved = price if text == saved_text else Price()
            if text != saved_text and saved_text.strip():
                with suppress(CancelledError):
                    saved = await self._run(calculations.price, saved_text)
            self._saved = saved_text, saved
            self._show_values(price)

    async def _draw(self, text: str) -> None:
        try:
            self._drawing = await self._run(calculations.drawing, text)
        except MsmError:
            if self._good:
                raise
            return  # the mistake is already on show
        self._diagram.content = _ARROW.sub(_WIDE_ARROW, self._drawing.svg)
        self._diagram.classes(remove="stale")

    async def _find_reserves(self, text: str) -> None:
        assert self._good
        note = self._good[1].reserves_note or "The model has no cash flows."
        _fill(self._reserves, [], [])
        self._reserves.classes(remove="stale")
        self._reserves_note.text = "Solving…"
        reserves = await self._run(calculations.reserves, text)
        if reserves.values:
            times = (f"{t:g}" for t in reserves.times)
            rows = list(zip(times, *reserves.values.values(), strict=True))
            _fill(self._reserves, ["t", *reserves.values], rows)
        self._reserves_note.text = "\n".join(
            [note, *(_as_warnings([x]) for x in reserves.warnings)]
        )

    async def _write_equations(self, text: str) -> None:
        self._equations.text = await self._run(calculations.equations, text)
        self._equations.classes(remove="stale")

    def _show_values(self, price: Price) -> None:
        saved = self._saved[1] if self._saved else Price()
        lines = []
        for name, value in price.solved.items():
            change = _change(name, value, saved.solved)
            lines.append(
                f"{name} = {_figure(value)}" + f"   (change from saved: {change})" * bool(change)
            )
        self._solved.text = "\n".join(lines)
        epvs = [(name, x, _change(name, x, saved.epv)) for name, x in price.epv.items()]
        _fill(self._epv, ["Cash flow", "EPV", "Change from saved"], epvs)
        self._solved.classes(remove="stale")
        self._epv.classes(remove="stale")

    def _show_no_result(self) -> None:
        self._status.text = "Stale: the last good result" if self._good else "No result"

    def _show_failure(self, step: Step, error: Exception) -> None:
        if step == self._price:
            self._error.text = str(error)
            self._show_no_result()
        elif step == self._find_reserves:
            self._reserves_note.text = f"The reserves are not complete: {error}"
        else:
            self._warnings.text = f"{self._warnings.text}\n{_as_warnings([str(error)])}".strip()

    def _focus(self, clicked: str) -> None:
        """Shade the entries of the state or arrow that was clicked, and go to the first."""
        entries = self._drawing.entries.get(clicked, []) if self._drawing else []
        entries = [(section, key) for section, key in entries if key in self._lists[section].fields]
        for name, each in self._lists.items():
            each.highlight({key for section, key in entries if section == name})
        if entries:
            self._tabs.value = "Lists"
            self._lists[entries[0][0]].go_to(entries[0][1])

    def _download_model(self) -> None:
        ui.download.content(self._draft.as_bytes(), self._path.name)

    def _download_diagram(self) -> None:
        if self._drawing is None or "stale" in self._diagram.classes:
            ui.notify("The diagram is not up to date. Correct the mistake, or wait for the result.")
        else:
            ui.download.content(self._drawing.svg, f"{self._path.stem}.svg", "image/svg+xml")

    async def _download_report(self) -> None:
        ui.notify("Writing the report…")
        self._cancel.visible = True
        try:
            report = await self._run(calculations.report, self._draft.text)
        except _ReplacedError:
            ui.notify("The model was edited, so its report was stopped.")
        except MsmError as error:
            ui.notify(str(error), type="negative", multi_line=True)
        else:
            ui.download.content(report, f"{self._path.stem}.html", "text/html")
        finally:
            self._cancel.visible = self._is_following


class _ReplacedError(Exception):
    """The draft was edited while its earlier text was being solved."""


def _as_warnings(messages: Sequence[str]) -> str:
    return "\n".join(f"Warning: {message}" for message in messages)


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
