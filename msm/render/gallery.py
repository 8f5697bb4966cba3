"""Keep a folder of SVG diagrams up to date with a library of models.

Run it as `python -m msm.render.gallery models diagrams`. It also writes the part of the manual's
page that shows the diagrams.

Each SVG ends with a digest of its DOT source. So it is stale when the drawing has changed, and
not merely because another version of Graphviz, or other fonts, would lay it out differently.
"""

from __future__ import annotations

import argparse
import hashlib
import os
from collections.abc import Iterator
from itertools import groupby, takewhile
from pathlib import Path

from msm.errors import FileError, MsmError, Place
from msm.files.library import listing
from msm.files.load import load
from msm.io.atomic import write_text
from msm.render.diagram.diagram import Diagram, diagram

_DRAWN_KINDS = ("graphs", "products")
_DIGEST_PREFIX = "<!-- DOT sha256: "
_GENERATED = "<!-- `make diagrams` writes the rest of this page, from models/index.toml. -->\n"


def stale(library: Path, gallery: Path) -> dict[Path, Diagram | None]:
    """Map each missing or out-of-date SVG to its diagram, or to None if its model is gone."""
    wanted = {
        gallery / file.parent.name / f"{file.stem}.svg": diagram(load(file))
        for file in _drawn_files(library, "*.yaml")
    }
    if not wanted:
        raise FileError("there are no graphs or products to draw here", Place(str(library)))
    present = {path: path.read_text("utf-8", "replace") for path in _drawn_files(gallery, "*.svg")}
    orphans = [
        path for path, text in present.items() if path not in wanted and _DIGEST_PREFIX in text
    ]
    return dict.fromkeys(orphans) | {
        path: drawing
        for path, drawing in wanted.items()
        if not present.get(path, "").endswith(_digest_comment(drawing))
    }


def refresh(library: Path, gallery: Path) -> list[Path]:
    """Redraw or remove the stale SVGs, and return their paths."""
    changes = stale(library, gallery)
    for path, drawing in changes.items():
        if drawing is None:
            path.unlink()
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_text(path, drawing.svg() + _digest_comment(drawing))
    return list(changes)


def page_text(library: Path, gallery: Path, page: Path) -> str:
    """Return the library page: its existing introduction, then every entry of the index."""

    def link(path: Path) -> str:
        return Path(os.path.relpath(path, page.parent)).as_posix()

    lines = [page.read_text("utf-8").partition(_GENERATED)[0] + _GENERATED]
    for group, members in groupby(listing(library), lambda each: each.group):
        files = list(members)
        lines += [f"## {group}", ""]
        if files[0].kind not in _DRAWN_KINDS:
            rows = [f"| [{x.name}]({link(library / x.path)}) | {x.summary} |" for x in files]
            lines += ["| Name | What it gives |", "|---|---|", *rows, ""]
            continue
        for each in files:
            picture = link(gallery / each.path.with_suffix(".svg"))
            lines += [f"### [{each.name}]({link(library / each.path)})", ""]
            lines += [f"{each.summary}. {_opening_comment(library / each.path)}".strip(), ""]
            lines += [f"![The diagram of {each.name}]({picture})", ""]
    return "\n".join(lines)


def _opening_comment(file: Path) -> str:
    lines = takewhile(lambda line: line.startswith("#"), file.read_text("utf-8").splitlines())
    return "\n".join(line.lstrip("# ") for line in lines)


def _drawn_files(folder: Path, pattern: str) -> Iterator[Path]:
    for kind in _DRAWN_KINDS:
        yield from sorted((folder / kind).glob(pattern))


def _digest_comment(drawing: Diagram) -> str:
    return f"{_DIGEST_PREFIX}{hashlib.sha256(drawing.dot().encode()).hexdigest()} -->\n"


def main() -> None:
    """Refresh the gallery and the library page, for the folders given on the command line."""
    parser = argparse.ArgumentParser(description="Draw every graph and product of a library.")
    parser.add_argument("library", type=Path, help="the folder that holds graphs/ and products/")
    parser.add_argument("gallery", type=Path, help="the folder for the SVGs")
    folders = parser.parse_args()
    try:
        for path in refresh(folders.library, folders.gallery):
            print("drew" if path.exists() else "removed", path)
        page = folders.gallery.parent / "docs" / "library.md"
        if page.is_file() and _GENERATED in (old := page.read_text("utf-8")):
            text = page_text(folders.library, folders.gallery, page)
            if text != old:
                write_text(page, text)
                print("wrote", page)
    except (MsmError, OSError) as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
