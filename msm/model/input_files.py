"""The files that a model was read from, and their hashes."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress

from msm.errors import FileError, collected
from msm.io.paths import FileName, file_name
from msm.io.policies.parts import find_parts
from msm.model.layer import sources_in
from msm.model.model import Model, sources_of
from msm.model.table_choices import alternatives
from msm.schema.sources import Source
from msm.tables.soa.catalogue import soa_files


class InputFiles:
    """The files of a model and its tables, and any others that were `imported` with it.

    `hashes` holds the SHA-256 of each, or None for one that cannot be read.
    """

    def __init__(self, model: Model, imported: Iterable[FileName] = ()) -> None:
        files = [*map(file_name, sources_of(model)), *imported]
        self._folder = os.path.dirname(files[0].real) if files else ""
        ids = [getattr(source, "soa", None) for source in table_sources(model)]
        soa = {file_name(soa_files()[k]): f"SOA table {k}" for k in ids if k is not None}
        self._names = {file.real: name for file, name in soa.items()}
        self.hashes: dict[str, str | None] = {x: file_hash(x.real) for x in (*files, *soa)}

    def name(self, file: str) -> str:
        """Return a file's path from the model's folder, so that it is the same on any machine."""
        real = file_name(file).real
        with suppress(ValueError):  # another drive
            return self._names.get(real) or os.path.relpath(real, self._folder).replace(os.sep, "/")
        return real

    def named(self) -> dict[str, str]:
        """Return each file's hash by its `name`."""
        return {self.name(file): sha256 or "unreadable" for file, sha256 in self.hashes.items()}


def file_hash(path: str) -> str | None:
    """Return a file's SHA-256 in hexadecimal, or None if it is not a readable regular file.

    That of a folder of Parquet parts is the hash of its parts' keys and hashes, in order.
    """
    with suppress(OSError, FileError), collected():
        if os.path.isdir(path):
            parts = [(part.keys, file_hash(part.name.real)) for part in find_parts(file_name(path))]
            return hashlib.sha256(json.dumps(parts).encode()).hexdigest()
        if os.path.isfile(path):  # opening a pipe could wait for ever
            with open(path, "rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def table_sources(model: Model) -> list[Source]:
    """Return the table sources of a model and of all its bases."""
    values = [model.interest, model.tables]
    values += [entry.value for layer in model.bases.values() for entry in layer]
    return [x for value in values for _, each in sources_in(value) for x in alternatives(each)]
