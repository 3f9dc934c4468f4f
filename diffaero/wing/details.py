"""One design of a wing in NumPy arrays, for figures and exports."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.errors import InputError
from diffaero.physics.structures.laminate import Section
from diffaero.wing.analyses.stability import WingAnalysis
from diffaero.wing.geometry import Stations
from diffaero.wing.problem import WingProblem
from diffaero.wing.schema import Design
from diffaero.wing.structures.walls import layups, parts_of, plies_of, zone_numbers, zones_of

_T = TypeVar("_T")


class Bay(NamedTuple):
    """The wall of one part, from one rib or node to the next."""

    wall: str
    thickness: float
    """m."""
    section: Section
    plies: np.ndarray | None
    """Shape (plies, 2): thicknesses in m and angles in radians, from the lowest z. None for lamination parameters."""


def one_design(problem: WingProblem, x: Any) -> np.ndarray:
    """`x` as the variables of one design. It may be None if the wing has none."""
    try:
        design = np.asarray([0.0] if x is None and not problem.numbers.variables else x, float)
    except (TypeError, ValueError):
        design = np.empty(0)
    if design.shape != (problem.n_var,) or not np.isfinite(design).all():
        raise InputError(f"x is not one design. Give {problem.n_var} finite numbers, such as a row of result.x.")
    return design


def examine(problem: WingProblem, x: np.ndarray, read: Callable[[WingAnalysis], _T]) -> _T:
    """The arrays that `read` takes from the analysis of a design. Only what it asks for is compiled, once."""
    sound, found = jax.device_get(_examine(problem, x, read))
    if not sound:
        raise InputError("This design cannot be built: its walls meet, or a number is out of range. Choose another.")
    return found


@eqx.filter_jit
def _examine(problem: WingProblem, x: np.ndarray, read: Callable[[WingAnalysis], _T]) -> tuple[Array, _T]:
    analysis = problem.analysis(jnp.asarray(x))
    return analysis.sound, read(analysis)


def in_equilibrium(analysis: WingAnalysis, values: Array) -> Array:
    """`values`, whose last axis is the flight cases, with NaN for a case that has no equilibrium."""
    return jnp.where(jnp.broadcast_to(analysis.flight.holds, values.shape), values, jnp.nan)


def single_parts(structure: Design) -> list[str]:
    """The parts of a structure, without the names that stand for several."""
    return [name for name, parts in parts_of(structure).items() if parts == (name,)]


def wall_arrays(analysis: WingAnalysis) -> dict[str, Any]:
    """What `bays_of` needs of an analysis."""
    design, middle = analysis.design, analysis.numbers.middle
    parts, shares = single_parts(middle.structure), Stations.of_structure(middle).middles

    def arrays(part: str, layup: Any) -> tuple:
        zones = list(zones_of(middle, part))
        walls = [(design.walls[zone.name], zone.shares(shares)) for zone in zones]
        plies = [jnp.stack(plies_of(wall, at), axis=2) if wall.in_plane is None else None for wall, at in walls]
        return [zone.name for zone in zones], zone_numbers(design, zones, shares), layup.thickness, layup.section, plies

    return {part: arrays(part, layup) for part, layup in zip(parts, layups(design, middle, parts, shares), strict=True)}


def bays_of(arrays: dict[str, Any], part: str) -> list[Bay]:
    """The walls of a part from root to tip, from the `wall_arrays` of a design."""
    names, zones, thicknesses, sections, plies = arrays[part]
    return [
        Bay(names[zone], thickness, Section(*own), None if plies[zone] is None else plies[zone][bay])
        for bay, (zone, thickness, *own) in enumerate(zip(zones, thicknesses, *sections, strict=True))
    ]
