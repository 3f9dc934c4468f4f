"""What the flow solver accepts. Plain numbers are checked before anything is compiled."""

from typing import Any

import jax
import numpy as np
from jax.core import Tracer

from diffaero.config import require_float64
from diffaero.errors import InputError, real_number
from diffaero.numerics.trees import is_traced
from diffaero.physics.arguments import counts
from diffaero.physics.flow.residual import FlightCondition
from diffaero.physics.geometry.section import Section, crossing

DEFAULT_MESH = (128, 48)
RANGES = {"mach": (0.05, 0.95), "reynolds": (1e4, 1e9), "alpha": (-30.0, 30.0)}
AROUND = (16, 512)
LAYERS = (8, 128)
_FEWEST_POINTS = 5
_MOST_POINTS = 2000


def checked_mesh(mesh: Any) -> tuple[int, int]:
    """The cells round the section and outwards."""
    return counts("mesh", mesh, f"the cells round the section and outwards, such as {DEFAULT_MESH}", AROUND, LAYERS)


def checked_flight(mach: Any, reynolds: Any, alpha: Any) -> FlightCondition:
    """Traced numbers pass, for `in_range` to judge once they are known."""
    require_float64()
    return FlightCondition(
        mach=_number("mach", mach),
        reynolds=None if reynolds is None else _number("reynolds", reynolds),
        alpha=_number("alpha", alpha),
    )


def in_range(flight: FlightCondition) -> bool:
    """Whether each number lies in its `RANGES`."""
    values = flight._asdict()
    return all(values[name] is None or low <= values[name] <= high for name, (low, high) in RANGES.items())


def checked_section(section: Any) -> Section:
    """A traced section is checked for its shape alone: other faults fold its mesh."""
    if not isinstance(section, Section):
        raise InputError(f"section is of type {type(section).__name__}. Give a section, such as read_airfoil(path).")
    try:
        x = _as_floats(section.x)
        y = _as_floats(section.y)
    except (TypeError, ValueError):
        raise InputError("The section's x and y are not arrays of numbers. Give two such arrays.") from None
    if x.ndim != 1 or x.shape != y.shape or not _FEWEST_POINTS <= len(x) <= _MOST_POINTS:
        raise InputError(
            f"The section's x and y have shapes {x.shape} and {y.shape}. "
            f"Give one x and one y for each of {_FEWEST_POINTS} to {_MOST_POINTS:,} points."
        )
    section = Section(x, y)
    fault = None if is_traced(section) else _fault(section)
    if fault:
        raise InputError(fault)
    return section


def _as_floats(values: Any) -> Any:
    return values.astype(float) if isinstance(values, Tracer) else np.asarray(values, float)


def _fault(section: Section) -> str | None:
    """Why a section cannot be meshed, with the remedy, or None."""
    x, y = section
    if not np.isfinite(section).all():
        return "The section holds NaN or infinity. Give finite coordinates."
    if not 0.9 <= np.ptp(x) <= 1.1:
        return f"The section is {np.ptp(x):.4g} long. Give it in chords, with x from 0 to 1."
    repeats = np.flatnonzero(np.hypot(np.diff(x), np.diff(y)) == 0)
    if len(repeats):
        return f"The section's point {repeats[0]} is given twice. Leave one out."
    edges = crossing(section)
    if edges is not None:
        return f"The section crosses itself near x = {x[edges[0]]:.4g}. Keep the upper surface above the lower."
    if section.area <= 0 or min(x[0], x[-1]) < x.max() - 0.1:
        return "The section does not run from the tail over the upper surface and back underneath. Reorder its points."
    return None


def _number(name: str, value: Any) -> Any:
    if isinstance(value, Tracer) and value.shape == ():
        return value.astype(float)
    if isinstance(value, np.ndarray | jax.Array) and value.shape == ():
        value = value.item()
    try:
        return np.float64(real_number(name, value, *RANGES[name]))
    except InputError as error:
        if name == "reynolds":
            raise InputError(f"{error} Write it in full, as 6e6 for 6 million. For inviscid flow give None.") from None
        raise
