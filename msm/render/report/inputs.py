"""The model of a report, with the files that it came from and their hashes."""

from __future__ import annotations

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from msm.errors import MsmError, Place, collected
from msm.files.load import load, load_any
from msm.files.save import to_data
from msm.io.paths import FileName, PathLike, extension, file_name
from msm.model.checks import Finding
from msm.model.layer import sources_in
from msm.model.model import Model, place_of, sources_of
from msm.model.table_choices import alternatives
from msm.results.sheet import Sheet
from msm.schema.sources import Source
from msm.tables.soa.catalogue import soa_files
from msm.tables.source import data_of


class Inputs:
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
            files = [*map(file_name, sources_of(self.model)), *imported]
            self._folder = os.path.dirname(files[0].real) if files else ""
            ids = [getattr(source, "soa", None) for source in _sources(self.model)]
            soa = {file_name(soa_files()[k]): f"SOA table {k}" for k in ids if k is not None}
            self._names = {file.real: name for file, name in soa.items()}
            self.hashes: dict[str, str | None] = {x: file_hash(x.real) for x in (*files, *soa)}
            self.stale = self._differs_from_files()
        self.findings = [Finding(*warning.parts) for warning in caught]
        if self.stale:
            cause = "the model is not what its files now say, so their hashes do not identify it"
            self.findings.append(Finding(cause, place_of(self.model), "Save it, and load it anew."))

    def name(self, file: str) -> str:
        """Return a file's path from the model's folder, so that it is the same on any machine."""
        real = file_name(file).real
        with suppress(ValueError):  # another drive
            return self._names.get(real) or os.path.relpath(real, self._folder).replace(os.sep, "/")
        return real

    def relative_place(self, place: Place) -> Place:
        """Return a place with its file named as by `name`."""
        return replace(place, file=self.name(place.file)) if place.file else place

    def sheet(self) -> Sheet:
        """Return the table of input files and their hashes."""
        named = {self.name(file): sha256 or "unreadable" for file, sha256 in self.hashes.items()}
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


def file_hash(path: str) -> str | None:
    """Return a file's SHA-256 in hexadecimal, or None if it is not a readable regular file."""
    with suppress(OSError):
        if os.path.isfile(path):  # opening a pipe could wait for ever
            with open(path, "rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def _sources(model: Model) -> list[Source]:
    """Return the table sources of a model and of all its bases."""
    values = [model.interest, model.tables]
    values += [entry.value for layer in model.bases.values() for entry in layer]
    return [x for value in values for _, each in sources_in(value) for x in alternatives(each)]


def _comparable_data(model: Model) -> list[Any]:
    """Return a model's entries, line numbers and table contents as plain data."""
    tables = [asdict(data_of(source)) | {"file": None, "name": None} for source in _sources(model)]
    return [to_data(model), [place.line for place in model._places.values()], tables]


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
