"""The commands that start a model: `new` copies from the library, and `design` edits on a page."""

from __future__ import annotations

import os
import shlex
import subprocess
from itertools import groupby
from pathlib import Path
from typing import Annotated

import typer

from msm.cli.options import AsFormat, Output, emit
from msm.errors import MsmError
from msm.files.library import LibraryFile, copy_out, find, library_folder, listing
from msm.results.sheet import Sheet
from msm.results.write import printable


def new(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="What to copy. Leave out for the list.")
    ] = None,
    folder: Annotated[str, typer.Argument(metavar="FOLDER", help="Where to put it.")] = ".",
    kind: AsFormat = None,
    output: Output = None,
) -> None:
    """List the library, or copy a product with the layers that it needs. Never overwrites."""
    library = library_folder()
    if name is None:
        files = listing(library)
        if output is None and kind in (None, "table"):
            return _print_listing(files)
        columns = {key: [getattr(x, key) for x in files] for key in ("name", "group", "summary")}
        return emit([Sheet.of("library", "The library", columns)], kind, output)
    if kind or output:
        fix = "To choose where the copy goes, write `msm new NAME FOLDER`."
        raise MsmError("--format and -o are for the list of the library", fix=fix)
    chosen, destination = find(library, name), Path(os.path.expanduser(folder))
    for path, written in copy_out(library, chosen.path, destination).items():
        print(printable(f"Wrote {path}" if written else f"Kept {path}, which is the same"))
    products = [x.name for x in listing(library) if x.kind == "products"]
    if chosen.kind == "graphs" and (similar := [x for x in products if x.startswith(chosen.stem)]):
        print(f"This is a graph, with no rates or cash flows. For a product: {', '.join(similar)}")
    print(printable(_next_step(chosen, destination / chosen.path)))


def design(
    file: Annotated[str, typer.Argument(metavar="FILE", help="The model file to edit or start.")],
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="NUMBER", help="The port; 0 picks a free one.")
    ] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Print the address, and do not open it.")
    ] = False,
) -> None:
    """Edit a model on a local page that redraws and reprices it."""
    from msm.design.server import serve
    from msm.io.text import decode

    serve(Path(os.path.expanduser(file)), decode, port, open_browser=not no_browser)


def _print_listing(files: list[LibraryFile]) -> None:
    width = max(len(each.name) for each in files)
    for group, members in groupby(files, lambda each: each.group):
        print(group, *(f"  {x.name:{width}}  {x.summary}" for x in members), "", sep="\n")
    print(f"To copy one with its layers: msm new {files[0].name} [FOLDER]")


def _next_step(chosen: LibraryFile, path: Path) -> str:
    """Return a hint on how to use the file that was copied."""
    commands = {"products": "value", "graphs": "equations"}
    if chosen.kind not in commands:
        keys = "`extends` or `bases`" if chosen.kind == "bases" else "`extends`"
        return f"Next: name ../{chosen.path.as_posix()} under {keys} in a file of products/"
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    typed = os.path.join(".", path) if str(path).startswith("-") else str(path)
    return f"Next: {join(['msm', commands[chosen.kind], typed])}"
