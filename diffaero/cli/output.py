"""What a command puts out: text for a person to read, and the places for the files that it writes.

What a user has named stays text, whatever a terminal would make of it.
"""

import contextlib
import io
import itertools
import logging
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TextIO

from diffaero.errors import InputError
from diffaero.io.files import writing
from diffaero.report.text import aligned, printable


class _Warnings(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(f"Warning: {record.getMessage()}")


def prepare_terminal() -> None:
    """Show the library's warnings, and escape the characters that the output's encoding lacks."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Warnings())
    logging.getLogger("diffaero").addHandler(handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def say(*lines: object, file: TextIO | None = None) -> None:
    """Print each on a line of its own, at once."""
    print(*(printable(str(line)) for line in lines), sep="\n", file=file, flush=True)


def warn(*messages: str) -> None:
    """Pass each on as the library's own warnings are."""
    for message in messages:
        logging.getLogger("diffaero").warning(message)


def print_facts(facts: Mapping[str, object]) -> None:
    """A line for each, with its name."""
    say(*(f"{name}: {value}" for name, value in facts.items()))


def print_table(table: list[list[str]], align: Callable[[str, int], str] = str.rjust) -> None:
    """In aligned columns, after an empty line."""
    say("", aligned(table, align))


def check_new_page(out: Path | None) -> None:
    """Refuse, before any work is done, a page that would replace a file or could not be written."""
    if out is not None and (out.exists() or not out.parent.is_dir()):
        raise InputError(f"{out} exists already, or its folder does not. Give a new file in an existing folder.")


def unused_path(path: Path) -> Path:
    """`path`, or if that exists the first of name-2, name-3, ... that does not."""
    candidates = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(candidate for candidate in itertools.chain([path], candidates) if not os.path.lexists(candidate))


@contextlib.contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """An unused path, claimed so that commands started together get one each. It goes again if left empty."""
    with writing(path):
        path.parent.mkdir(exist_ok=True)
        while True:
            with contextlib.suppress(FileExistsError):
                folder = unused_path(path)
                folder.mkdir()
                break
    try:
        yield folder
    finally:
        with contextlib.suppress(OSError):
            folder.rmdir()


def short_name(problem_name: str) -> str:
    """The problem's name as part of a file name."""
    if problem_name.lower().endswith(".toml"):
        return Path(problem_name).stem
    return problem_name.rpartition(":")[2]
