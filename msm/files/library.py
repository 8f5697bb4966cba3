"""Where the library of graphs, bases and products is."""

from __future__ import annotations

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent


def library_folder() -> Path:
    """The folder that holds `graphs/`, `bases/` and `products/`.

    A wheel carries it inside the package. In a checkout it is `models/`, beside the package.

    >>> (library_folder() / "graphs" / "alive-dead.yaml").is_file()
    True
    """
    packaged = _PACKAGE / "library"
    return packaged if packaged.is_dir() else _PACKAGE.parent / "models"
