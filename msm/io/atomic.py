"""Writes files atomically, and refuses to overwrite a command's inputs."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from msm.errors import FileError, Place
from msm.io.files_read import files_read
from msm.io.paths import PathLike, file_name

_FIXES = {
    errno.EACCES: "Close it in any program that has it open, or choose another place.",
    errno.ENOSPC: "Free some space, or choose another disk.",
}


@contextmanager
def atomic_path(path: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield a temporary path, and rename it to `path` if the block succeeds.

    The temporary path has the same extension. A symbolic link is written through, and a file that
    is replaced keeps its permissions. `path` must not be a file that the running command has read,
    under any name. Python's `save` calls, which run in no command, name their `inputs` instead.
    """
    name, inputs = file_name(path), tuple(inputs)
    place, target = Place(name), Path(name.real)
    draft = target.parent / f".msm-{os.urandom(8).hex()}{Path(name).suffix}"
    try:
        mode = _check_target(target, inputs, place)
        draft.touch(0o666 if mode is None else mode, exist_ok=False)
        yield draft
        _refuse_input(target, inputs, place)  # the block may have read more files
        if mode is not None:
            draft.chmod(mode)
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        os.replace(draft, target)
    except OSError as error:
        cause = f"cannot write the file: {(error.strerror or str(error)).lower()}"
        raise FileError(cause, place, _FIXES.get(error.errno or 0, "")) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_bytes(path: PathLike, data: bytes, inputs: Iterable[PathLike] = ()) -> None:
    """Write `data` atomically to `path`, which must not be one of `inputs`."""
    with atomic_path(path, inputs) as draft:
        draft.write_bytes(data)


def write_text(path: PathLike, text: str, inputs: Iterable[PathLike] = ()) -> None:
    """Write `text` atomically as UTF-8, leaving its line endings unchanged."""
    write_bytes(path, text.encode("utf-8", "backslashreplace"), inputs)


def _check_target(target: Path, inputs: Iterable[PathLike], place: Place) -> int | None:
    """Check that `target` may be written, and return its permissions, or None if it is new."""
    if not target.parent.is_dir():
        folder = os.path.dirname(str(place)) or target.parent
        raise FileError(f"the folder '{folder}' does not exist", place, "Create it first.")
    if not target.exists():
        return None
    if not target.is_file():
        kind = "a folder" if target.is_dir() else "a device or a pipe"
        raise FileError(f"this is {kind}, not a file", place, "Give the name of a file to write.")
    _refuse_input(target, inputs, place)
    if not os.access(target, os.W_OK):
        raise FileError("the file is read-only", place, "Choose another name.")
    return stat.S_IMODE(target.stat().st_mode)


def _refuse_input(target: Path, inputs: Iterable[PathLike], place: Place) -> None:
    """Raise if `target` is one of `inputs` or was read by the running command, even by a link."""
    sources = files_read() | {file_name(source).real for source in inputs}
    if target.exists() and any(os.path.exists(x) and target.samefile(x) for x in sources):
        cause = "this file is an input, so it is not overwritten"
        raise FileError(cause, place, "Rename the output.")
