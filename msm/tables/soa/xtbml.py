"""XTbML, the XML format of the SOA's table site."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from msm.errors import FileError, MsmError, Place
from msm.rates.data import TableData
from msm.schema.sources import TableKeys
from msm.tables.soa.document import Declared, Document, Part, number, part_from, tidy
from msm.tables.soa.interpret import interpret

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

LIMIT = 20_000_000
_AGAIN = "Download it again."


def read_xtbml(data: bytes, file: str, keys: TableKeys) -> TableData:
    """The table in the contents of an XTbML file."""
    try:
        document = parse_xtbml(data, file)
        return interpret(document, keys, file, Place(file))
    except MsmError as error:
        raise error.located(Place(file)) from None


def parse_xtbml(data: bytes, file: str | None = None) -> Document:
    root = _root(data, file)
    tables = root.findall("{*}Table")
    if root.tag.rpartition("}")[2] != "XTbML" or not tables:
        raise FileError("the file is XML, but holds no XTbML table")
    return Document(
        tidy(root.findtext("{*}ContentClassification/{*}TableName")),
        tidy(root.findtext("{*}ContentClassification/{*}ContentType")),
        tuple(map(_part, tables)),
    )


def _root(data: bytes, file: str | None) -> Element:
    from defusedxml import DefusedXmlException, ElementTree

    if len(data) > LIMIT:
        raise FileError(f"the file is larger than the limit of {LIMIT:,} bytes")
    try:
        return ElementTree.fromstring(data.lstrip(b" \t\r\n"), forbid_dtd=True)
    except DefusedXmlException:
        raise FileError(
            "the file has a DOCTYPE or entities, which XTbML does not use", fix="Remove them."
        ) from None
    except ElementTree.ParseError as error:
        reason = str(error).partition(":")[0]
        raise FileError(
            f"the XML is damaged: {reason}", Place(file, error.position[0]), _AGAIN
        ) from None
    except (LookupError, ValueError):
        raise FileError("the XML declares an encoding that cannot be read", fix=_AGAIN) from None


def _part(table: Element) -> Part:
    axes = [
        Declared(
            f"{axis.get('id', '')} {axis.findtext('{*}AxisName', '')}",
            number(axis.findtext("{*}MinScaleValue"), "the start of an axis"),
            number(axis.findtext("{*}MaxScaleValue"), "the end of an axis"),
        )
        for axis in table.findall("{*}MetaData/{*}AxisDef")
    ]
    return part_from(
        table.findtext("{*}MetaData/{*}TableDescription", ""),
        table.findtext("{*}MetaData/{*}ScalingFactor"),
        axes,
        [cell for values in table.findall("{*}Values") for cell in _cells(values, (), 0)],
    )


def _cells(
    parent: Element, labels: tuple[float, ...], depth: int
) -> Iterator[tuple[tuple[float, ...], float]]:
    if depth > 4:
        raise FileError("the values are nested too deeply for a table with one or two axes")
    for child in parent:
        label = child.get("t")
        here = labels if label is None else (*labels, number(label, "a label"))
        if child.tag.rpartition("}")[2] == "Y":
            yield here, number(child.text, f"the value at {label}")
        else:
            yield from _cells(child, here, depth + 1)
