"""Reading what an external solver writes: a line for each output, with its name, its value and perhaps its gradient."""

import re
from collections.abc import Sequence
from pathlib import Path

from diffaero.errors import InputError
from diffaero.io.text import NOT_UNICODE, TWO_WAYS, Text, plain, read_text, to_number

MAX_BYTES = 64 * 2**20
_LINE = re.compile(r"""\s*+["']?(?P<name>[\w.-]++)["']?\s*+(?P<separator>[=:,;|]?)(?P<rest>.*)""")
# Not every # begins one: some C libraries write NaN as 1.#QNAN.
_COMMENT = re.compile(r"(^|\s)#.*")
# Fortran leaves the letter out before an exponent of three digits.
_LONG_EXPONENT = re.compile(r"(?<=[\d.])(?=[-+]\d{3}$)")
_SPACES = re.compile(r"[ \t]+")
_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.I | re.A)


class BadResults(Exception):
    """The file is missing, or does not hold what it should."""


def read_results(path: Path, names: Sequence[str], n_var: int) -> dict[str, list[float]]:
    """For each name in turn, its value, or its value and `n_var` derivatives. Other lines are ignored."""
    wanted, found, text = {plain(name).lower(): name for name in names}, {}, _read(path)
    for number, line in enumerate(text.lines, 1):
        parts = _LINE.fullmatch(plain(line))
        if parts is None or (name := wanted.get(parts["name"].lower())) is None:
            continue
        where = f"{path.name}, line {number}"
        if name in found:
            raise BadResults(f"{where} gives {name} a second time. Write each output once.")
        cells = _cells(_COMMENT.sub("", parts["rest"]), parts["separator"])
        found[name] = [_number(cell, parts["separator"], f"{where}: {name}") for cell in cells[: 2 + n_var]]
        if len(cells) not in (1, 1 + n_var):
            raise BadResults(
                f"{where} has {len(cells)} numbers for {name}. Write its value, and then {n_var} derivatives or none."
            )
    for name in (name for name in names if name not in found):
        if text.guessed and not name.isascii():
            raise BadResults(f"{path.name} has no line for {name}. Its line {min(text.guessed)} {NOT_UNICODE}")
        raise BadResults(f"{path.name} has no line for {name}. Write its name and then its value.")
    return {name: found[name] for name in names}


def _read(path: Path) -> Text:
    if not path.is_file():
        raise BadResults(f"The solver wrote no {path.name} in its working folder.")
    try:
        return read_text(path, MAX_BYTES, "Write a line of text for each output.")
    except InputError as error:
        # The folder may be a temporary one, and stored messages must not depend on it.
        raise BadResults(str(error).replace(str(path), path.name)) from None


def _cells(rest: str, separator: str) -> list[str]:
    """What follows the name. The sign after the name may part the numbers too, and so may spaces."""
    fields = rest.replace('"', " ").rstrip(f" \t{separator}").split(separator or "\n")
    # Beside a decimal comma, a space may part thousands.
    return [cell for field in map(str.strip, fields) for cell in ([field] if "," in field else _SPACES.split(field))]


def _number(cell: str, separator: str, where: str) -> float:
    if _NOT_FINITE.fullmatch(cell):
        return float(cell)
    # Where no semicolon parts the numbers, a comma may.
    if "," in cell and (separator != ";" or TWO_WAYS.fullmatch(cell)):
        raise BadResults(f"{where} has {cell[:40]!r}, whose comma can be read two ways. Write numbers such as 1.5e-3.")
    if (number := to_number(_LONG_EXPONENT.sub("e", cell))) is None:
        raise BadResults(f"{where} has {cell[:40]!r}, which is not a number. Write numbers such as 1.5e-3.")
    return number
