"""Drag coefficients of the four wing sections: the table shipped here, or the workbooks published with the benchmark.

The shipped table is XFOIL's, made by `examples/make_drag_table.py`. The workbooks are in the folder `airfoil_info` of
github.com/Nobuo-Namura/hpa.
"""

import functools
import math
import os
import reprlib
import warnings
import zipfile
from collections.abc import Iterable
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from diffaero.errors import InputError
from diffaero.io.files import user_path
from diffaero.io.text import plain, to_number

SECTIONS = ("DAE11", "DAE21", "DAE31", "DAE41")
REYNOLDS = np.linspace(200_000, 600_000, 21)
ANGLES = np.linspace(0, 8, 9)  # degrees

# A published workbook has 12 kB, and 27 kB unpacked.
_LARGEST_BYTES = 5_000_000
# Formatting can stretch a sheet to a million rows, so only this many rows and columns are read.
_WINDOW = 64

_GIVE_FOLDER = "Give the folder that holds DAE11.xlsx to DAE41.xlsx (airfoil_info in github.com/Nobuo-Namura/hpa)."
_RESTORE = "Copy it again from airfoil_info in github.com/Nobuo-Namura/hpa."
_LAYOUT = (
    "Put the angles 0 to 8 degrees, in steps of 1, in B1:J1 "
    "and the Reynolds numbers 200000 to 600000, in steps of 20000, in A2:A22."
)


def read_drag_table(folder: str | os.PathLike[str] | None) -> np.ndarray:
    """Drag coefficients by section, Reynolds number and angle of attack, as a read-only array of shape (4, 21, 9).

    None gives the shipped table. A folder gives sheet Cd of its workbooks DAE11.xlsx, DAE21.xlsx, DAE31.xlsx and
    DAE41.xlsx, each with `ANGLES` across and `REYNOLDS` down and at most 5 MB in size, packed or unpacked.
    """
    if folder is None:
        return _shipped_table()
    table = np.array([_coefficients(path) for path in _find_workbooks(folder)])
    table.flags.writeable = False
    return table


@functools.cache
def _shipped_table() -> np.ndarray:
    lines = (resources.files(__package__) / "section_drag.csv").read_text(encoding="utf-8").splitlines()
    rows = [line.split(",")[2:] for line in lines if line.startswith(SECTIONS)]
    table = np.array(rows, float).reshape(len(SECTIONS), len(REYNOLDS), len(ANGLES))
    table.flags.writeable = False
    return table


def _find_workbooks(folder: str | os.PathLike[str]) -> list[Path]:
    """The workbook of each section, whatever the letter case of its name."""
    if not isinstance(folder, str | os.PathLike) or folder == "":
        raise InputError(f"The drag-table folder is {reprlib.repr(folder)}, which is not a path. {_GIVE_FOLDER}")
    try:
        folder = user_path(folder)
        files = sorted(path for path in folder.iterdir() if path.suffix.lower() == ".xlsx" and path.is_file())
    except FileNotFoundError:
        raise InputError(f"The folder {folder} does not exist. {_GIVE_FOLDER}") from None
    except NotADirectoryError:
        raise InputError(f"{folder} is a file, not a folder. {_GIVE_FOLDER}") from None
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"The folder {folder} cannot be read ({error}). {_GIVE_FOLDER}") from None
    names = [path.name for path in files]
    owner = f"The folder {folder}"
    return [folder / _named(f"{section}.xlsx", names, owner, "file", _GIVE_FOLDER) for section in SECTIONS]


def _named(wanted: str, names: Iterable[str], owner: str, kind: str, remedy: str) -> str:
    """The one name that is `wanted` but for letter case and outer spaces."""
    matches = [name for name in names if name.strip().lower() == wanted.lower()]
    if not matches:
        raise InputError(f"{owner} has no {kind} {wanted}. {remedy}")
    if len(matches) > 1:
        raise InputError(f"{owner} has both {matches[0]!r} and {matches[1]!r}. Keep only one of them.")
    return matches[0]


def _coefficients(path: Path) -> list[list[float]]:
    """The 21 by 9 coefficients of one workbook, once its axes are known to be the benchmark's."""
    # A cell that is filled only when formulas are read is a formula that was never calculated.
    cells = dict.fromkeys(_read_sheet(path, formulas=True)) | _read_sheet(path, formulas=False)

    def refusal(row: int, column: int, wanted: str, remedy: str) -> InputError:
        from openpyxl.utils import get_column_letter

        value = cells.get((row, column))
        if (row, column) not in cells:
            found = "is empty"
        elif value is None:
            found = "holds a formula with no stored result"
            remedy = "Open the workbook in a spreadsheet program and save it, or type the number in."
        else:
            found = f"holds {reprlib.repr(value) if isinstance(value, str) else value}"
        cell = f"{get_column_letter(column)}{row}"
        return InputError(f"{path}, sheet Cd: cell {cell} {found}, where {wanted} belongs. {remedy}")

    def coefficient(row: int, column: int) -> float:
        number = _number(cells.get((row, column)))
        # The upper limit catches a table in drag counts or per cent.
        if 0 < number < 1:
            return number
        raise refusal(row, column, "a drag coefficient", "Enter a number above 0 and below 1, such as 0.012.")

    top, *rows, below = _first_filled({row for row, _ in cells}, len(REYNOLDS) + 2)
    left, *columns, beside = _first_filled({column for _, column in cells}, len(ANGLES) + 2)
    axes = {(top, column): angle for column, angle in zip(columns, ANGLES, strict=True)}
    axes |= {(row, left): reynolds for row, reynolds in zip(rows, REYNOLDS, strict=True)}
    for place, expected in axes.items():
        if not math.isclose(_number(cells.get(place)), expected, abs_tol=1e-9):
            raise refusal(*place, f"the axis value {expected:g}", _LAYOUT)
    for place in (top, beside), (below, left):
        if math.isfinite(_number(cells.get(place))):
            raise refusal(*place, "no number", f"A longer axis cannot be used. {_LAYOUT}")
    return [[coefficient(row, column) for column in columns] for row in rows]


def _first_filled(filled: set[int], count: int) -> list[int]:
    """The first `count` of the filled rows or columns, followed by empty ones if there are too few."""
    end = max(filled, default=0) + 1
    return [*sorted(filled), *range(end, end + count)][:count]


def _number(value: object) -> float:
    """The number in a cell, or else NaN. Going through text admits numbers stored so and shuts out booleans."""
    # A comma that in fact marks thousands gives a number that neither an axis nor a coefficient accepts.
    number = to_number(plain(str(value)).strip())
    return math.nan if number is None else number


def _read_sheet(path: Path, formulas: bool) -> dict[tuple[int, int], Any]:
    """The filled cells of sheet Cd by row and column, counted from 1, with formulas or with their stored results."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"Reading {path} needs openpyxl. Install it with: pip install openpyxl") from None
    try:
        _check_archive(path)
        # openpyxl warns of styles and extensions that it drops, none of which touch the numbers.
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=not formulas)
            remedy = f"Give that name to the sheet of drag coefficients; its sheets are {book.sheetnames}."
            sheet = book[_named("Cd", book.sheetnames, f"The workbook {path}", "sheet", remedy)]
            rows = list(sheet.iter_rows(max_row=_WINDOW, max_col=_WINDOW, values_only=True))
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"{path} may not be read. Close it in other programs and check its permissions.") from None
    except Exception as error:  # openpyxl passes on whatever its zip, XML and number parsers raise.
        cause = str(error.__cause__ or error).partition("\n")[0][:200]
        raise InputError(f"{path} is damaged or is not an Excel workbook ({cause}). {_RESTORE}") from error
    return {(i, j): value for i, row in enumerate(rows, 1) for j, value in enumerate(row, 1) if value is not None}


def _check_archive(path: Path) -> None:
    """Refuse a file that is no zip archive, as every .xlsx workbook is, or is too large to unpack."""
    with path.open("rb") as file:
        start = file.read(4)
    if not start:
        raise InputError(f"{path} is empty. {_RESTORE}")
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old .xls workbook or has a password. Save it as .xlsx, without a password.")
    size = path.stat().st_size
    if size <= _LARGEST_BYTES:
        if not start.startswith(b"PK"):
            raise InputError(f"{path} is not an Excel workbook; it may be a renamed CSV file or web page. {_RESTORE}")
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    if size > _LARGEST_BYTES:
        raise InputError(
            f"{path} holds {size:,} bytes, over the limit of {_LARGEST_BYTES:,}, packed or unpacked. "
            "Save sheet Cd in a workbook of its own."
        )
