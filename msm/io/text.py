"""Reads a user's file, within a size limit, and decodes it."""

from __future__ import annotations

import codecs
import os
import re
import stat

from msm.errors import NOWHERE, FileError, Place, nearest, warn
from msm.io.paths import FileName, PathLike, file_name

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_UTF8_LETTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\xbf]{2}")
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}")  # whole words outside ASCII
SAVE_AS_UTF8 = "Save it as plain text in UTF-8."


def read_text(path: PathLike, limit: int) -> str:
    """Return the text of a file of at most `limit` bytes."""
    name = file_name(path)
    return decode(read_bytes(name, limit), name)


def read_bytes(path: PathLike, limit: int, named: Place = NOWHERE) -> bytes:
    """Return the contents of a regular file of at most `limit` bytes.

    `named` is where another file refers to this one, for error messages.
    """
    name = file_name(path, named)
    try:
        mode = os.stat(name.real).st_mode
        if not stat.S_ISREG(mode):  # opening a pipe could wait for ever
            kind = "a folder" if stat.S_ISDIR(mode) else "a device or a pipe"
            raise FileError(f"'{name}' is {kind}, not a file", named, "Give the path of a file.")
        with open(name.real, "rb") as file:
            data = file.read(limit + 1)
    except (FileNotFoundError, NotADirectoryError):
        raise FileError(
            f"there is no file '{name}'", named, _missing_file_fix(name, named)
        ) from None
    except OSError as error:
        reason = (error.strerror or str(error)).lower()
        raise FileError(f"cannot read '{name[:200]}': {reason}", named) from None
    if len(data) > limit:
        raise FileError(f"the file is larger than the limit of {limit:,} bytes", Place(name))
    return data


def decode(data: bytes, name: str | None = None) -> str:
    r"""Decode UTF-8, UTF-16, UTF-32 or cp1252, with `\n` line endings and no byte-order mark.

    >>> decode(b"caf\xe9\r\n")
    'café\n'
    """
    encoding = detect_encoding(data)
    try:
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding or _UTF8_LETTER.search(data):  # cp1252 would garble the part in UTF-8
                raise
            text = data.decode("cp1252")
            if run := _NOT_WESTERN.search(data):
                place = Place(name, data.count(b"\n", 0, run.start()) + 1)
                warn(
                    "the file is read as Western European text, which may garble it",
                    place,
                    SAVE_AS_UTF8,
                )
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding or "latin-1", "replace").count("\n") + 1
        cause = "the file is not text, or its encoding is unknown or mixed"
        raise FileError(cause, Place(name, line), SAVE_AS_UTF8) from None
    if "\0" in text:
        raise FileError("the file is not text", Place(name), SAVE_AS_UTF8)
    return re.sub(r"\r\r\n|\r\n?", "\n", text.lstrip("\ufeff").removesuffix("\x1a"))


def detect_encoding(data: bytes) -> str | None:
    """Return the encoding shown by a byte-order mark or by the pattern of zero bytes, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    zeros = [head[k::4].count(0) for k in range(4)]
    if sum(zeros) <= len(head) // 16:
        return None
    if len(head) >= 4 and zeros[3] == len(head) // 4 and zeros[1] and zeros[2]:
        return "utf-32-le"
    if len(head) >= 4 and zeros[0] == len(head) // 4 and zeros[1] and zeros[2]:
        return "utf-32-be"
    return "utf-16-le" if zeros[1] + zeros[3] > zeros[0] + zeros[2] else "utf-16-be"


def _missing_file_fix(name: FileName, named: Place) -> str:
    """Return advice for a missing file, suggesting a similar name in its folder if any."""
    folder, base = os.path.split(name.real)
    try:
        close = nearest(base, os.listdir(folder), cutoff=0.7)
        fix = "Check its name."
    except OSError:
        close, fix = None, f"The folder '{os.path.dirname(name) or folder}' is not there."
    if close:
        return f"Did you mean '{os.path.join(os.path.dirname(name), close)}'?"
    return f"{fix} A path is relative to the file that names it." if named else fix
