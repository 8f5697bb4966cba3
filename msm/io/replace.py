"""Gives finished drafts their final names: all of them or, if one file is locked, none."""

from __future__ import annotations

import errno
import os
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from msm.errors import FileError, Place
from msm.io.paths import FileName

_CLOSE = "Close it in any program that has it open"
_FIXES = {
    errno.EACCES: f"{_CLOSE}, or choose another place.",
    errno.ENOSPC: "Free some space, or choose another disk.",
}
_PAUSES = (0.05, 0.2)  # seconds; on Windows a virus scanner holds a new file for a moment


@dataclass(frozen=True)
class Draft:
    """A hidden file at `path`, which is to replace the file `name`."""

    name: FileName
    path: Path


def hidden_beside(name: FileName) -> Path:
    """Return an unused hidden path in a file's folder, with the same extension."""
    return Path(name.real).parent / f".msm-{os.urandom(8).hex()}{Path(name).suffix}"


@contextmanager
def moved_aside(path: Path) -> Iterator[Path]:
    """Rename a draft while the block writes it again, and then delete the earlier one."""
    aside = path.with_suffix(".earlier")
    os.replace(path, aside)
    try:
        path.touch()
        shutil.copymode(aside, path)
        yield aside
    finally:
        aside.unlink()


def write_error(error: OSError, place: Place) -> FileError:
    """Return the error to raise for a file that could not be written."""
    cause = f"cannot write the file: {(error.strerror or str(error)).lower()}"
    return FileError(cause, place, _FIXES.get(error.errno or 0, ""))


def check_unlocked(name: FileName) -> None:
    """Raise `PermissionError` if a program holds the file, as Excel does on Windows."""
    with suppress(FileNotFoundError):
        os.close(os.open(name.real, os.O_WRONLY))


def replace_all(drafts: Sequence[Draft], keep: bool) -> None:
    """Rename each draft to its file. If one fails, put back those replaced, and raise.

    With `keep`, the drafts then take visible names beside their files, which the error gives.
    """
    earlier = {draft: hidden_beside(draft.name) for draft in drafts}
    replaced = []
    try:
        for draft in drafts:
            check_unlocked(draft.name)
            if draft is not drafts[-1] and os.path.exists(draft.name.real):
                _link_or_copy(draft.name.real, earlier[draft])
        for draft in drafts:
            _replace(draft.path, draft.name.real)
            replaced.append(draft)
    except BaseException as error:
        failed = draft
        # A file that cannot be put back leaves `earlier`, so that its old contents stay.
        stuck = {x.name: earlier.pop(x) for x in replaced if not _put_back(x, earlier[x])}
        if not isinstance(error, OSError):
            raise
        reported = write_error(error, Place(failed.name))
        if keep:
            kept = [_keep(each) for each in drafts if each.path.exists()]
            raise FileError(reported.cause, reported.place, _advice(kept, stuck)) from None
        raise reported from None
    finally:
        for path in earlier.values():
            with suppress(OSError):
                path.unlink()


def _link_or_copy(source: str, copy: Path) -> None:
    try:
        os.link(source, copy)
    except OSError:  # as on a memory stick, or some network drives
        shutil.copy2(source, copy)


def _replace(source: Path | str, target: Path | str) -> None:
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    return os.replace(source, target)


def _put_back(draft: Draft, earlier: Path) -> bool:
    """Undo the replacement of a file, and return whether that was possible."""
    with suppress(OSError):
        _replace(draft.name.real, draft.path)
        if earlier.exists():
            _replace(earlier, draft.name.real)
        return True
    return False


def _keep(draft: Draft) -> Path:
    """Rename a draft to a free name such as `values-new.csv`, and return where it is."""
    name = Path(draft.name)
    marks = (f"-new-{k}" if k > 1 else "-new" for k in count(1))
    names = (name.with_stem(name.stem + mark) for mark in marks)
    free = next(x for x in names if not os.path.lexists(draft.path.with_name(x.name)))
    path = draft.path.with_name(free.name)
    try:
        os.rename(draft.path, path)
    except OSError:  # the draft itself may be what is held
        try:
            shutil.copy(draft.path, path)
        except OSError:
            return draft.path
    return free if os.path.realpath(free) == str(path) else path


def _advice(kept: list[Path], stuck: dict[FileName, Path]) -> str:
    changed = [
        f"'{name}' was replaced" + f", and its old contents are in '{old}'" * old.exists()
        for name, old in stuck.items()
    ]
    where = ", ".join(f"'{path}'" for path in kept)
    return (
        f"{'; '.join(changed) or 'No file was replaced'}. The results are kept in {where}. "
        f"{_CLOSE}, and rename {'them' if len(kept) > 1 else 'that file'}."
    )
