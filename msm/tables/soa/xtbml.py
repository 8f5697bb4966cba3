"""Read XTbML, the XML format of the SOA's table site."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from msm.errors import FileError, MsmError, Place
from msm.rates.data import TableData
from msm.schema.sources import TableKeys
from msm.tables.soa.document import (
    AxisDeclaration,
    Document,
    Part,
    clean_text,
    parse_number,
    part_from,
)
from msm.tables.soa.interpret import interpret

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

MAX_BYTES = 20_000_000
_DOWNLOAD_FIX = "Download it again."


def read_xtbml(data: bytes, file: str, keys: TableKeys) -> TableData:
    """Read the table that `keys` select from the bytes of an XTbML file."""
    try:
        document = parse_xtbml(data, file)
        return interpret(document, keys, file, Place(file))
    except MsmError as error:
        raise error.located(Place(file)) from None


def parse_xtbml(data: bytes, file: str | None = None) -> Document:
    """Parse the bytes of an XTbML file, without interpreting its axes or values."""
    root = _root(data, file)
    tables = root.findall("{*}Table")
    if root.tag.rpartition("}")[2] != "XTbML" or not tables:
        raise FileError("the file is XML, but holds no XTbML table")
    return Document(
        clean_text(root.findtext("{*}ContentClassification/{*}TableName")),
        clean_text(root.findtext("{*}ContentClassification/{*}ContentType")),
        tuple(map(_part, tables)),
    )


def _root(data: bytes, file: str | None) -> Element:
    """Return the root element, refusing XML that is too large, unsafe or malformed."""
    from defusedxml import DefusedXmlException, ElementTree

    if len(data) > MAX_BYTES:
        raise FileError(f"the file is larger than the limit of {MAX_BYTES:,} bytes")
    try:
        return ElementTree.fromstring(data.lstrip(b" \t\r\n"), forbid_dtd=True)
    except DefusedXmlException:
        raise FileError(
            "the file has a DOCTYPE or entities, which XTbML does not use", fix="Remove them."
        ) from None
    except ElementTree.ParseError as error:
        reason = str(error).partition(":")[0]
        raise FileError(
            f"the XML is damaged: {reason}", Place(file, error.position[0]), _DOWNLOAD_FIX
        ) from None
    except (LookupError, ValueError):
        raise FileError(
            "the XML declares an encoding that cannot be read", fix=_DOWNLOAD_FIX
        ) from None


def _part(table: Element) -> Part:
    """Parse one `Table` element."""
    axes = [
        AxisDeclaration(
            f"{axis.get('id', '')} {axis.findtext('{*}AxisName', '')}",
            parse_number(axis.findtext("{*}MinScaleValue"), "the start of an axis"),
            parse_number(axis.findtext("{*}MaxScaleValue"), "the end of an axis"),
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
    """Yield the labels and value of each `Y` element under `parent`."""
    if depth > 4:
        raise FileError("the values are nested too deeply for a table with one or two axes")
    for child in parent:
        label = child.get("t")
        here = labels if label is None else (*labels, parse_number(label, "a label"))
        if child.tag.rpartition("}")[2] == "Y":
            yield here, parse_number(child.text, f"the value at {label}")
        else:
            yield from _cells(child, here, depth + 1)
