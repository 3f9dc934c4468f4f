"""Finding the table of points in the text of an airfoil file, among titles, counts and remarks."""

import itertools
import re
import reprlib
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from diffaero.errors import InputError
from diffaero.io.text import plain, to_number

_LONGEST_ROW = 400
_LARGEST = 1e9
# A printed table has dots where a surface has no ordinate, and may name each surface above its points.
_FILLER = re.compile(
    r"[-+.\d]+\s+(\.{2,}|-{2,}|…+)|[-=_]{3,}|\D*(upper|lower|top|bottom)\D*|x\S*\s+[yz]\S*", re.IGNORECASE
)
_MISSING = re.compile(r"#(N/A|(REF|DIV/0|VALUE|NUM)!|NAME\?)|\b(nan|inf|infinity|n/?a)\b", re.IGNORECASE)
# Printed tables put brackets round the few ordinates at the tail. Spreadsheets may put them round every negative one.
_BRACKETED = re.compile(r"\(\d*[.,]\d+\)")
_MAX_BRACKETED = 4
# A plotter's CSV file may go on, under this heading, to lines that are not the outline.
_CAMBER_LINE = re.compile(r"Camber line,\s*")


class Table(NamedTuple):
    """Points, with the line that each came from."""

    x: np.ndarray
    y: np.ndarray
    lines: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Table":
        """These points."""
        return Table(self.x[rows], self.y[rows], self.lines[rows])


def read_table(text: Sequence[str]) -> Table:
    """The points in these lines, in their order. Text may stand before and after them, and is refused among them."""
    outline = itertools.takewhile(lambda content: not _CAMBER_LINE.fullmatch(content), text)
    texts = {line: " ".join(plain(content).split())[:_LONGEST_ROW] for line, content in enumerate(outline, 1)}
    cells = {line: _without_label(_cells(content)) for line, content in texts.items() if content}
    cells = {line: row for line, row in cells.items() if row and not _FILLER.fullmatch(" ".join(row))}
    numbers = {line: [to_number(cell) for cell in row] for line, row in cells.items() if len(row) > 1}
    numeric = {line: row for line, row in numbers.items() if None not in row}
    if not numeric:
        found = next((f"line {line} holds {_shown(row)}, and " for line, row in cells.items()), "")
        raise InputError(f"{found}no line holds a pair of numbers. Give x and y for each point, a line each.")
    width = statistics.mode(map(len, reversed(numeric.values())))
    lines = np.array([line for line, row in numeric.items() if len(row) == width])
    values = np.array([numeric[line] for line in lines])

    sound = set(lines[np.abs(values).max(axis=1) < _LARGEST])
    for line, row in cells.items():
        is_beside = line in (lines[0] - 1, lines[-1] + 1) and _may_be_point(row, values, is_before=line < lines[0])
        if is_beside or (lines[0] <= line <= lines[-1] and line not in sound):
            raise InputError(
                f"line {line} holds {_shown(row)}, where the table needs {width} numbers of a usual size. "
                "Mend it, or start it with # to leave it out."
            )
    bracketed = [line for line in lines if _BRACKETED.search(texts[line])]
    if len(bracketed) > _MAX_BRACKETED:
        raise InputError(f"line {bracketed[0]} and others have a number in brackets. Give each its sign, without them.")
    if _has_y_before_x([texts[line] for line in range(1, lines[0])], values):
        values = values[:, ::-1]
    return _without_counts(Table(values[:, 0], values[:, 1], lines)) if width == 2 else _from_columns(values, lines)


def _cells(line: str) -> list[str]:
    line = re.split(r"[#!]|//", _MISSING.sub("NaN", line))[0]
    line = re.sub(r"""["'()\[\]]""", " ", re.sub(r'"\s*,|,\s*"', ";", line))
    # Fortran's fixed columns leave no space before a minus sign.
    line = re.sub(r"(\.\d+(?:[eEdD][-+]\d+)?)(?=-\d*\.)", r"\1 ", line)
    cells = re.findall(r"[^\s;|]+", line)
    if len(cells) > 1 and not any(cell.endswith(",") for cell in cells):
        with_points = [cell.replace(",", ".") for cell in cells]
        # Beside a semicolon one number is proof enough, so that a damaged point is still seen to be one.
        if _are_numbers(with_points[: 1 if ";" in line else 2]):
            return with_points
    return re.findall(r"[^\s;|,]+", line)


def _are_numbers(cells: list[str]) -> bool:
    return all(to_number(cell) is not None for cell in cells)


def _without_label(cells: list[str]) -> list[str]:
    """A point may have words after it. Two whole numbers are more likely to begin a title, but for nose and tail."""
    point = cells[:2]
    label = " ".join(cells[2:])
    is_labelled = re.fullmatch(r"(?!NaN)[^\W\d]\D*", label) and _are_numbers(point)
    return point if is_labelled and ("." in point[0] or point in (["0", "0"], ["1", "0"], ["100", "0"])) else cells


def _may_be_point(row: list[str], values: np.ndarray, *, is_before: bool) -> bool:
    """Whether this may be a damaged first or last point, which would pass for a title or a remark."""
    near, far = values[[0, -1] if is_before else [-1, 0]]
    if np.array_equal(near, far):
        return False
    if len(row) <= len(near) and re.fullmatch(r"-?\d*\.\d+|NaN", row[0]):
        return True
    # If its x is damaged, its y still matches the other end's.
    return (
        len(row) <= len(near) + 1 and near[0] < far[0] and "." in row[-1] and to_number(row[-1]) in (far[-1], -far[-1])
    )


def _has_y_before_x(titles: list[str], values: np.ndarray) -> bool:
    """Whether a header says so. "Clark Y x 2" does not: a section is longer than it is high."""
    is_stated = any(re.search(r"\b[yz]\b[^xyz]*\bx\b", title.lower()) for title in titles)
    return is_stated and np.ptp(values[:, -1]) > np.ptp(values[:, -2])


def _without_counts(table: Table) -> Table:
    """Lednicer's form begins with the number of points on each surface, and some others with the number in all."""
    counts = np.array([table.x[0], table.y[0]])
    rest = table.take(slice(1, None))
    if counts[0] == len(rest.x) > 2 * np.abs(rest.x).max(initial=0) and counts[1] in (0, 1):
        return rest
    if not len(rest.x) or (counts < 2).any() or (counts % 1).any():
        return table
    if counts.sum() == len(rest.x):
        return rest
    if rest.x[0] - rest.x.min() < 0.1 * np.ptp(rest.x) < abs(counts[1] - rest.y[0]):
        raise InputError(
            f"line {table.lines[0]} announces {counts[0]:g} and {counts[1]:g} points, and {len(rest.x):,} follow. "
            "Add the missing points, or mend that line."
        )
    return table


def _from_columns(values: np.ndarray, lines: np.ndarray) -> Table:
    """More than two columns: points with a row number or a third coordinate, or both surfaces side by side."""
    columns = [column for column in values.T if np.ptp(column) > 0]
    if not _has_stations(columns):
        columns = [column for column in columns if (np.diff(column) != 1).any()]
    if len(columns) == 2:
        return Table(columns[0], columns[1], lines)
    if len(columns) in (3, 4) and abs(columns[0][-1] - columns[0][0]) == np.ptp(columns[0]):
        x = np.append(columns[0], columns[2 if len(columns) == 4 else 0])
        return Table(x, np.append(columns[1], columns[-1]), np.tile(lines, 2))
    raise InputError(
        f"the table from line {lines[0]} has {values.shape[1]} columns, and it is not clear which are x and y. "
        "Keep only those two."
    )


def _has_stations(columns: list[np.ndarray]) -> bool:
    """Whether x from 0 stands beside an upper and a lower surface. In steps of 1 it would pass for a row number."""
    if len(columns) not in (3, 4):
        return False
    thickness = columns[1] - columns[-1]
    return bool(columns[0][0] == thickness[0] == thickness.min() == 0 and thickness[-1] < thickness.max() / 2)


def _shown(cells: list[str]) -> str:
    return reprlib.repr(" ".join(cells))
