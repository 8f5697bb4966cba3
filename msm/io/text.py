"""Reads a user's file, within a size limit, and decodes it."""

from __future__ import annotations

import codecs
import os
import re
import stat

from msm.errors import NOWHERE, FileError, Place, nearest, warn
from msm.io.code_pages import SCRIPTS, CodePage, guess_code_page, is_utf8
from msm.io.paths import FileName, PathLike, file_name

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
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
    r"""Decode UTF-8, UTF-16, UTF-32 or a code page, with `\n` line ends and no byte-order mark.

    >>> decode(b"caf\xe9\r\n")
    'café\n'
    """
    encoding = detect_encoding(data)
    if encoding or is_utf8(data):
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            raise _undecodable(error, name) from None
    else:
        text, _ = decode_code_page(data, name)
    if "\0" in text:
        raise FileError("the file is not text", Place(name), SAVE_AS_UTF8)
    return re.sub(r"\r\r\n|\r\n?", "\n", text.lstrip("\ufeff").removesuffix("\x1a"))


def decode_code_page(
    data: bytes, name: str | None, earlier: CodePage | None = None
) -> tuple[str, CodePage]:
    """Decode text that is not Unicode, with a warning unless it is plainly Western European.

    `earlier` is the code page of the file's previous chunk. Once it was warned of, it is kept.
    """
    page = earlier if earlier and earlier.doubt else guess_code_page(data)
    try:
        text = data.decode(page.encoding if page else "utf-8")
    except UnicodeDecodeError as error:
        raise _undecodable(error, name) from None
    page = page or CodePage("utf-8")
    if page.doubt and page is not earlier:
        word = data[page.doubt].decode(page.encoding, "ignore")[:20]
        cause = (
            f"the file is not in UTF-8, so it is read as {SCRIPTS[page.encoding]} text "
            f"({page.encoding}), which gives '{word}'"
        )
        line = len(data[: page.doubt.start + 1].splitlines())
        warn(cause, Place(name, line), "To be sure of its letters, save it in UTF-8.")
    return text, page


def _undecodable(error: UnicodeDecodeError, name: str | None) -> FileError:
    encoding = error.encoding if error.encoding.startswith("utf") else "latin-1"
    line = error.object[: error.start].decode(encoding, "replace").count("\n") + 1
    cause = "the file is not text, or its encoding is unknown or mixed"
    return FileError(cause, Place(name, line), SAVE_AS_UTF8)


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
