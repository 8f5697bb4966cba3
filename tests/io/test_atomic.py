import os
from pathlib import Path

import pytest

from msm.errors import FileError
from msm.io.atomic import atomic_path, write_text

posix = pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")


def test_a_failure_leaves_the_old_file_and_nothing_else(write):
    with pytest.raises(KeyError), atomic_path(write("a.svg", "old")) as draft:
        draft.write_text("half")
        raise KeyError
    assert os.listdir() == ["a.svg"]
    assert Path("a.svg").read_text() == "old"


@posix
def test_permissions_are_those_of_an_ordinary_write(write):
    write_text("new", "x")
    assert os.stat("new").st_mode == os.stat(write("plain", "x")).st_mode
    os.chmod("plain", 0o640)
    write_text("plain", "y")
    assert os.stat("plain").st_mode & 0o777 == 0o640


@posix
def test_an_input_is_not_overwritten_through_a_link(write):
    os.symlink(write("in", "kept"), "link")
    with pytest.raises(FileError, match="is an input"):
        write_text("link", "x", inputs=["in"])
    assert Path("in").read_text() == "kept"
    write_text("link", "new")
    assert Path("in").read_text() == "new"


def test_a_missing_folder_is_named(write):
    with pytest.raises(FileError, match="folder 'out' does not exist"):
        write_text("out/a.txt", "x")
    with pytest.raises(FileError, match="a folder, not a file"):
        write_text(".", "x")
