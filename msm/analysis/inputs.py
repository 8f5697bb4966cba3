"""Tell a result which files it came from, so that saving it cannot overwrite one."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from msm.io.paths import file_name
from msm.model.model import Model, sources_of
from msm.results.result import Result, protect_inputs

R = TypeVar("R", bound=Result)


def with_inputs(result: R, *arguments: Any) -> R:
    """Return `result`, protecting the files behind these models, bases and paths."""
    protect_inputs(result, [file_name(file) for each in arguments for file in _files_in(each)])
    return result


def _files_in(argument: Any) -> Iterator[str | os.PathLike[str]]:
    if isinstance(argument, Model):
        yield from sources_of(argument, unread=False)
    elif isinstance(argument, Mapping):
        for value in argument.values():
            yield from _files_in(value)
    elif isinstance(argument, str | os.PathLike) and os.path.isfile(os.path.expanduser(argument)):
        yield argument
