import os

import pytest

from msm.errors import FileError
from msm.io.text import decode, read_text

TEXT = "# Décès – €\nterm: 10\n"
UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"), [("", "cp1252"), *[(m, e) for m in ("", "\ufeff") for e in UNICODE]]
)
def test_every_encoding_and_line_end_gives_the_same_text(mark, encoding, ending):
    assert decode((mark + TEXT.replace("\n", ending)).encode(encoding)) == TEXT


@pytest.mark.parametrize(
    "data",
    [b"PK\x03\x04" + b"ab" * 99 + b"\0", b"\x81\x8d", "é".encode() + b"\n\xe9", b"\xff\xfea"],
)
def test_binary_data_and_mixed_encodings_are_refused(data):
    with pytest.raises(FileError, match="not text"):
        decode(data)


def test_the_size_limit_is_exact(write):
    assert read_text(write("a.txt", "12345"), limit=5) == "12345"
    with pytest.raises(FileError, match="limit of 4 bytes"):
        read_text("a.txt", limit=4)


def test_a_missing_file_gets_the_nearest_name(write):
    write("models/income.yaml", "")
    with pytest.raises(FileError, match=r"Did you mean 'models.income\.yaml'"):
        read_text("models/incme.yaml", 10)
    with pytest.raises(FileError, match="is a folder"):
        read_text("models", 10)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(FileError, match="pipe, not a file"):
        read_text(tmp_path / "pipe", 10)
