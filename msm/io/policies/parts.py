"""Finds the parts of a Parquet table that is a folder, as Spark, Hive and Dask write one."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from msm.errors import FileError, Place, warn
from msm.io.paths import FileName, extension, file_name
from msm.io.policies.chunks import open_binary

MAX_FILES = 100_000
_NULL_KEY = "__HIVE_DEFAULT_PARTITION__"
_EXPORT = "Export its current rows to plain Parquet."
# A folder that holds one of these has parts that would be counted twice, or lacks some.
_REFUSED = {
    "_delta_log": ("this is a Delta table, whose files may hold old rows", _EXPORT),
    ".hoodie": ("this is a Hudi table, whose files may hold old rows", _EXPORT),
    "metadata/*.metadata.json": (
        "this is an Iceberg table, whose files may hold old rows",
        _EXPORT,
    ),
    "_temporary/**/part-*": ("the job that wrote this folder did not finish", "Write it again."),
}


@dataclass(frozen=True)
class Part:
    """A Parquet file, and the cells that its rows take from folders such as `region=north`."""

    name: FileName
    keys: dict[str, str]


def find_parts(folder: FileName) -> list[Part]:
    """Return the Parquet files under a folder, in the order of their names and numbers."""
    for pattern, (cause, fix) in _REFUSED.items():
        if any(Path(folder.real).glob(pattern)):
            raise FileError(cause, Place(folder), fix)
    parts, others = [], []
    for count, path in enumerate(_visible_files(folder, Path())):
        if count == MAX_FILES:
            raise FileError(f"the folder has over the limit of {MAX_FILES:,} files", Place(folder))
        name = _within(folder, path)
        if _is_parquet(name):
            pairs = [each.partition("=") for each in path.parent.parts if "=" in each]
            keys = {unquote(k).strip(): "" if x == _NULL_KEY else unquote(x) for k, _, x in pairs}
            parts.append(Part(name, keys))
        elif os.path.isfile(name.real) and os.path.getsize(name.real):
            others.append(path)
    if not parts:
        cause = f"'{folder}' is a folder, and holds no Parquet files"
        raise FileError(cause, fix="Give the path of a file.")
    if others:
        more = f" and {len(others) - 1:,} more" * (len(others) > 1)
        cause = f"only the Parquet files are read, so not '{others[0]}'{more}"
        warn(cause, Place(folder), "Move other files out of the folder.")
    return parts


def _visible_files(folder: FileName, inner: Path) -> Iterator[Path]:
    """Yield the paths from `folder` of its files, but not markers such as `_SUCCESS`."""
    here = _within(folder, inner)
    try:
        names = sorted(os.listdir(here.real), key=_natural_order)
    except OSError as error:
        reason = (error.strerror or str(error)).lower()
        raise FileError(f"cannot read the folder: {reason}", Place(here)) from None
    for name in names:
        if name.startswith(".") or (name.startswith("_") and "=" not in name):
            continue
        path = Path(here.real, name)
        if not path.is_dir():
            yield inner / name
        elif path.is_symlink() and Path(here.real).is_relative_to(path.resolve()):
            raise FileError(f"the link '{name}' leads back to this folder", Place(here))
        else:
            yield from _visible_files(folder, inner / name)


def _within(folder: FileName, path: Path) -> FileName:
    name = FileName(Path(folder, path))
    name.real = file_name(Path(folder.real, path)).real
    return name


def _natural_order(name: str) -> list[str | int]:
    """Return a key that sorts `part.2` before `part.10`."""
    return [int(x) if k % 2 else x for k, x in enumerate(re.split("([0-9]+)", name))]


def _is_parquet(name: FileName) -> bool:
    if os.path.exists(name.real) and not os.path.isfile(name.real):  # a pipe could wait for ever
        return False
    with open_binary(name) as file:
        return extension(name) == ".parquet" or file.read(4) == b"PAR1"
