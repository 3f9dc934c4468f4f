"""Airfoil coordinate files: reading them in the forms that people have, and writing a section."""

import logging
import os
import re
from pathlib import Path

import numpy as np

from diffaero.errors import InputError
from diffaero.io.coordinates import Table, read_table
from diffaero.io.files import write_atomically
from diffaero.io.text import read_text
from diffaero.physics.geometry.section import NACA_NAME, Section, crossing, naca_section

MAX_BYTES = 2**20
MAX_LINES = 20_000
MIN_POINTS = 5
MAX_POINTS = 2000
# The rest are in chords. A chord and a nose within this of 1 and 0 are taken as meant.
_NEARLY_UNIT = 0.02
_UNEVEN_TAIL = 0.01
_STEEP = 5.0
"""The least slope of an edge that belongs to a blunt base."""
_SHARPEST_TURN = np.radians(120)


def read_airfoil(source: str | os.PathLike[str]) -> Section:
    """The section in a coordinate file, or the NACA four-digit section of a name such as "naca2412".

    The points come back in Selig order and in chords, without repeats. They are neither smoothed nor turned, so an
    angle of attack is measured from the file's own x axis.
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"The airfoil is {source!r}. Give the path of a coordinate file, or a name such as naca2412.")
    if is_name(source):
        return naca_section(str(source))
    path = Path(source)
    remedy = "Give the coordinates of one section, or a NACA four-digit name such as naca2412."
    text = read_text(path, MAX_BYTES, remedy, MAX_LINES)
    try:
        section = _section(read_table(text.lines))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    near_nose, near_tail = section.thickness(section.x.min() + np.array([0.05, 0.95]))
    if near_tail > 2 * near_nose and section.gap < section.max_thickness / 2:
        logging.getLogger("diffaero").warning(
            "%s is sharper at its smallest x than at its largest. The stream runs along x: "
            "if the section faces the other way, change the sign of x.",
            path,
        )
    return section


def write_airfoil(section: Section, path: str | os.PathLike[str]) -> None:
    """Write a Selig file, as XFOIL reads, with all the digits of each point."""
    if not isinstance(section, Section) or not isinstance(path, str | os.PathLike) or not Path(path).name:
        raise InputError("write_airfoil takes a section, such as read_airfoil gives, and then the name of a file.")
    points = np.column_stack([section.x, section.y])
    path = Path(path)
    if not np.isfinite(points).all():
        raise InputError("The section holds NaN or infinity, so it is not written.")
    title = "Section " + re.sub(r"[^!-~]+", " ", path.stem)
    rows = "".join(f"{x:z19.16f} {y:z19.16f}\n" for x, y in points)
    write_atomically(path, f"{title}\n{rows}".encode())


def is_name(source: str | os.PathLike[str]) -> bool:
    """Whether this names a NACA section. It does so even where a file has that name, which `./` then selects."""
    return isinstance(source, str) and NACA_NAME.fullmatch(source.strip()) is not None


def _section(table: Table) -> Section:
    """The table's points in chords and in Selig order, if they make one closed outline."""
    table = _without_repeats(table)
    if not MIN_POINTS <= len(table.x) <= MAX_POINTS:
        raise InputError(
            f"lines {table.lines.min()} to {table.lines.max()} hold {len(table.x):,} point(s). "
            f"Give from {MIN_POINTS} to {MAX_POINTS:,}."
        )
    table = _without_repeats(_from_tail_to_tail(_in_chords(table)))
    anticlockwise = Section(table.x, table.y).area >= 0
    if not anticlockwise:
        table = table.take(slice(None, None, -1))
    table = _without_base(table)
    _check_outline(table)
    return Section(table.x.copy(), table.y.copy())


def _without_repeats(table: Table) -> Table:
    return table.take(np.append(True, (np.diff(table.x) != 0) | (np.diff(table.y) != 0)))


def _in_chords(table: Table) -> Table:
    """Points in chords or in per cent keep their origin. Any others are moved and scaled to a unit chord."""
    x, y, lines = table
    nose = x.argmin()
    chord = np.ptp(x)
    if chord <= np.ptp(y):
        top = lines[y.argmax()]
        bottom = lines[y.argmin()]
        raise InputError(
            f"from line {top} to line {bottom} the section is {np.ptp(y):g} high, and it is {chord:g} long. "
            "Check those lines, and that x comes before y in the same units."
        )
    for unit in (1, 100):
        if max(abs(x[nose]), abs(chord - unit)) <= _NEARLY_UNIT * unit:
            return Table(x / unit, y / unit, lines)
    return Table((x - x[nose]) / chord, (y - y[nose]) / chord, lines)


def _from_tail_to_tail(table: Table) -> Table:
    """The points once round the outline, whether they came so, from the nose, or a surface at a time."""
    rows = np.arange(len(table.x))
    starts_aft, ends_aft = table.x[[0, -1]] > 0.5
    if starts_aft and ends_aft:
        return table
    if starts_aft:
        rows = rows[::-1]
    x = table.x[rows]
    second = np.diff(x).argmin() + 1
    if max(x[0], x[-1]) < 0.1:
        # Once round, from the nose.
        return table.take(np.append(rows[x.argmax() :], rows[: x.argmax() + 1]))
    if x[second - 1] - x[second] > 0.5:
        # Each surface from the nose, as in Lednicer's format.
        return table.take(np.append(rows[:second][::-1], rows[second:]))
    raise InputError(
        f"the points end at line {table.lines[-1]} without coming back to the trailing edge. "
        "Give the whole of both surfaces."
    )


def _without_base(table: Table) -> Table:
    """Some files go on up the base to its middle or its top. A section stops at its corners."""
    x, y, _ = table
    on_sides = np.flatnonzero(_STEEP * np.abs(np.diff(x)) > np.diff(y))
    return table.take(slice(on_sides[0], on_sides[-1] + 2))


def _check_outline(table: Table) -> None:
    x, y, lines = table
    section = Section(x, y)
    steps = np.diff(x + 1j * y)
    turns = np.abs(np.angle(steps[1:] / steps[:-1]))
    spikes = np.setdiff1d(np.flatnonzero(turns > _SHARPEST_TURN) + 1, x.argmin())
    if len(spikes):
        raise InputError(
            f"the outline doubles back at line {lines[spikes].min()}. Look there for a mistyped number, "
            "lines out of order, or the start of a second element, which must go."
        )
    if max(x.max() - x[[0, -1]]) > _UNEVEN_TAIL + abs(section.gap) / _STEEP:
        short = 0 if x[0] < x[-1] else -1
        raise InputError(
            f"a surface ends at line {lines[short]}, {x.max() - x[short]:.3g} chords short of the trailing edge "
            f"at line {lines[x.argmax()]}. Add its missing points."
        )
    edges = crossing(section)
    if edges is not None:
        first = _lines_of_edge(lines, edges[0])
        second = _lines_of_edge(lines, edges[1])
        raise InputError(
            f"the section crosses itself, between lines {first} and between lines {second}. "
            "Move those points so that the upper surface stays above the lower."
        )
    thickness = section.thickness(x)
    inside = (x > x.min() + _NEARLY_UNIT) & (x < x[[0, -1]].min() - _NEARLY_UNIT)
    bad = np.flatnonzero((thickness < -1e-12) | (inside & (thickness < 1e-12)))
    if len(bad) or section.area < 1e-9:
        raise InputError(
            f"the section crosses or touches itself at line {lines[bad if len(bad) else 0].min()}. "
            "Keep the upper surface above the lower between the nose and the tail."
        )


def _lines_of_edge(lines: np.ndarray, edge: int) -> str:
    first, second = np.sort(lines.take([edge, edge + 1], mode="wrap"))
    return f"{first} and {second}"
