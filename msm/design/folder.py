"""Load a draft's text as if it were in its file, reading only the files that it may."""

from __future__ import annotations

import json
import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, ScalarToken, YAMLError

import msm

Decode = Callable[[bytes, str], str]  # the text of a file, from its bytes and its name

MODEL_SUFFIXES = (".yaml", ".yml", ".json")
MAX_BYTES = 1_000_000
_PACKAGE = Path(msm.__file__).resolve().parent
LIBRARY = _PACKAGE / "library" if (_PACKAGE / "library").is_dir() else _PACKAGE.parent / "models"
_CONFINED_TO: ContextVar[Folder | None] = ContextVar("confined_to", default=None)


class Folder:
    """The folder of a model file, with the library and the files that the model names now."""

    def __init__(self, path: Path, decode: Decode) -> None:
        self.path, self._decode = path, decode
        soa = find_spec("pymort")  # the package that holds the SOA's tables
        tables = [Path(x) for x in soa.submodule_search_locations or ()] if soa else []
        self._roots = [x.resolve() for x in (path.parent, LIBRARY, _PACKAGE, *tables)]
        self._named = self.files_named()

    def check(self, file: str) -> None:
        """Raise PermissionError unless the draft may read `file`."""
        real = Path(os.path.realpath(file))
        if real not in self._named and not any(map(real.is_relative_to, self._roots)):
            raise PermissionError("it is outside the model's folder, so copy it there")

    @contextmanager
    def confined(self) -> Iterator[None]:
        """Within the block, `check` each file that msm opens in this thread (PEP 578)."""
        _install_hook()
        token = _CONFINED_TO.set(self)
        try:
            yield
        finally:
            _CONFINED_TO.reset(token)

    def load(self, text: str) -> msm.Model:
        """Return the model that `text` describes."""
        with self.confined():
            return msm.load(self.path, text=text)

    def shortened(self, message: object) -> str:
        """Return a message with its paths relative to the folder."""
        return str(message).replace(f"{self.path.parent}{os.sep}", "")

    def resolved_keys(self, model: msm.Model) -> dict[str, Any]:
        """Return the keys of a model with its layers resolved, as plain data."""

        def with_path_from_here(keys: dict[str, Any]) -> dict[str, Any]:
            if isinstance(name := keys.get("file"), str) and (file.parent / name).is_file():
                real = (file.parent / name).resolve()
                with suppress(ValueError):  # another drive
                    real = Path(os.path.relpath(real, self.path.parent))
                keys["file"] = real.as_posix()
            return keys

        token = _CONFINED_TO.set(None)
        try:
            with tempfile.TemporaryDirectory() as folder:
                msm.save(model, file := Path(folder, "model.json"))
                return dict(json.loads(file.read_bytes(), object_hook=with_path_from_here))
        finally:
            _CONFINED_TO.reset(token)

    def files_named(self, text: str | None = None) -> set[Path]:
        """Return the files that the model's file, or its `text`, names directly or through others.

        Only the words are scanned, so a model with a mistake in it still names its files.
        """
        named: set[Path] = set()
        pending = [(self.path, text)]
        while pending:
            file, text = pending.pop()
            with suppress(OSError, YAMLError, msm.MsmError):
                for token in YAML().scan(self._text_of(file) if text is None else text):
                    if not isinstance(token, ScalarToken):
                        continue
                    other = file.parent / os.path.expanduser(token.value.replace("\\", "/"))
                    if os.path.isfile(other) and (other := other.resolve()) not in named:
                        named.add(other)
                        if other.suffix.lower() in MODEL_SUFFIXES:
                            pending.append((other, None))
        return named

    def _text_of(self, file: Path) -> str:
        if file.stat().st_size > MAX_BYTES:
            return ""
        with warnings.catch_warnings(action="ignore", category=msm.MsmWarning):
            return self._decode(file.read_bytes(), file.name)


@cache  # once only, since an audit hook cannot be removed
def _install_hook() -> None:
    sys.addaudithook(_check_open)


def _check_open(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or (folder := _CONFINED_TO.get()) is None or isinstance(arguments[0], int):
        return
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("pathlib"):
        frame = frame.f_back
    if frame.f_globals.get("__name__", "").startswith("msm."):  # not an import, or a font
        folder.check(os.fsdecode(arguments[0]))
