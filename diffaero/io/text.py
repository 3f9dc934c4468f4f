"""The one way of reading a user's text, however it was saved or typed. See docs/input-files.md."""

import codecs
import io
import json
import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from diffaero.errors import InputError
from diffaero.io.files import user_path

MAX_LINES = 1_100_000
"""A little more than a spreadsheet has rows."""
MAX_LINE_BYTES = 8 * 2**20
NOT_UNICODE = "is not in UTF-8, and its code page cannot be told. Save the file as UTF-8."
TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
"""A number whose sign may be a decimal sign, or part thousands."""

_SIGNATURES = {
    b"PK\x03\x04": "a workbook or another zip archive, such as .xlsx or .ods",
    b"\xd0\xcf\x11\xe0": "a workbook or another Office document, such as .xls",
    b"{\\rtf": "rich text",
    b"%PDF-": "a PDF document",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_STRAY_BYTES = re.compile(r"[\udc80-\udcff]+")
_WHOLE_PART = r"\d{1,3}(?:[\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}]\d{3})++|\d++"
_NUMBER = re.compile(rf"[-+]?(?:(?:{_WHOLE_PART})(?:[.,]\d++|\.)?|[.,]\d++)(?:[ed][-+]?\d++)?", re.I | re.A)
_AS_PYTHON = str.maketrans(",dD", ".ee", "\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}")
_TYPESET = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--", "\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}")


class Text(NamedTuple):
    """Lines without their endings."""

    lines: list[str]
    guessed: set[int]
    """The lines, from 1, with bytes that are not Unicode. Those were read as Windows-1252, which may be wrong."""


def read_text(path: Path, max_bytes: int, remedy: str, max_lines: int = MAX_LINES) -> Text:
    """The text in a file or a pipe. The `remedy` says what to give in place of one that cannot be read."""
    return _text(read_encoded(path, max_bytes, remedy, max_lines))


def read_encoded(path: Path, max_bytes: int, remedy: str, max_lines: int = MAX_LINES) -> bytes:
    """As `read_text`, but still as bytes, from which `lines_in` takes a line at a time."""
    content = _as_utf8(_read_bytes(path, max_bytes, remedy))
    for signature, kind in _SIGNATURES.items():
        if content.startswith(signature):
            raise InputError(f"{path} is {kind}. Save it as plain text, or a table as CSV.")
    # A tenth of all bytes are control characters. A stray one is left to the reader, which can name its line.
    start = content[:4096]
    if len(_CONTROL.findall(start)) > max(1, len(start) / 20):
        raise InputError(f"{path} is not text: it is binary, or mixes encodings. {remedy}")
    count = content.count(b"\n")
    if not content.endswith(b"\n"):
        count += 1
    if count > max_lines:
        raise InputError(f"{path} has {count:,} lines, over the limit of {max_lines:,}. {remedy}")
    if len(content) > MAX_LINE_BYTES:
        for number, line in enumerate(io.BytesIO(content), 1):
            if len(line) > MAX_LINE_BYTES:
                raise InputError(f"{path}, line {number} is longer than the limit of {_size(MAX_LINE_BYTES)}. {remedy}")
    return content


def lines_in(content: bytes) -> Iterator[tuple[str, bool]]:
    """Each line without its ending, and whether its code page was guessed."""
    for line in io.BytesIO(content):
        try:
            yield line.rstrip(b"\n").decode(), False
        except UnicodeDecodeError:
            yield _STRAY_BYTES.sub(_as_western, line.rstrip(b"\n").decode(errors="surrogateescape")), True


def decode(content: bytes) -> Text:
    """The text in some bytes, whatever they are."""
    return _text(_as_utf8(content))


def plain(text: str) -> str:
    """With hyphens for minus signs, with accents joined to their letters, and without invisible characters."""
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(_TYPESET))


def to_number(cell: str) -> float | None:
    """The number in a cell, if it holds one. A comma is a decimal sign, and no-break spaces may part thousands."""
    if not _NUMBER.fullmatch(cell):
        return None
    try:
        return float(cell)
    except ValueError:  # Translating takes longer than all the rest, and few cells need it.
        return float(cell.translate(_AS_PYTHON))


def _read_bytes(path: Path, max_bytes: int, remedy: str) -> bytes:
    try:
        with user_path(path).open("rb") as file:
            # A pipe or a device has no size until it is read, and may have no end.
            if os.fstat(file.fileno()).st_size <= max_bytes:
                content = file.read(max_bytes + 1)
                if len(content) <= max_bytes:
                    return content
    except (FileNotFoundError, ValueError):  # The last is for a NUL.
        raise InputError(f"{path} cannot be read: there is no file of that name. {remedy}") from None
    except OSError as error:
        if os.path.isdir(path):  # noqa: PTH112, as `Path.is_dir` can raise.
            raise InputError(f"{path} cannot be read: it is a folder. {remedy}") from None
        if isinstance(error, PermissionError):
            remedy = "Close it in other programs, and check its permissions."
        raise InputError(f"{path} cannot be read: {error.strerror}. {remedy}") from None
    raise InputError(f"{path} is larger than the limit of {_size(max_bytes)}. {remedy}")


def _as_utf8(content: bytes) -> bytes:
    """With UTF-16 and UTF-32 recoded, with line feeds as endings, and without marks. A code page's bytes stay."""
    encoding = json.detect_encoding(content)
    if not encoding.startswith("utf-8"):
        content = content.decode(encoding, "replace").encode()
    # A program that writes CR LF in Windows' text mode gives CR CR LF.
    if b"\r" in content:
        for ending in (b"\r\r\n", b"\r\n", b"\r"):
            content = content.replace(ending, b"\n")
    return content.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", "replace")


def _text(content: bytes) -> Text:
    lines = list(lines_in(content))
    return Text([line for line, _ in lines], {number for number, (_, guessed) in enumerate(lines, 1) if guessed})


def _size(count: int) -> str:
    return f"{count / 2**20:.0f} MB"
