"""Keeps a report up to date while its files are edited."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any

from msm.errors import MsmError
from msm.io.paths import extension
from msm.render.report.inputs import Inputs, digest
from msm.render.report.parts import Contents, Gap, Part
from msm.render.report.report import Report, is_workbook, report


class Watch:
    """Call `look` every so often. `keys` are those of `report`, and `tell` hears what happens.

    Files are compared by their contents, so it does not matter how an editor saves them.
    """

    def __init__(
        self, file: str, output: str, keys: Mapping[str, Any], tell: Callable[[str], None]
    ) -> None:
        self.file, self.output, self.keys, self.tell = file, output, keys, tell
        self.is_workbook = is_workbook(output)
        self.hashes: dict[str, str | None] = {}  # of the files, as last read
        self.settled = False  # whether only a change to one of those calls for a new report
        self.report: Report | None = None
        self.mistake = self.refusal = ""
        self.unsaved = self.written = False

    def look(self) -> None:
        if not self.settled or any(digest(file) != was for file, was in self.hashes.items()):
            self._read()
        if self.unsaved:
            self._save()

    def stop(self) -> None:
        """Leave a page that no longer reloads."""
        if self.written and self.report and not self.is_workbook:
            self.report.save(self.output)

    def _read(self) -> None:
        own = digest(self.file)
        try:
            self.settled = False  # a model that cannot be read does not say which files it needs
            inputs = Inputs(self.file)
            self.hashes, self.settled = {**inputs.hashes, self.file: own}, not inputs.stale
            self.report, self.mistake = report(inputs, **self.keys), ""
        except MsmError as error:
            self._show(str(error))
            is_missing = error.cause.startswith("there is no file")
            if not (self.settled or is_missing) and extension(self.file) == ".py":
                self._wait_for_neighbours(error)
            return
        self.unsaved = True
        for warning in self.report.warnings:
            self.tell(f"warning: {warning}")

    def _wait_for_neighbours(self, error: MsmError) -> None:
        """A script is not run over and over in the hope that something has changed."""
        folder = os.path.dirname(os.path.realpath(self.file))
        names = os.listdir(folder) if os.path.isdir(folder) else []
        scripts = [os.path.join(folder, name) for name in names if name.endswith(".py")]
        files = filter(None, [*self.hashes, *scripts, self.file, error.place.file])
        self.hashes, self.settled = {file: digest(file) for file in files}, True

    def _show(self, mistake: str) -> None:
        if mistake == self.mistake:
            return
        self.mistake = mistake
        self.tell(f"error: {mistake}")
        # A workbook that was there before may be one of the tables that could not be read.
        if self.written or not (self.is_workbook and os.path.exists(self.output)):
            hope = "The report comes back when this is mended and saved."
            part = Part("mistake", "The model has a mistake", [Gap(mistake), hope])
            contents = Contents(os.path.basename(self.file), parts=[part])
            self.report, self.unsaved = Report(contents, [self.file, *self.hashes]), True

    def _save(self) -> None:
        assert self.report
        try:
            self.report._save(self.output, live=True)
        except MsmError as error:  # as while a spreadsheet has the file open
            if not self.written:
                raise
            if str(error) != self.refusal:
                self.tell(f"error: {error}")
            self.refusal = str(error)
            return
        self.unsaved, self.written, self.refusal = False, True, ""
        if not self.mistake:
            self.tell(f"Wrote {self.output}")
