"""The air's side of a wing: its lattice and the matrices on it. What no variable touches is worked out once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import msgspec
import numpy as np
from jax import Array, lax

from diffaero.flutter.cache import cached_doublet_lattice_gaf
from diffaero.numerics.dense import inverse
from diffaero.physics.aero import vortex_lattice
from diffaero.physics.aero.drag import near_field_drag, trefftz_drag
from diffaero.physics.aero.lattice import Lattice, Motion
from diffaero.physics.aeroelastic.gaf import MACHS, MAX_MACH, QuasiSteadyGAF, UnsteadyGAF, mach_knots
from diffaero.physics.flight.atmosphere import Atmosphere, standard_atmosphere
from diffaero.physics.structures.structure import Structure
from diffaero.wing.geometry import Stations, outline
from diffaero.wing.parameters import Numbers, varies
from diffaero.wing.schema import Design, Shell
from diffaero.wing.structures.base import build_structure


class Surface(NamedTuple):
    """A lattice, and how the air's coordinates move it: a shell's own, or each strip's heave and pitch on a beam."""

    lattice: Lattice
    motion: Motion


class Matrices(NamedTuple):
    """On the boxes, each of shape (cases, boxes, boxes)."""

    influence: Array
    """From incidences to pressure coefficients."""
    drag: Array
    """The quadratic form of the induced drag."""


class Known(NamedTuple):
    """The parts that are the same in every design. The others are None."""

    surface: Surface | None = None
    matrices: Matrices | None = None
    air_loads: QuasiSteadyGAF | None = None
    unsteady_loads: UnsteadyGAF | None = None


def atmosphere_of(table: Design) -> Atmosphere:
    """The air of a flight case or of the flutter search: standard, but for what the table gives."""
    standard = standard_atmosphere(table.altitude)
    given = {name: getattr(table, name, None) for name in Atmosphere._fields}
    return standard._replace(**{name: value for name, value in given.items() if value is not None})


def mach_of(case: Design) -> Any:
    """The Mach number of a flight case."""
    return case.speed / atmosphere_of(case).speed_of_sound if case.mach is None else case.mach


def lowest_speed_of_sound(numbers: Numbers, table_of: Callable[[Design], Design]) -> float:
    """Within the bounds, for the table that `table_of` picks from a design."""
    lowest, highest = table_of(numbers.lowest), table_of(numbers.highest)
    coldest = min(max(11_000, lowest.altitude), highest.altitude)
    return atmosphere_of(msgspec.structs.replace(lowest, altitude=coldest)).speed_of_sound


def surface_of(design: Design, middle: Design, structure: Structure) -> Surface:
    """The lattice on a design."""
    strips = Stations.even(middle, design.mesh.strips)
    lattice = Lattice.on(outline(design.planform).at(strips.positions), design.mesh.boxes)
    if isinstance(design.structure, Shell):
        return Surface(lattice, structure.motion(lattice))
    heave, pitch = jnp.split(jnp.eye(2 * lattice.shape[0]), 2)
    return Surface(lattice, Motion.of_strips(lattice, lattice.points(0.25)[:: lattice.shape[1], 0], heave, pitch))


def unit_forces(design: Design, structure: Structure, lattice: Lattice) -> Array:
    """The structure's load for a unit force on each of the air's coordinates. The transpose gives their motion."""
    if isinstance(design.structure, Shell):
        return structure.surface_forces(jnp.eye(len(structure.surface(jnp.zeros((structure.size, 1))))))
    heave, _, slopes = (matrix[:: lattice.shape[1]] for matrix in structure.motion(lattice))
    return structure.surface_forces(jnp.concatenate([heave, -slopes]).T)


def matrices_of(design: Design, lattice: Lattice) -> Matrices:
    """At the Mach number of each flight case."""

    def at(mach: Array) -> Matrices:
        drag = trefftz_drag(lattice) if design.aero.induced_drag == "trefftz" else near_field_drag(lattice, mach)
        return Matrices(inverse(vortex_lattice.downwash(lattice, mach)), drag)

    return lax.map(at, design.aero.compressible * jnp.array([mach_of(case) for case in design.cases.values()]))


def unsteady_loads_of(numbers: Numbers, surface: Surface) -> UnsteadyGAF:
    """The doublet lattice's table, up to the highest Mach number that the search can reach."""
    machs, fastest = MACHS, numbers.highest.flutter.max_speed
    if fastest is not None and (mach := fastest / lowest_speed_of_sound(numbers, lambda d: d.flutter)) < MAX_MACH:
        machs = mach_knots(float(mach), max(3, int(np.ceil(len(MACHS) * np.arctanh(mach) / np.arctanh(MAX_MACH)))))
    return cached_doublet_lattice_gaf(*surface, _semichord(surface.lattice), machs)


def precompute(numbers: Numbers) -> Known:
    """All that no variable changes."""
    wing = numbers.template
    spars = wing.structure.spars if isinstance(wing.structure, Shell) else None
    sections = [(section.span, section.taper, section.sweep, section.dihedral) for section in wing.planform.sections]
    if varies(wing.planform.root_chord, spars) or any(varies(*section) for section in sections):
        return Known()
    machs = [[c.mach] if c.speed is None else [c.speed, c.altitude, c.speed_of_sound] for c in wing.cases.values()]
    known = _steady_parts(numbers, with_matrices=bool(machs) and not any(varies(*own) for own in machs))
    if known.surface and wing.flutter and wing.flutter.aero == "doublet-lattice":
        return known._replace(unsteady_loads=unsteady_loads_of(numbers, known.surface))
    return known


def _steady_parts(numbers: Numbers, with_matrices: bool) -> Known:
    # Walls that meet would make the mesh NaN, so take the thinnest in the deepest box. The air does not see them.
    design = msgspec.structs.replace(numbers.highest, walls=numbers.lowest.walls)

    @jax.jit
    def build() -> Known:
        surface = lax.optimization_barrier(surface_of(design, numbers.middle, build_structure(design, numbers.middle)))
        matrices = matrices_of(design, surface.lattice) if with_matrices else None
        return Known(surface, matrices, design.flutter and QuasiSteadyGAF.from_lattice(*surface))

    return build()


def _semichord(lattice: Lattice) -> Array:
    """Half the mean chord, m."""
    corners = lattice.corners
    return (corners[:, -1, 0] - corners[:, 0, 0]).mean() / 2
