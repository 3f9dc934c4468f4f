"""Nastran's bulk data in large fields, and the numbering of what it defines."""

import itertools
from collections import defaultdict
from urllib.parse import quote

import numpy as np

Field = int | float | str | np.number | None
"""None is a blank."""


class Deck:
    """Cards in the order in which they are added."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._last: dict[str, int] = defaultdict(int)
        self._defined: dict[tuple[str, tuple[Field, ...]], int] = {}

    def comment(self, text: str) -> None:
        """A line of the program's own words. Pass a user's through `harmless` first."""
        self.lines.append(f"$ {text}"[:80])

    def add(self, name: str, *fields: Field) -> None:
        """A card. Its fields run on from line to line, eight to each pair of lines."""
        blanks = [""] * (-len(fields) % 8)
        cells = [*map(_cell, fields), *blanks]
        for start in range(0, len(cells), 4):
            head = "*" if start else f"{name}*"
            self.lines.append((f"{head:8}" + "".join(f"{cell:>16}" for cell in cells[start : start + 4])).rstrip())

    def new(self, family: str, name: str, *fields: Field) -> int:
        """A card whose first field is the next number among those of its `family`, from 1. Returns that number."""
        self._last[family] += 1
        self.add(name, self._last[family], *fields)
        return self._last[family]

    def shared(self, family: str, name: str, *fields: Field) -> int:
        """`new`, unless the same card is there already."""
        if (name, fields) not in self._defined:
            self._defined[name, fields] = self.new(family, name, *fields)
        return self._defined[name, fields]

    def axes(self, origin: np.ndarray, z: np.ndarray, x: np.ndarray) -> int:
        """The number of a rectangular coordinate system. `x` need only lie in the plane of its x and z axes."""
        return self.shared("axes", "CORD2R", None, *itertools.chain(origin, origin + z, origin + x))


def harmless(name: str) -> str:
    """A user's name in letters, digits and `_.-~%`, which mean nothing in a deck or in XML. Two names stay two."""
    return quote(name, safe="", errors="backslashreplace")


def _cell(field: Field) -> str:
    if isinstance(field, float | np.floating):
        # An exponent of three digits would not fit.
        return f"{0.0 if abs(float(field)) < 1e-90 else field:.8E}"
    return "" if field is None else str(field)
