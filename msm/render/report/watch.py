"""Keeps a report up to date while its input files are edited."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any

from msm.errors import MsmError
from msm.io.paths import extension
from msm.model.input_files import file_hash
from msm.render.report.inputs import Inputs
from msm.render.report.parts import Contents, Omission, Part
from msm.render.report.report import Report, is_workbook, report


class ReportWatcher:
    """Rewrites the report `output` whenever `poll` finds that `file` or its inputs changed.

    `options` are passed to `report`, and `notify` receives each message for the user. Files are
    compared by their contents, so it does not matter how an editor saves them.
    """

    def __init__(
        self, file: str, output: str, options: Mapping[str, Any], notify: Callable[[str], None]
    ) -> None:
        self.file, self.output, self.options, self.notify = file, output, options, notify
        self.is_workbook = is_workbook(output)
        self.hashes: dict[str, str | None] = {}  # of the files, as last read
        self.up_to_date = False  # if so, only a change to those files calls for a new report
        self.report: Report | None = None
        self.model_error = self.save_error = ""
        self.unsaved = self.written = False

    def poll(self) -> None:
        """Rebuild the report if an input has changed, and write it if it is not yet saved."""
        if not self.up_to_date or any(
            file_hash(file) != old_hash for file, old_hash in self.hashes.items()
        ):
            self._read()
        if self.unsaved:
            self._save()

    def stop(self) -> None:
        """Rewrite the page so that it no longer reloads itself."""
        if self.written and self.report and not self.is_workbook:
            self.report.save(self.output)

    def _read(self) -> None:
        """Load the model and build its report, or a report of the error."""
        model_hash = file_hash(self.file)
        try:
            self.up_to_date = False  # a model that cannot be read does not say which files it needs
            inputs = Inputs(self.file)
            self.hashes, self.up_to_date = (
                {**inputs.hashes, self.file: model_hash},
                not inputs.stale,
            )
            self.report, self.model_error = report(inputs, **self.options), ""
        except MsmError as error:
            self._show_error(str(error))
            is_missing = error.cause.startswith("there is no file")
            if not (self.up_to_date or is_missing) and extension(self.file) == ".py":
                self._watch_local_scripts(error)
            return
        self.unsaved = True
        for warning in self.report.warnings:
            self.notify(f"warning: {warning}")

    def _watch_local_scripts(self, error: MsmError) -> None:
        """Watch the Python files beside a failed script, so that it is rerun only on a change."""
        folder = os.path.dirname(os.path.realpath(self.file))
        names = os.listdir(folder) if os.path.isdir(folder) else []
        scripts = [os.path.join(folder, name) for name in names if name.endswith(".py")]
        files = filter(None, [*self.hashes, *scripts, self.file, error.place.file])
        self.hashes, self.up_to_date = {file: file_hash(file) for file in files}, True

    def _show_error(self, model_error: str) -> None:
        """Announce a new error, and replace the report with one that states it."""
        if model_error == self.model_error:
            return
        self.model_error = model_error
        self.notify(f"error: {model_error}")
        # A workbook that was there before may be one of the tables that could not be read.
        if self.written or not (self.is_workbook and os.path.exists(self.output)):
            advice = "Correct the model and save it, and the report is written again."
            part = Part("mistake", "The model has a mistake", [Omission(model_error), advice])
            contents = Contents(os.path.basename(self.file), parts=[part])
            self.report, self.unsaved = Report(contents, [self.file, *self.hashes]), True

    def _save(self) -> None:
        """Write the report. After a first success, a failure is announced and tried again later."""
        assert self.report
        try:
            self.report._save(self.output, live=True)
        except MsmError as error:  # as while a spreadsheet has the file open
            if not self.written:
                raise
            if str(error) != self.save_error:
                self.notify(f"error: {error}")
            self.save_error = str(error)
            return
        self.unsaved, self.written, self.save_error = False, True, ""
        if not self.model_error:
            self.notify(f"Wrote {self.output}")
