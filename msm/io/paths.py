"""File names that print as the user wrote them, and survive a change of working directory."""

from __future__ import annotations

import os

from msm.errors import NOWHERE, FileError, Place

PathLike = str | os.PathLike[str]


class FileName(str):
    """A path as the user would write it. `real` is its absolute path, fixed on creation."""

    real: str


def file_name(path: PathLike, place: Place = NOWHERE) -> FileName:
    """Resolve `path` against the current directory. `place` is where the path was written."""
    if isinstance(path, FileName):
        return path
    if not isinstance(path, str | os.PathLike):
        raise FileError(f"expected the path of a file, but found {path!r:.60}", place)
    name = FileName(os.fspath(path))
    try:
        name.real = os.path.realpath(os.path.expanduser(name))
    except ValueError:
        raise FileError(f"{name!r:.80} is not a file name", place) from None
    return name


def resolve_path(place: Place, written: str) -> FileName:
    """Resolve a path written at `place`, relative to the file that contains it."""
    written = written.replace("\\", "/")
    if place.file is None or written.startswith("~/"):
        return file_name(written, place)
    origin = file_name(place.file)
    absolute = file_name(os.path.join(os.path.dirname(origin.real), written), place)
    relative = file_name(os.path.normpath(os.path.join(os.path.dirname(origin), written)))
    return relative if relative.real == absolute.real else file_name(absolute.real)


def extension(path: PathLike) -> str:
    """Return the extension in lower case, with its dot."""
    return os.path.splitext(path)[1].lower()
