"""Files as bytes: decoding text however it was saved, and writing so that a crash loses nothing."""

import codecs
import os
from pathlib import Path


def decode(content: bytes, code_page: str | None = None) -> str:
    """UTF-8 or UTF-16, with or without a byte-order mark. Other bytes are in `code_page`, or a `UnicodeDecodeError`."""
    marked = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    unmarked = "utf-16-le" if content[1:2] == b"\0" else "utf-16-be" if content[:1] == b"\0" else "utf-8-sig"
    try:
        text = content.decode("utf-16" if marked else unmarked)
    except UnicodeDecodeError:
        if code_page is None:
            raise
        text = content.decode(code_page, errors="replace")
    return text.rstrip("\x1a")


def write_atomically(path: Path, content: bytes) -> None:
    """Write so that a crash at any moment leaves either the old file or the new one."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
