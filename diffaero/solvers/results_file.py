"""Reading what an external solver writes: a line for each output, with its name, its value and perhaps its gradient."""

import re
from collections.abc import Sequence
from pathlib import Path

from diffaero.files import decode

MAX_BYTES = 64 * 2**20
_LINE = re.compile(r"""\s*["']?(?P<name>[\w.-]+)["']?\s*(?P<separator>[=:,;|]?)(?P<rest>.*)""")
# Not every # begins one: some C libraries write NaN as 1.#QNAN.
_COMMENT = re.compile(r"(^|\s)#.*")
# Fortran writes D for E, and leaves the letter out before an exponent of three digits.
_NUMBER = re.compile(r"(?P<digits>[-+]?(\d+\.?\d*|\.\d+))([ed](?P<power>[-+]?\d+)|(?P<long>[-+]\d{3}))?", re.I | re.A)
_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.I)


class BadResults(Exception):
    """The file is missing, or does not hold what it should."""


def read_results(path: Path, names: Sequence[str], n_var: int) -> dict[str, list[float]]:
    """For each name in turn, its value, or its value and `n_var` derivatives. Other lines are ignored."""
    wanted, found = {name.lower(): name for name in names}, {}
    for count, line in enumerate(_read_text(path).splitlines(), 1):
        parts = _LINE.fullmatch(_COMMENT.sub("", line))
        if parts is None or (name := wanted.get(parts["name"].lower())) is None:
            continue
        where = f"{path.name}, line {count}"
        if name in found:
            raise BadResults(f"{where} gives {name} a second time. Write each output once.")
        # A comma parts numbers only if it follows the name too. Elsewhere it may be a decimal sign, and is refused.
        separator = parts["separator"] or "\n"
        fields = parts["rest"].replace('"', " ").rstrip(f" \t{separator}").split(separator)
        cells = [cell for field in fields for cell in field.split() or [""]]
        found[name] = [_number(cell, f"{where}: {name}") for cell in cells]
        if len(cells) not in (1, 1 + n_var):
            raise BadResults(
                f"{where} has {len(cells)} numbers for {name}. Write its value, and then {n_var} derivatives or none."
            )
    if missing := [name for name in names if name not in found]:
        raise BadResults(f"{path.name} has no line for {missing[0]}. Write its name and then its value.")
    return {name: found[name] for name in names}


def _read_text(path: Path) -> str:
    if not path.is_file():
        raise BadResults(f"The solver wrote no {path.name} in its working folder.")
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise BadResults(f"{path.name} cannot be read: {error.strerror}.") from None
    if len(content) > MAX_BYTES:
        raise BadResults(f"{path.name} is larger than the limit of {MAX_BYTES // 2**20} MB.")
    return decode(content, "cp1252").replace("\N{MINUS SIGN}", "-")


def _number(cell: str, where: str) -> float:
    if parts := _NUMBER.fullmatch(cell):
        return float(f"{parts['digits']}e{parts['power'] or parts['long'] or 0}")
    if _NOT_FINITE.fullmatch(cell):
        return float(cell)
    raise BadResults(f"{where} has {cell[:40]!r}, which is not a number. Write numbers such as 1.5e-3.")
