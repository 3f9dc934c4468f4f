"""Checking the options of the section problem, as they come from Python or from `--set`."""

import hashlib
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from diffaero.errors import InputError, real_number
from diffaero.io.files import user_path
from diffaero.physics.flow import limits
from diffaero.physics.flow.residual import FlightCondition
from diffaero.physics.geometry.section import Section
from diffaero.problems.airfoil.coordinate_file import is_name, read_airfoil

MAX_STATES = 6
# Each state keeps its own factors, of some 50 kB a cell.
MAX_CELLS = 150_000


def baseline_section(source: Any, checksum: str | None) -> tuple[Section, dict[str, str] | None]:
    """The section, and the options that give it again. There are none for one that came as arrays."""
    if isinstance(source, Section):
        return limits.checked_section(source), None
    section = limits.checked_section(read_airfoil(source))
    if is_name(source):
        return section, {"section": source}
    found = hashlib.sha256(np.array(section, "<f8").tobytes()).hexdigest()[:16]
    if checksum not in (None, found):
        raise InputError(f"{source} has changed since the run began. Put the file back as it was, or start a new run.")
    path = os.path.abspath(user_path(source))  # noqa: PTH100, as `resolve` would follow links.
    return section, {"section": path, "checksum": found}


def flight_states(mach: Any, reynolds: Any, alpha: Any) -> tuple[FlightCondition, ...]:
    """Each argument has a value for each state, or one for all. A Reynolds number of None or "none" is inviscid."""
    lists = [_listed(values) for values in (mach, reynolds, alpha)]
    counts = [len(values) for values in lists]
    n_states = max(counts)
    if not 1 <= n_states <= MAX_STATES or not set(counts) <= {1, n_states}:
        raise InputError(
            f"mach, reynolds and alpha have {counts[0]}, {counts[1]} and {counts[2]} values. "
            f"Give each of them a value for every flight state, or one for all. There may be 1 to {MAX_STATES} states."
        )
    lists = [values if len(values) == n_states else values * n_states for values in lists]
    flights = []
    for own_mach, own_reynolds, own_alpha in zip(*lists, strict=True):
        inviscid = str(own_reynolds).lower() == "none"
        flights.append(limits.checked_flight(own_mach, None if inviscid else own_reynolds, own_alpha))
    return tuple(flights)


def shared_mesh(given: Any, flights: Sequence[FlightCondition]) -> tuple[int, int]:
    """The mesh of every flight state."""
    around, layers = limits.checked_mesh(given)
    cells = around * layers * len(flights)
    if cells > MAX_CELLS:
        raise InputError(
            f"mesh {around, layers} in {len(flights)} flight states makes {cells:,} cells, over the limit of "
            f"{MAX_CELLS:,}. Give a coarser mesh, or fewer states."
        )
    return around, layers


def angle_bounds(given: Any, flights: Sequence[FlightCondition]) -> tuple[float, float]:
    """By default the paper's 0° to 3°, widened to 2° below and 0.5° above every angle of the baseline."""
    angles = [float(flight.alpha) for flight in flights]
    lowest, highest = limits.RANGES["alpha"]
    if given is None:
        low = min(0.0, min(angles) - 2)
        high = max(3.0, max(angles) + 0.5)
        given = (max(low, lowest), min(high, highest))
    bounds = [real_number("An entry of alpha_bounds", bound, lowest, highest) for bound in _listed(given)]
    if len(bounds) != 2 or bounds[0] > bounds[1]:
        raise InputError(f"alpha_bounds is {given!r}. Give the lowest angle and then the highest, such as 0,3.")
    return bounds[0], bounds[1]


def _listed(values: Any) -> list[Any]:
    if hasattr(values, "tolist"):
        values = values.tolist()
    return list(values) if isinstance(values, list | tuple) else [values]
