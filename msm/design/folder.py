"""Load a draft's text as if it were in its file, reading only the files that it may."""

from __future__ import annotations

import json
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, ScalarToken, YAMLError

import msm

MODEL_SUFFIXES = (".yaml", ".yml", ".json")
MAX_BYTES = 1_000_000
_PACKAGE = Path(msm.__file__).resolve().parent
LIBRARY = _PACKAGE / "library" if (_PACKAGE / "library").is_dir() else _PACKAGE.parent / "models"
_CONFINED_TO: ContextVar[Folder | None] = ContextVar("confined_to", default=None)


class Folder:
    """The folder of a model file, with the library and the files that the model names now."""

    def __init__(self, path: Path) -> None:
        self.path = path
        soa = find_spec("pymort")  # the package that holds the SOA's tables
        tables = [Path(x) for x in soa.submodule_search_locations or ()] if soa else []
        self._roots = [x.resolve() for x in (path.parent, LIBRARY, _PACKAGE, *tables)]
        self._named = files_named(path)

    def check(self, file: str) -> None:
        """Raise PermissionError unless the draft may read `file`."""
        real = Path(os.path.realpath(file))
        if real.exists() and self.path.exists() and real.samefile(self.path):
            raise PermissionError("a model cannot extend its own file")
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

    @contextmanager
    def scratch(self, text: str = "") -> Iterator[Path]:
        """Yield a hidden file of `text` beside the model's, so that its paths mean the same."""
        file = self.path.with_name(f".msm-{os.urandom(8).hex()}{self.path.suffix}")
        try:
            file.write_bytes(text.encode("utf-8", "backslashreplace"))
            yield file
        except OSError as error:
            cause = f"cannot write in '{file.parent}': {str(error.strerror or error).lower()}"
            raise msm.FileError(cause) from None
        finally:
            with suppress(OSError):
                file.unlink()

    def renamed(self, message: str, scratch: Path) -> str:
        """Return a message with the model's name in place of the hidden file's."""
        return message.replace(str(scratch), self.path.name).replace(scratch.name, self.path.name)

    def load(self, text: str) -> msm.Model:
        """Return the model that `text` describes."""
        with self.scratch(text) as file, self.confined():
            try:
                return msm.load(file)
            except msm.MsmError as error:
                raise type(error)(self.renamed(str(error), file)) from None


def resolved_keys(model: msm.Model) -> dict[str, Any]:
    """Return the keys of a model with its layers resolved, as plain data."""
    token = _CONFINED_TO.set(None)
    try:
        with tempfile.TemporaryDirectory() as folder:
            msm.save(model, file := Path(folder, "model.json"))
            return dict(json.loads(file.read_bytes()))
    finally:
        _CONFINED_TO.reset(token)


def files_named(path: Path, text: str | None = None) -> set[Path]:
    """Return the files that a model file, or its `text`, names directly or through others.

    Only the words are scanned, so a model with a mistake in it still names its files.
    """
    named: set[Path] = set()
    pending = [(path, text)]
    while pending:
        file, text = pending.pop()
        with suppress(OSError, YAMLError):
            if text is None and file.stat().st_size > MAX_BYTES:
                continue
            text = file.read_text("utf-8-sig", "replace") if text is None else text
            for token in YAML().scan(text):
                if not isinstance(token, ScalarToken):
                    continue
                other = file.parent / os.path.expanduser(token.value.replace("\\", "/"))
                if os.path.isfile(other) and (other := other.resolve()) not in named:
                    named.add(other)
                    if other.suffix.lower() in MODEL_SUFFIXES:
                        pending.append((other, None))
    return named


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
