"""Keeps a folder of SVGs in step with a library: `python -m msm.render.gallery models diagrams`.

Each SVG ends with a digest of its DOT source. So it is stale when the drawing has changed, and
not merely because another version of Graphviz, or other fonts, would lay it out differently.
"""

from __future__ import annotations

import argparse
import hashlib
from collections.abc import Iterator
from pathlib import Path

from msm.errors import FileError, MsmError, Place
from msm.files.atomic import write_text
from msm.files.load import load
from msm.render.diagram import Diagram, diagram

_DRAWN = ("graphs", "products")
_MARK = "<!-- DOT sha256: "


def stale(library: Path, gallery: Path) -> dict[Path, Diagram | None]:
    """Each SVG that is missing or out of date, with its drawing, or None if its model is gone."""
    wanted = {
        gallery / file.parent.name / f"{file.stem}.svg": diagram(load(file))
        for file in _files(library, "*.yaml")
    }
    if not wanted:
        raise FileError("there are no graphs or products to draw here", Place(str(library)))
    present = {path: path.read_text("utf-8", "replace") for path in _files(gallery, "*.svg")}
    orphans = [path for path, text in present.items() if path not in wanted and _MARK in text]
    return dict.fromkeys(orphans) | {
        path: drawing
        for path, drawing in wanted.items()
        if not present.get(path, "").endswith(_stamp(drawing))
    }


def refresh(library: Path, gallery: Path) -> list[Path]:
    """Redraw or remove the stale SVGs, and return their paths."""
    changes = stale(library, gallery)
    for path, drawing in changes.items():
        if drawing is None:
            path.unlink()
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_text(path, drawing.svg() + _stamp(drawing))
    return list(changes)


def _files(folder: Path, pattern: str) -> Iterator[Path]:
    for kind in _DRAWN:
        yield from sorted((folder / kind).glob(pattern))


def _stamp(drawing: Diagram) -> str:
    return f"{_MARK}{hashlib.sha256(drawing.dot().encode()).hexdigest()} -->\n"


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw every graph and product of a library.")
    parser.add_argument("library", type=Path, help="the folder that holds graphs/ and products/")
    parser.add_argument("gallery", type=Path, help="the folder for the SVGs")
    folders = parser.parse_args()
    try:
        for path in refresh(folders.library, folders.gallery):
            print("drew" if path.exists() else "removed", path)
    except (MsmError, OSError) as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
