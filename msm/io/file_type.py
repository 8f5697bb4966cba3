"""Detects a file's type from its first bytes, since extensions are often wrong."""

from __future__ import annotations

import re
from typing import Literal

from msm.errors import FileError, Place

_RESAVE = "Save it as CSV or xlsx."
_REFUSED = {
    b"\xd0\xcf\x11\xe0": (
        "this is an old Excel file (.xls), or a workbook with a password",
        "Save it as CSV, or as xlsx with no password.",
    ),
    b"%PDF": ("this is a PDF file", _RESAVE),
    b"\x1f\x8b": ("this file is compressed", "Unpack it first."),
}


def detect_file_type(head: bytes, file: str) -> Literal["workbook", "parquet", "xml", "text"]:
    """Return the type of the file that starts with `head`, or raise if it is unsupported."""
    for start, (cause, fix) in _REFUSED.items():
        if head.startswith(start):
            raise FileError(cause, Place(file), fix)
    if head.startswith(b"PK\x03\x04"):
        return "workbook"
    if head.startswith(b"PAR1\x15"):
        return "parquet"
    narrow = head[:4096].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if re.match(rb"<(!doctype html|html|table)", narrow, re.IGNORECASE):
        raise FileError("this is a web page", Place(file), _RESAVE)
    return "xml" if re.match(rb"<(\?xml|!|XTbML)", narrow, re.IGNORECASE) else "text"
