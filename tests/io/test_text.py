import errno
import io
import os
import threading
import zipfile
from pathlib import Path

import numpy as np
import pytest

from diffaero import InputError
from diffaero.io.text import MAX_LINE_BYTES, MAX_LINES, decode, plain, read_text, to_number

LINES = ["épaisseur 翼", "", "1.5"]


def read(path, max_bytes=2**24):
    return read_text(Path(path), max_bytes, "Give another.")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_unicode_reads_alike_with_any_line_ending(encoding, mark):
    for ending in "\n", "\r\n", "\r", "\r\r\n":
        for last in "", ending, "\x1a":
            assert decode((mark + ending.join(LINES) + last).encode(encoding)) == (LINES, set())


def test_only_the_bytes_that_are_not_unicode_are_guessed_at():
    assert decode("翼\né".encode() + "é €\n°".encode("cp1252")) == (["翼", "éé €", "°"], {2, 3})


def zipped():
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "a")
    return content.getvalue()


FAULTS = {
    "is a workbook or another zip archive": zipped,
    "such as .xls": lambda: b"\xd0\xcf\x11\xe0\xa1",
    "is rich text": lambda: rb"{\rtf1 a}",
    "is binary": lambda: np.random.default_rng(0).bytes(9999),
    "mixes encodings": lambda: b"x,y\n" + "1,2\n".encode("utf-16"),
    "1,100,001 lines, over the limit of 1,100,000": lambda: b"\r" * (MAX_LINES + 1),
    "line 2 is longer than the limit of 8 MB": lambda: b"a\n" + b"1" * (MAX_LINE_BYTES + 1),
}


@pytest.mark.parametrize("message", FAULTS)
def test_what_is_not_text_or_is_too_much_of_it_is_refused(tmp_path, message):
    (tmp_path / "a").write_bytes(FAULTS[message]())
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a")


@pytest.mark.parametrize(
    ("path", "message"),
    [("absent", "no file"), ("a\0b", "no file"), ("~no-such-user/a", "no file"), (".", "a folder"), ("a" * 999, "")],
)
def test_a_wrong_path_is_refused(path, message):
    with pytest.raises(InputError, match=f"cannot be read.*{message}.*Give another"):
        read(path)


def test_a_forbidden_file_is_refused(monkeypatch):
    def forbid(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    with monkeypatch.context() as patch:  # Permission bits do not stop root.
        patch.setattr(Path, "open", forbid)
        with pytest.raises(InputError, match="check its permissions"):
            read("a")


@pytest.mark.skipif(os.name != "posix", reason="needs named pipes and devices")
def test_a_pipe_is_read_and_an_endless_file_is_refused(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=["1\n" * 99_999], daemon=True).start()
    assert read(pipe).lines == ["1"] * 99_999
    with pytest.raises(InputError, match="larger than the limit of 1 MB"):
        read("/dev/zero", 2**20)


def test_numbers_as_people_and_programs_write_them():
    for cell in "-1234.5", "-1234,5", "\N{MINUS SIGN}1\xa0234,5", "-1\u202f234.5", "-.12345D+04", "-12345.e-1":
        assert to_number(plain(cell)) == -1234.5
    for cell in "", "-", "1,", "1.234,5", "1,234.5", "1 234", "12\xa034", "1_000", "nan", "10²", "٣", "1e", "5-":
        assert to_number(plain(cell)) is None
