"""Writes files atomically, and refuses to overwrite a command's inputs."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from msm.errors import FileError, Place
from msm.io.files_read import files_read
from msm.io.paths import FileName, PathLike, file_name
from msm.io.replace import Draft, hidden_beside, replace_all, write_error

_waiting: ContextVar[list[Draft] | None] = ContextVar("waiting", default=None)


@contextmanager
def written_together(paths: Sequence[PathLike] = ()) -> Iterator[list[FileName]]:
    """Hold back the files that the block writes, and then replace all of them or none.

    If one is locked, the results are kept under other names. The `paths` are checked at once,
    ahead of the work. The list that is yielded gets the names of the files once they are in place.
    A block inside another leaves all that to the outer one.
    """
    names = [file_name(path) for path in paths]
    for k, name in enumerate(names):
        if os.path.normcase(name.real) in [os.path.normcase(other.real) for other in names[:k]]:
            raise FileError("two outputs have this name", Place(name), "Give each its own.")
        with _as_file_errors(name):
            _check_target(Path(name.real), (), Place(name))
    written: list[FileName] = []
    if _waiting.get() is not None:
        yield written
        return
    drafts: list[Draft] = []
    token = _waiting.set(drafts)
    try:
        yield written
        for draft in drafts:  # the block may have read more files
            _refuse_input(Path(draft.name.real), (), Place(draft.name))
        replace_all(drafts, keep=True)
    except BaseException:
        for draft in drafts:
            _remove(draft.path)
        raise
    finally:
        _waiting.reset(token)
    written += [draft.name for draft in drafts]


@contextmanager
def atomic_path(path: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield a temporary path, and rename it to `path` if the block succeeds.

    The temporary path has the same extension. A symbolic link is written through, and a file that
    is replaced keeps its permissions. `path` must not be a file that the running command has read,
    under any name. Python's `save` calls, which run in no command, name their `inputs` instead.
    """
    name, inputs = file_name(path), tuple(inputs)
    place, target = Place(name), Path(name.real)
    draft, waiting = hidden_beside(name), _waiting.get()
    with _as_file_errors(name):
        mode = _check_target(target, inputs, place)
        try:
            draft.touch(0o666 if mode is None else mode, exist_ok=False)
            yield draft
            _refuse_input(target, inputs, place)  # the block may have read more files
            if mode is not None:
                draft.chmod(mode)
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            if waiting is None:
                replace_all([Draft(name, draft)], keep=False)
            else:
                waiting.append(Draft(name, draft))
        except BaseException:
            _remove(draft)
            raise


@contextmanager
def _as_file_errors(name: FileName) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise write_error(error, Place(name)) from None


def _remove(draft: Path) -> None:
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
