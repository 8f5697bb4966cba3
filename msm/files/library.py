"""Find, list and copy the files of the built-in library of products and layers."""

from __future__ import annotations

import os
import tomllib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from msm.errors import FileError, MsmError, Place, nearest
from msm.files.load import load
from msm.io.atomic import write_bytes
from msm.io.paths import file_name
from msm.model.model import sources_of

_PACKAGE = Path(__file__).resolve().parent.parent


def library_folder() -> Path:
    """Return the folder that holds `graphs/`, `bases/`, `riders/` and `products/`.

    A wheel carries it inside the package. In a checkout it is `models/`, beside the package.

    >>> (library_folder() / "graphs" / "alive-dead.yaml").is_file()
    True
    """
    packaged = _PACKAGE / "library"
    return packaged if packaged.is_dir() else _PACKAGE.parent / "models"


@dataclass(frozen=True)
class LibraryFile:
    """A file of the library. `kind` is its folder, and `group` its heading in the index."""

    group: str
    kind: str
    stem: str
    summary: str

    @property
    def name(self) -> str:
        """Return `kind/stem`, or a product's stem alone. A graph may share a product's stem."""
        return self.stem if self.kind == "products" else f"{self.kind}/{self.stem}"

    @property
    def path(self) -> Path:
        """Return the file's path within the library."""
        return Path(self.kind, f"{self.stem}.yaml")


def listing(library: Path) -> list[LibraryFile]:
    """Return the files that the library's index names, in the index's order."""
    index = tomllib.loads((library / "index.toml").read_text("utf-8"))
    return [
        LibraryFile(group, kind, stem, summary)
        for group, kinds in index.items()
        for kind, files in kinds.items()
        for stem, summary in files.items()
    ]


def find(library: Path, name: str) -> LibraryFile:
    """Return the library file with this name, given with or without its folder and extension."""
    files = listing(library)
    known = {each.stem: each for each in files} | {each.name: each for each in files}
    known |= {f"{each.kind}/{each.stem}": each for each in files}
    word = name.strip().lower().replace("\\", "/").removesuffix(".yaml")
    if word in known:
        return known[word]
    close = next((stem for stem in known if word and word in stem), None) or nearest(word, known)
    fix = f"Did you mean '{known[close].name}'? " if close else ""
    raise MsmError(f"the library has no '{name:.100}'", fix=f"{fix}`msm new` lists what it has.")


def copy_out(library: Path, path: Path, folder: Path) -> dict[Path, bool]:
    """Copy a library file and those that it reads, each to the same relative path in `folder`.

    Return each copy's path, and whether it was written rather than already there. Either every
    file is written or none is.
    """
    root = library.resolve()
    read = [Path(file_name(source).real) for source in sources_of(load(root / path))]
    # The SOA's tables belong to another package, and are named by their ids.
    inside = [file for file in read if file.is_relative_to(root)]
    contents = {folder / file.relative_to(root): file.read_bytes() for file in inside}
    is_new = {target: not os.path.lexists(target) for target in contents}
    if conflicts := [x for x, data in contents.items() if not (is_new[x] or _has_content(x, data))]:
        verb = "is" if len(conflicts) == 1 else "are"
        cause = f"{', '.join(map(str, conflicts))} {verb} already there, and not as in the library"
        fix = "Nothing was written. Rename what is there, or give another folder after the name."
        raise FileError(cause, fix=fix)
    _write_all({target: data for target, data in contents.items() if is_new[target]})
    return is_new


def _has_content(path: Path, data: bytes) -> bool:
    """Return whether a file holds `data`, ignoring line endings, which git and editors change."""
    try:
        existing = path.read_bytes() if path.is_file() else None
    except OSError:
        return False
    return existing is not None and existing.replace(b"\r\n", b"\n") == data.replace(b"\r\n", b"\n")


def _write_all(files: dict[Path, bytes]) -> None:
    """Write the files and make their folders. On any failure, remove all that was made."""
    made: list[Path] = []
    try:
        for target, data in files.items():
            for folder in reversed(target.parents):
                if not os.path.isdir(folder):
                    _make_folder(folder)
                    made.append(folder)
            write_bytes(target, data)
            made.append(target)
    except BaseException:
        for path in reversed(made):
            with suppress(OSError):
                path.rmdir() if path.is_dir() else path.unlink()
        raise


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir()
    except OSError as error:
        reason = (
            "a file of that name exists" if os.path.lexists(folder) else str(error.strerror).lower()
        )
        fix = "Nothing was written. Give another folder."
        raise FileError(f"cannot make this folder: {reason}", Place(str(folder)), fix) from None
