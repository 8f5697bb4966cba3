"""Solve a draft's text in a worker process, which stays warm and can be stopped."""

from __future__ import annotations

import html
import multiprocessing
import signal
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import msm
from msm.design.document import SECTIONS, Document, arrows, value_text
from msm.design.draft import Draft
from msm.design.folder import Folder, resolved_keys

RESERVE_TIMES = (0, 1, 5, 10, 20)
CANCELLED = "the calculation was cancelled"


@dataclass
class Outcome:
    """What a text gives. After an error, it holds what was found before it.

    `entries` is empty if the text does not load. `reserves` is the headers and the rows of a
    table: the time, then the policy value in each state.
    """

    error: str | None = None
    error_at: tuple[str, str] | None = None
    warnings: list[str] = field(default_factory=list)
    entries: dict[str, dict[str, str]] = field(default_factory=dict)
    svg: str = ""
    equations: str = ""
    solved: dict[str, float] = field(default_factory=dict)
    epv: dict[str, float] = field(default_factory=dict)
    reserves: tuple[list[str], list[list[float]]] = field(default_factory=lambda: ([], []))


class Solver:
    """Solves texts as if they were in a draft's file, one at a time. Any thread may call it."""

    def __init__(self, draft: Draft) -> None:
        self._folder = draft.folder
        self._turn, self._state = threading.Lock(), threading.Lock()
        self._cancels, self._is_busy, self._is_closed = 0, False, False
        self._start()

    def run(self, text: str, with_reserves: bool = False) -> Outcome:
        """Return the outcome of a text. A mistake in it, or a cancel, is the outcome's `error`.

        Reserves take longer than all the rest, so they are found only on request.
        """
        try:
            outcome: Outcome = self._call(partial(_outcome, with_reserves=with_reserves), text)
        except msm.MsmError as error:
            return Outcome(error=str(error))
        return outcome

    def report_html(self, text: str) -> str:
        """Return the report of a text as a page, or raise MsmError."""
        return str(self._call(_report, text))

    def cancel(self) -> None:
        """Stop the calculation that is running, and those that wait for it."""
        with self._state:
            self._cancels += 1
            if self._is_busy:
                self._process.kill()

    def close(self) -> None:
        """End the worker for good."""
        self._is_closed = True
        self.cancel()
        with self._turn:
            self._stop()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, self._folder), daemon=True)
        self._process.start()
        theirs.close()

    def _stop(self) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()

    def _call(self, job: Callable[[Folder, Path], Any], text: str) -> Any:
        cancels, answer = self._cancels, None
        with self._turn, self._folder.scratch(text) as file:
            with self._state:
                if self._is_closed or cancels != self._cancels:
                    raise msm.MsmError(CANCELLED)
                self._is_busy = True
            with suppress(EOFError, OSError):
                self._pipe.send((job, file))
                answer = self._pipe.recv()
            with self._state:
                self._is_busy, is_cancelled = False, cancels != self._cancels
            if is_cancelled or answer is None:
                self._stop()
                if not self._is_closed:
                    self._start()
                raise msm.MsmError(CANCELLED if is_cancelled else "the calculation ended early")
        if isinstance(answer, msm.MsmError):
            raise answer
        return answer


def _serve(pipe: Any, folder: Folder) -> None:
    """Answer each job from the pipe, until it closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    for name in ("load", "value", "diagram", "equations"):
        getattr(msm, name)
    with suppress(EOFError, OSError):
        while True:
            job, file = pipe.recv()
            try:
                with folder.confined():
                    answer = job(folder, file)
            except Exception as error:
                kind = "" if isinstance(error, msm.MsmError) else f"{type(error).__name__}: "
                answer = msm.MsmError(folder.renamed(f"{kind}{error}", file))
            pipe.send(answer)


def _report(folder: Folder, file: Path) -> str:
    with warnings.catch_warnings(action="ignore"):  # the report lists them
        page = msm.report(file).html()
    name = html.escape(folder.path.name)
    return page.replace(html.escape(str(file)), name).replace(file.name, name)


def _outcome(folder: Folder, file: Path, with_reserves: bool) -> Outcome:
    outcome = Outcome()
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            _fill(outcome, msm.load(file), with_reserves)
        except msm.MsmError as error:
            outcome.error = folder.renamed(str(error), file)
            outcome.error_at = _entry_at_fault(error, file, outcome.entries)
    said = [str(x.message) for x in caught or () if issubclass(x.category, msm.MsmWarning)]
    outcome.warnings = [folder.renamed(x, file) for x in dict.fromkeys(said + outcome.warnings)]
    outcome.svg = folder.renamed(outcome.svg, file) if file.name in outcome.svg else outcome.svg
    return outcome


def _fill(outcome: Outcome, model: msm.Model, with_reserves: bool) -> None:
    keys = resolved_keys(model)
    keys["states"] = {name: None if x == name else x for name, x in model.states.items()}
    outcome.entries = {
        section: {key: value_text(value) for key, value in keys.get(section, {}).items()}
        for section in SECTIONS
    }
    outcome.svg = msm.diagram(model).svg()
    outcome.equations = str(msm.equations(model))
    if not model.cashflows:
        return
    valuation = msm.value(model)
    outcome.solved, outcome.epv = dict(valuation.solved), dict(valuation.epv)
    if not with_reserves:
        return
    try:
        outcome.reserves = _reserves(model, valuation)
    except msm.MsmError as error:
        outcome.warnings.append(f"There are no reserves: {error}")


def _reserves(model: msm.Model, valuation: msm.Valuation) -> tuple[list[str], list[list[float]]]:
    """Return the policy values at those of RESERVE_TIMES that are within the term.

    They are on entry to each state, or since issue in a state that no arrow enters. Several
    lives have only their first state. With accumulators there is only the value at issue, since a
    later one depends on the totals so far.
    """
    sources, targets = ({edge[end] for edge in model.transitions} for end in (0, 1))

    def column(state: str, times: list[int]) -> list[float]:
        values = valuation.policy_value(times, state, 0 if state in targets else times)
        return list(values.tolist())

    first, *others = model.states
    others = [] if model.accumulators or model.lives else others
    times, columns = [0] if model.accumulators else list(RESERVE_TIMES), {}
    while first not in columns:
        try:
            columns[first] = column(first, times)
        except msm.ModelError:  # the last time is past the term, which may be a formula
            times.pop()
            if not times:
                raise
    columns |= {state: column(state, times) for state in others}
    shown = {state: x for state, x in columns.items() if state in sources or any(x)}
    return ["t", *shown], [list(row) for row in zip(times, *shown.values(), strict=True)]


def _entry_at_fault(
    error: msm.MsmError, file: Path, entries: dict[str, dict[str, str]]
) -> tuple[str, str] | None:
    """Return the entry on the error's line of the draft, or else the one that the error names."""
    found = [(section, key) for section in entries for key in entries[section]]
    with suppress(msm.MsmError):
        if error.place.line and Path(str(error.place.file)).name == file.name:
            document = Document(file.read_text("utf-8"), file.suffix.lower() == ".json")
            found = document.entries_at(error.place.line)
            if len(found) == 1:
                section, key = found[0]
                return section, arrows(key)[0] if section == "transitions" else key
    named = [(s, k) for s, k in found if (k if s == "transitions" else f"'{k}'") in error.cause]
    return min(named, key=lambda entry: error.cause.index(entry[1]), default=None)
