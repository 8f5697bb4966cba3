"""The model of a report, with the files that it came from and their hashes."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from msm.errors import MsmError, Place, collected
from msm.files.load import load, load_any
from msm.io.paths import FileName, PathLike, extension, file_name
from msm.model.input_files import InputFiles, table_sources
from msm.model.lookup import entry_places
from msm.model.mistakes.finding import Finding
from msm.model.model import Model, place_of
from msm.model.save import to_data
from msm.results.sheet import Sheet
from msm.tables.source import data_of


class Inputs(InputFiles):
    """A model, given or loaded from a file, and the files that it depends on.

    Attributes
    ----------
    hashes
        The SHA-256 of each file, or None for one that cannot be read.
    stale
        Whether the files that were hashed no longer describe this model.
    findings
        The warnings raised while loading.
    """

    def __init__(self, given: Model | PathLike) -> None:
        imported: list[FileName] = []
        with collected() as caught:
            if isinstance(given, Model):
                self.model = given
            else:
                with _local_imports(file_name(given)) as imported:
                    self.model = load_any(given)
            model_file = place_of(self.model).file
            self.file = file_name(model_file) if model_file else None
            super().__init__(self.model, imported)
            self.stale = self._differs_from_files()
        self.findings = [Finding(*warning.parts) for warning in caught]
        if self.stale:
            cause = "the model is not what its files now say, so their hashes do not identify it"
            self.findings.append(Finding(cause, place_of(self.model), "Save it, and load it anew."))

    def relative_place(self, place: Place) -> Place:
        """Return a place with its file named as by `name`."""
        return replace(place, file=self.name(place.file)) if place.file else place

    def sheet(self) -> Sheet:
        """Return the table of input files and their hashes."""
        named = self.named()
        columns = {"file": list(named), "SHA-256": list(named.values())}
        return Sheet.of("input_files", "Input files", columns)

    def _differs_from_files(self) -> bool:
        """Return whether a file was edited after loading, or the model was changed in Python."""
        if self.file is None or extension(self.file) == ".py":
            return False
        try:
            np.testing.assert_equal(_comparable_data(self.model), _comparable_data(load(self.file)))
        except (MsmError, AssertionError):
            return True
        return False


def _comparable_data(model: Model) -> list[Any]:
    """Return a model's entries, line numbers and table contents as plain data."""
    tables = [
        asdict(data_of(source)) | {"file": None, "name": None} for source in table_sources(model)
    ]
    return [to_data(model), [place.line for place in entry_places(model)], tables]


@contextmanager
def _local_imports(script: FileName) -> Iterator[list[FileName]]:
    """Collect the files of the modules that a script imports from its own folder.

    They are removed from `sys.modules` on exit, so that the next run reads them afresh.
    """
    imported: list[FileName] = []
    before, folder = set(sys.modules), os.path.dirname(script.real)
    try:
        yield imported
    finally:
        for name in sorted(sys.modules.keys() - before):
            file, top = getattr(sys.modules[name], "__file__", None) or "", name.partition(".")[0]
            home = os.path.join(folder, top)
            if top not in before and file.startswith((home + os.sep, home + ".")):
                imported.append(file_name(file))
                del sys.modules[name]
