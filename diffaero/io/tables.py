"""Splitting a user's text table into rows and cells, whatever its separator."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from diffaero.errors import InputError
from diffaero.io.text import lines_in, read_encoded, to_number

MAX_BYTES = 200 * 2**20
MAX_COLUMNS = 200_000
MAX_CELLS = 20_000_000
_SEPARATORS = "\t;|, "
# "#N/A" and "#DIV/0!" are cells. The last two are Excel's choice of separator, and Markdown's fence.
_COMMENT = re.compile(r"\s*+(#++(\s|$)|sep=|```)")
_SAMPLE_LINES = 60
_SAMPLE_WIDTH = 1000


class Row(NamedTuple):
    """The cells of a line that is not empty. A comment has them too, as it may hold the header."""

    line: int
    cells: list[str]
    is_comment: bool = False
    is_guessed: bool = False
    """Whether its code page is unknown."""


def read_rows(path: Path) -> Iterator[Row]:
    """The rows of a table, one at a time. A table past a limit is refused at once."""
    content = read_encoded(path, MAX_BYTES, "Give a CSV table of designs, or split a large one.")
    filled = (line for line, _ in lines_in(content) if line.strip() and not _COMMENT.match(line))
    sample = [line[:_SAMPLE_WIDTH] for line in itertools.islice(filled, _SAMPLE_LINES)]
    if not sample:
        raise InputError(f"{path} is empty. Give one design to a row.")
    declared = re.match(f"sep=([{_SEPARATORS}])".encode(), content)
    separator = declared[1].decode() if declared else _separator(sample)
    _check_size(content, separator.encode(), path)
    return _rows(content, separator, path)


def _check_size(content: bytes, separator: bytes, path: Path) -> None:
    total = 0
    for number, line in enumerate(io.BytesIO(content), 1):
        count = len(line.split()) if separator == b" " else line.count(separator) + 1
        total += count
        if count > MAX_COLUMNS:
            raise InputError(
                f"{path}, line {number} has {count:,} columns, over the limit of {MAX_COLUMNS:,}. Remove some."
            )
        if total > MAX_CELLS:
            raise InputError(f"{path} passes the limit of {MAX_CELLS:,} cells at line {number}. Split it.")


def _separator(sample: Sequence[str]) -> str:
    """The one that fits a header to the last row, or else gives most numbers. A comma loses a tie."""
    # The sample may end inside a long cell of text.
    sample = [re.sub(r'"[^"]*+"|(?<=[,;\t])"[^"]*+$', "0", line) for line in sample]

    def score(separator: str) -> tuple[bool, float, bool]:
        rows = [[to_number(cell.strip()) is not None for cell in _cells(line, separator)] for line in sample]
        has_header = any(len(row) == len(rows[-1]) and not any(row) for row in rows)
        fits = sum(rows[-1]) > 1 and has_header
        # Spaces also part the words and numbers of titles and remarks.
        is_space = separator == " "
        return fits and not is_space, sum(map(sum, rows)) / (2 if is_space else 1), separator in sample[-1]

    return max(_SEPARATORS, key=score)


def _rows(content: bytes, separator: str, path: Path) -> Iterator[Row]:
    numbered = enumerate(lines_in(content), 1)

    def continuation() -> Iterator[str]:
        for _, (line, _) in numbered:
            yield f"{line}\n"
        raise csv.Error

    for number, (line, is_guessed) in numbered:
        is_comment = _COMMENT.match(line) is not None
        if is_comment:
            cells = _cells(line.lstrip("# \t").replace('"', ""), separator)
        elif '"' in line:
            lines = itertools.chain([f"{_tidy(line, separator)}\n"], continuation())
            try:
                cells = next(csv.reader(lines, delimiter=separator, skipinitialspace=True))
            except csv.Error:
                raise InputError(
                    f"{path}, line {number}: a quotation mark opens a cell, which does not end within "
                    f"{csv.field_size_limit():,} characters. Close it, or remove the mark."
                ) from None
        else:
            cells = _cells(line, separator)
        if any(map(str.strip, cells)):
            yield Row(number, cells, is_comment, is_guessed)


def _cells(line: str, separator: str) -> list[str]:
    return _tidy(line, separator).split(separator)


def _tidy(line: str, separator: str) -> str:
    """Where spaces separate, any run of them is one, and a unit stays with its name."""
    return " ".join(line.split()).replace(" [", "[").replace(" (", "(") if separator == " " else line
