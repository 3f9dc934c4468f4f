"""A user's text where it is only to be read: on a terminal, in a figure, or in a command to paste."""

import os
import re
import shlex
import subprocess
import sys
from collections.abc import Callable
from pathlib import PurePath

from rich.cells import cell_len

# Control characters but the newline, those that reverse a line, and the surrogates of an undecodable file name.
_UNPRINTABLE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """The text, with Python's escape in place of each character that a terminal would obey or a font cannot have."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def aligned(table: list[list[str]], align: Callable[[str, int], str] = str.rjust) -> str:
    """A printable line for each row, in columns. An East Asian character takes two places."""
    rows = [[printable(cell).replace("\n", r"\n") for cell in row] for row in table]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def padded(cell: str, width: int) -> str:
        return align(cell, width + len(cell) - cell_len(cell))

    return "\n".join("  ".join(map(padded, row, widths)).rstrip() for row in rows)


def command_line(*arguments: str | PurePath) -> str:
    """A `diffaero` command, quoted for this system's shell. A path that would pass for an option begins with `./`."""
    words = ["diffaero"]
    for argument in arguments:
        if isinstance(argument, PurePath) and str(argument).startswith("-"):
            words.append(f".{os.sep}{argument}")
        else:
            words.append(str(argument))
    if sys.platform == "win32":
        return subprocess.list2cmdline(words)
    return shlex.join(words)
