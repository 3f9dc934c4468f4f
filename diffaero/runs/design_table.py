"""The designs in the rows of a table: see docs/input-files.md for what is accepted."""

import array
import collections
import itertools
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from diffaero.core.description import Description, heading
from diffaero.core.variables import Variable
from diffaero.errors import InputError
from diffaero.io.tables import Row
from diffaero.io.text import NOT_UNICODE, TWO_WAYS, plain, to_number
from diffaero.runs.tables import as_cell

_MAX_TITLE_ROWS = 50
_MAX_TITLE_NUMBERS = 20
_UNIT_SPELLINGS = {"deg": ("°", "degree", "degrees")}
_UNIT = re.compile(r"[\[(]([^\[\]()]*+)[\])]$")
_AROUND_A_UNIT = "[]()-: "
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ]\d{3})+([.,]\d+)?")
_NO_THOUSANDS = "Write the numbers without thousands separators"


class _Layout(NamedTuple):
    columns: list[int]
    """That of each variable."""
    width: int
    unused: list[int]
    """The columns within the width that must be empty."""
    body: list[Row]
    """Those of the first rows that hold designs."""


def read_designs(rows: Iterable[Row], description: Description, source: Path | str) -> np.ndarray:
    """The designs in `rows`, shape (n, n_var): by the variables' names if there is a header, else in their order."""
    variables = description.variables
    rows = iter(rows)
    columns, width, unused, body = _layout(list(itertools.islice(rows, _MAX_TITLE_ROWS + 1)), variables, source)
    values = array.array("d")
    signs = _DecimalSigns()
    for row in itertools.chain(body, rows):
        if row.is_comment:
            continue
        cells = row.cells
        where = f"{source}, line {row.line}"
        if len(cells) < width or any(cell.strip() for cell in cells[width:] + [cells[column] for column in unused]):
            hint = " Decimal commas need semicolons or tabs between the cells." if len(cells) > width else ""
            raise InputError(
                f"{where} has {len(cells)} values, where {width} are expected. Give each of the "
                f"{len(variables)} variables of {description.name}, under a header if there are other columns.{hint}"
            )
        for column, variable in zip(columns, variables, strict=True):
            cell = plain(cells[column]).strip()
            value = _value(cell, variable, where)
            values.append(value)
            signs.note(cell, value, variable, where)
    if not values:
        raise InputError(f"{source} has no designs. Give one to a row, below the header.")
    signs.check()
    designs = np.array(values).reshape(-1, len(variables))
    between = [v.name for v, x in zip(variables, designs.T, strict=True) if v.levels and not all(map(v.allows, set(x)))]
    if between:
        logging.getLogger("diffaero").warning(
            "%s has values of %s between the legal ones. They are evaluated as given.", source, ", ".join(between)
        )
    return designs


def _layout(top: list[Row], variables: Sequence[Variable], source: Path | str) -> _Layout:
    """Which columns hold the variables, judged by the first rows of the table."""
    header, names, found = max(_headers(top, variables), key=lambda reading: sum(map(bool, reading[2])))
    body = [row for row in top if not row.is_comment]
    if not any(found):
        if len(variables) > 1:
            body = list(itertools.dropwhile(_is_title, body))
        if not body or any(_are_numbers(body[0])):
            return _without_header(body, len(variables), source)
        header = body[0]

    where = f"{source}, line {header.line}"
    for name, variable, columns in zip(names, variables, found, strict=True):
        if not columns and header.is_guessed and not name.isascii():
            raise InputError(f"{where}: the header has no column named {name}. It {NOT_UNICODE}")
        if len(columns) != 1:
            listed = ", ".join(names[:20])
            if len(names) > 20:
                listed += ", ..."
            raise InputError(
                f"{where}: the header has {len(columns) or 'no'} columns named {name}. "
                f"Name each of {listed} once, or leave the header out."
            )
        cell = header.cells[columns[0]]
        unit = "" if _trimmed(cell) in map(_trimmed, _headings(name, variable)) else _name_and_unit(cell)[1]
        if variable.unit and not _is_unit_of(variable, unit):
            raise InputError(f"{where}: {name} is in {unit}. Give it in {variable.unit}.")
    places = [columns[0] for columns in found]
    body = [row for row in body if row.line > header.line]
    if body and _holds_units(body[0], dict(zip(places, variables, strict=True))):
        del body[0]
    width = max(i + 1 for i, cell in enumerate(header.cells) if cell.strip())
    return _Layout(columns=places, width=width, unused=[], body=body)


def _without_header(body: list[Row], n_var: int, source: Path | str) -> _Layout:
    cells = [cell.strip() for cell in body[0].cells] if body else []
    if n_var > 2 and len(body) > 1 and cells == list(map(str, range(n_var))):
        logging.getLogger("diffaero").warning(
            "%s, line %d is read as a design. If it numbers the columns, remove it.", source, body[0].line
        )
    filled = [column for column, cell in enumerate(cells) if cell]
    columns = filled if len(filled) == n_var else list(range(n_var))
    unused = list(set(range(columns[-1])) - set(columns))
    return _Layout(columns=columns, width=columns[-1] + 1, unused=unused, body=body)


def _headers(top: list[Row], variables: Sequence[Variable]) -> Iterator[tuple[Row, list[str], list[list[int]]]]:
    """Each row that may be the header, with the names looked for and the columns found for each."""
    names = [v.name for v in variables]
    numbered = [f"x{i + 1}" for i in range(len(variables))]
    ours = [_as_read(heading(v.name, v.unit)) for v in variables]
    for row in top[:_MAX_TITLE_ROWS] or [Row(1, [])]:
        # As we write it, even if names look alike or like numbers.
        if row.cells[: len(ours)] == ours and set(ours).isdisjoint(row.cells[len(ours) :]):
            yield row, names, [[column] for column in range(len(ours))]
            return
        if _is_design(row, len(variables)):
            yield row, names, [[] for _ in variables]
            return
        for wanted in names, numbered:
            found = _columns(row, wanted, variables)
            yield row, wanted, found
            if all(found):
                return


def _columns(header: Row, names: list[str], variables: Sequence[Variable]) -> list[list[int]]:
    """For each name, the columns headed exactly so, or else those that match but for case, spacing and unit."""
    headings = list(map(_headings, names, variables))
    taken = set().union(*headings)
    exact = collections.defaultdict(list)
    loose = collections.defaultdict(list)
    for column, cell in enumerate(header.cells):
        text = cell if cell in taken else cell.strip()
        if text in taken:
            exact[text].append(column)
        elif text:
            loose[_key(text)].append(column)
    # Of names that differ only in case or unit, a loose heading could mean either.
    keys = list(map(_key, names))
    found = [[column for text in own for column in exact[text]] for own in headings]
    rivals = collections.Counter(key for key, columns in zip(keys, found, strict=True) if not columns)
    for key, columns in zip(keys, found, strict=True):
        if not columns and rivals[key] == 1:
            columns.extend(loose[key])
    return found


def _headings(name: str, variable: Variable) -> set[str]:
    return {_as_read(name), _as_read(heading(name, variable.unit))}


def _as_read(text: str) -> str:
    """What comes back from a table that we wrote."""
    return re.sub(r"\r{0,2}\n|\r", "\n", as_cell(text))


def _trimmed(cell: str) -> str:
    return plain(cell).strip().lstrip("'#").casefold()


def _name_and_unit(cell: str) -> tuple[str, str]:
    text = _trimmed(cell)
    unit = _UNIT.search(text)
    if unit is None:
        return text, ""
    return text[: unit.start()].strip(), unit[1].strip()


def _key(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", _name_and_unit(cell)[0])


def _is_unit_of(variable: Variable, text: str) -> bool:
    """Whether this is the variable's unit, in brackets or not, or no more than dashes."""
    given = _trimmed(text).strip(_AROUND_A_UNIT)
    own = _trimmed(variable.unit).strip(_AROUND_A_UNIT)
    return given in ("", own, *_UNIT_SPELLINGS.get(own, ()))


def _holds_units(row: Row, variables: dict[int, Variable]) -> bool:
    under = [(variables[column], cell) for column, cell in enumerate(row.cells) if column in variables and cell.strip()]
    return bool(under) and not any(_are_numbers(row)) and all(itertools.starmap(_is_unit_of, under))


def _are_numbers(row: Row) -> list[bool]:
    return [to_number(text) is not None for cell in row.cells if (text := plain(cell).strip())]


def _is_design(row: Row, n_var: int) -> bool:
    """Whether it has a number for each variable. Beside words, a few numbers may as well belong to a title."""
    numbers = _are_numbers(row)
    return not row.is_comment and sum(numbers) >= (n_var if all(numbers) else max(n_var, _MAX_TITLE_NUMBERS + 1))


def _is_title(row: Row) -> bool:
    """Only a lone cell with a word in it passes for one, so that a slip in the first design cannot."""
    return _are_numbers(row) == [False] and re.search(r"[^\W\d]{2}", "".join(row.cells)) is not None


def _value(cell: str, variable: Variable, where: str) -> float:
    value = to_number(cell)
    if value is None:
        found = f"{cell[:40]!r}, which is not a number"
        is_grouped = True
    elif variable.lower <= value <= variable.upper if variable.ordered else variable.allows(value):
        return value
    else:
        found = f"{cell[:40]}, which is out of bounds"
        is_grouped = _fits_grouped(value, variable)
    hint = f" {_NO_THOUSANDS}." if is_grouped and _THOUSANDS.fullmatch(cell) else ""
    raise InputError(f"{where}: {variable.name} is {found}. Give {variable.legal_values}.{hint}")


def _fits_grouped(value: float, variable: Variable) -> bool:
    """Whether the number would be within the bounds if its decimal sign parted thousands."""
    return variable.lower <= 1000 * value <= variable.upper


class _DecimalSigns:
    """In 1,250 and 1.250 the sign may part thousands. The bounds or the table's other numbers must rule that out."""

    def __init__(self) -> None:
        self._certain: set[str] = set()
        self._doubts: dict[str, str] = {}

    def note(self, cell: str, value: float, variable: Variable, where: str) -> None:
        sign = "," if "," in cell else "."
        if sign not in cell:
            return
        if _fits_grouped(value, variable) and TWO_WAYS.fullmatch(cell):
            self._doubts.setdefault(sign, f"{where}: {variable.name} is {cell}")
        else:
            self._certain.add(sign)

    def check(self) -> None:
        for sign, place in self._doubts.items():
            # A point is a decimal sign unless something speaks against it.
            if (self._certain or {"."}) != {sign}:
                raise InputError(
                    f"{place}, which can be read two ways. {_NO_THOUSANDS}, and with one decimal sign throughout, "
                    "best a point."
                )
