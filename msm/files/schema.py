"""Define the keys that only a file has, and the JSON Schema of a whole model file.

`python -m msm.files.schema > docs/model.schema.json` refreshes the copy for editors.
"""

from __future__ import annotations

import json
from typing import Annotated, Any

from pydantic import ConfigDict, Discriminator, Field, PlainValidator, Tag, WithJsonSchema

from msm.errors import ModelError
from msm.model.lives.dependence import Dependence
from msm.schema.keys import FORMAT, LayerKeys
from msm.schema.values import AlsoAccepts, LifeNames, StateName

EDITOR_KEY = "$schema"  # how a JSON file tells an editor where its schema is


def _check_paths(value: Any) -> tuple[str, ...]:
    paths = [] if value is None else value if isinstance(value, list) else [value]
    for path in paths:
        if not isinstance(path, str) or not path.strip():
            raise ModelError(f"expected the path of a model file, but found {path!r:.60}")
    return tuple(paths)


_PATH_LIST = {"type": "array", "items": {"type": "string"}}
Paths = Annotated[
    Any,
    PlainValidator(_check_paths),
    WithJsonSchema({"type": "string"}),
    AlsoAccepts(_PATH_LIST, {"type": "null"}),
]


class _Extending(LayerKeys):
    model_config = ConfigDict(defer_build=True)

    extends: Paths = Field((), description="Files to apply first, in order; relative to this file")


class Basis(_Extending):
    """A layer that is applied on request: written in place, or the path of a file."""

    shorthand = "extends"


Lives = Annotated[
    Annotated[dict[str, Basis | None], Tag("[mapping]")] | Annotated[LifeNames, Tag("[list]")],
    Discriminator(lambda value: "[list]" if isinstance(value, list) else "[mapping]"),
]


class ModelFile(_Extending):
    """A graph, a basis or a product for msm."""

    format: Annotated[Any, WithJsonSchema({"const": FORMAT})] = Field(
        FORMAT, description="The version of the file format"
    )
    lives: Lives | None = Field(  # type: ignore[assignment]
        None, description="Two or three lives by name, each a path, several, or a layer in place"
    )
    dependence: Dependence | None = Field(None, description="How the lives depend on each other")
    bases: dict[StateName, Basis | None] = Field({}, description="Named layers, applied on request")


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema with which an editor can complete and check a model file."""
    schema = ModelFile.model_json_schema()
    schema["properties"][EDITOR_KEY] = {"type": "string", "description": "Where this schema is"}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=2))
