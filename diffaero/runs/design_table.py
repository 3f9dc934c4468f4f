"""Reading a table of designs as people save it: see docs/commands.md for what is accepted."""

import collections
import csv
import dataclasses
import io
import itertools
import logging
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from diffaero.errors import InputError
from diffaero.files import decode
from diffaero.problem import Description
from diffaero.runs.tables import heading
from diffaero.variables import Variable

MAX_BYTES = 200 * 2**20
_MOST_TITLE_ROWS = 50
_UNIT_SPELLINGS = {"deg": ("°", "degree", "degrees")}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_HEADING = re.compile(r"(?P<name>.*?)\s*(?:[\[(](?P<unit>[^\[\]()]*)[\])])?", re.DOTALL)


class Row(NamedTuple):
    """The cells of a line that is not empty."""

    line: int
    cells: list[str]
    is_comment: bool = False


def read_rows(path: Path) -> list[Row]:
    """The rows of a text table, whatever its encoding, line endings and separator."""
    lines = io.StringIO(_read_text(path), newline=None).readlines()
    # A comment may hold the header, as NumPy writes it. "#N/A" and "#DIV/0!" are cells, not comments.
    comments = {i + 1 for i, line in enumerate(lines) if re.match(r"\s*(#+\s|sep=)", line)}
    lines = [line.lstrip("# ").replace('"', "") if i + 1 in comments else line for i, line in enumerate(lines)]
    # A comma may be a decimal sign, so it separates only where nothing else does.
    sample = [line.strip() for i, line in enumerate(lines) if line.strip() and i + 1 not in comments][:20] or [""]
    separator = next((s for s in "\t;|," if 2 * sum(s in line for line in sample) > len(sample)), None)
    separator = separator or next((s for s in "\t;|," if s in sample[-1]), " ")
    if separator == " ":  # Keep a unit with its name.
        lines = [re.sub(r" +(?=[\[(])", "", line) for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [cell.strip() for cell in cells], reader.line_num in comments) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Save the table as CSV.") from None
    rows = [row for row in rows if any(row.cells)]
    if not rows:
        raise InputError(f"{path} is empty. Give one design to a row.")
    return rows


def read_designs(rows: list[Row], description: Description, source: Path | str) -> np.ndarray:
    """The designs in `rows`, shape (n, n_var): by the variables' names if there is a header, else in their order."""
    variables = description.variables
    columns, width, body = _layout(rows, variables, source)
    if not body:
        raise InputError(f"{source} has no designs. Give one to a row, below the header.")
    designs = np.empty((len(body), len(variables)))
    for design, (line, cells, _) in zip(designs, body, strict=True):
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"{source}, line {line} has {len(cells)} values, where {width} are expected. Give each of the "
                f"{len(variables)} variables of {description.name}, under a header if there are other columns."
            )
        design[:] = [_value(cells[c], v, f"{source}, line {line}") for c, v in zip(columns, variables, strict=True)]
    between = [v.name for v, values in zip(variables, designs.T, strict=True) if not all(map(v.allows, set(values)))]
    if between:
        logging.getLogger("diffaero").warning(
            "%s has values of %s between the legal ones. They are evaluated as given.",
            source,
            ", ".join(between),
        )
    return designs


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Give the path of a CSV file.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 2**20} MB. Split it.")
    # Numbers are the same in every code page, and a name read wrongly matches no variable.
    text = decode(content, "cp1252")
    if "\0" in text:
        raise InputError(f"{path} is not a text table. If it is a workbook, save it as CSV.")
    return text.replace("\N{MINUS SIGN}", "-")


def _layout(rows: list[Row], variables: tuple[Variable, ...], source: Path | str) -> tuple[list[int], int, list[Row]]:
    """The column of each variable, the width of the table, and its rows of designs."""

    def numbers(row: Row) -> list[bool]:
        return [_parse(cell) is not None for cell in row.cells if cell]

    top = itertools.takewhile(lambda row: row.is_comment or not all(numbers(row)), rows[:_MOST_TITLE_ROWS])
    numbered = tuple(dataclasses.replace(variable, name=f"x{i + 1}") for i, variable in enumerate(variables))
    readings = [(row, named, _columns(row, named)) for row in list(top) or rows[:1] for named in (variables, numbered)]
    header, named, found = max(readings, key=lambda reading: sum(map(bool, reading[2])))
    body = [row for row in rows if not row.is_comment]
    if not any(found):
        # Only a lone cell of text passes for a title, so that a slip in the first design cannot.
        body = list(itertools.dropwhile(lambda row: numbers(row) == [False] and len(variables) > 1, body))
        if not body or any(numbers(body[0])):
            return list(range(len(variables))), len(variables), body
        header = body[0]

    where = f"{source}, line {header.line}"
    for variable, columns in zip(named, found, strict=True):
        if len(columns) != 1:
            names = ", ".join(v.name for v in named[:20]) + ", ..." * (len(named) > 20)
            raise InputError(
                f"{where}: the header has {len(columns) or 'no'} columns named {variable.name}. "
                f"Name each of {names} once, or leave the header out."
            )
        cell = header.cells[columns[0]].lstrip("'")
        unit = "" if cell in _exact_headings(variable) else _split_heading(cell)[1]
        if unit and variable.unit and unit not in (variable.unit.lower(), *_UNIT_SPELLINGS.get(variable.unit, ())):
            raise InputError(f"{where}: {variable.name} is in {unit}. Give it in {variable.unit}.")
    width = max(i + 1 for i, cell in enumerate(header.cells) if cell)
    return [columns[0] for columns in found], width, [row for row in body if row.line > header.line]


def _columns(header: Row, variables: tuple[Variable, ...]) -> list[list[int]]:
    """For each variable, the columns headed exactly so, or else those that match but for case, spacing and unit."""
    exact, loose = collections.defaultdict(list), collections.defaultdict(list)
    taken = {text for variable in variables for text in _exact_headings(variable)}
    for column, cell in enumerate(header.cells):
        if cell.lstrip("'") in taken:
            exact[cell.lstrip("'")].append(column)
        else:
            loose[_key(cell)].append(column)
    return [[c for text in _exact_headings(v) for c in exact[text]] or loose[_key(v.name)] for v in variables]


def _exact_headings(variable: Variable) -> set[str]:
    return {variable.name, heading(variable.name, variable.unit)}


def _split_heading(cell: str) -> tuple[str, str]:
    parts = _HEADING.fullmatch(cell.lower().lstrip("'"))
    assert parts is not None
    return parts["name"], (parts["unit"] or "").strip()


def _key(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", _split_heading(cell)[0])


def _parse(cell: str) -> float | None:
    text = cell.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else None


def _value(cell: str, variable: Variable, where: str) -> float:
    value = _parse(cell)
    if value is None or not math.isfinite(value):
        raise InputError(
            f"{where}: {variable.name} is {cell[:40]!r}, which is not a number. Give {variable.legal_values}."
        )
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) and variable.lower <= 1000 * value <= variable.upper:
        raise InputError(
            f"{where}: {variable.name} is {cell}, and its comma can be read two ways. Write it without one."
        )
    if not (variable.lower <= value <= variable.upper if variable.ordered else variable.allows(value)):
        raise InputError(f"{where}: {variable.name} is {cell}, which is out of bounds. Give {variable.legal_values}.")
    return value
