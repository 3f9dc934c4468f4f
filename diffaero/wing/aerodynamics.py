"""The air's side of a wing: its lattice and the matrices on it. What no variable touches is worked out once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import msgspec
import numpy as np
from jax import Array, lax

from diffaero.flutter.cache import tabulated
from diffaero.numerics.dense import inverse
from diffaero.physics.aero import strips, vortex_lattice
from diffaero.physics.aero.drag import near_field_drag, trefftz_drag
from diffaero.physics.aero.lattice import Lattice, Motion
from diffaero.physics.aeroelastic.gaf import MACHS, MAX_MACH, Knots, QuasiSteadyGAF, mach_knots
from diffaero.physics.aeroelastic.stability import STRIPS, Aerodynamics
from diffaero.physics.flight.atmosphere import Atmosphere, standard_atmosphere
from diffaero.wing.geometry import Stations, outline
from diffaero.wing.parameters import Design, Parametrization, Scalar, varies
from diffaero.wing.schema import Case, Flutter
from diffaero.wing.structures import model_of
from diffaero.wing.structures.base import StructureModel

_TROPOPAUSE = 11_000


class Surface(NamedTuple):
    """A lattice, and how the coupling coordinates of a `StructureModel` move it."""

    lattice: Lattice
    motion: Motion


class Matrices(NamedTuple):
    """On the boxes, each of shape (cases, boxes, boxes)."""

    influence: Array
    """From incidences to pressure coefficients."""
    drag: Array
    """The quadratic form of the induced drag."""


class Precomputed(NamedTuple):
    """The parts that are the same in every design. The others are None."""

    surface: Surface | None = None
    matrices: Matrices | None = None
    aerodynamics: Aerodynamics | None = None
    """Of the flutter search."""


def atmosphere_of(table: Case[Scalar] | Flutter[Scalar]) -> Atmosphere:
    """The air of a flight case or of the flutter search: standard, but for what the table gives."""
    standard = standard_atmosphere(table.altitude)
    given = {name: getattr(table, name, None) for name in Atmosphere._fields}
    return standard._replace(**{name: value for name, value in given.items() if value is not None})


def mach_of(case: Case[Scalar]) -> Scalar:
    """The Mach number of a flight case."""
    if case.mach is not None:
        return case.mach
    return case.speed / atmosphere_of(case).speed_of_sound


def lowest_speed_of_sound(lowest: Case[float] | Flutter[float], highest: Case[float] | Flutter[float]) -> float:
    """Between the two extremes of a table."""
    coldest = min(max(_TROPOPAUSE, lowest.altitude), highest.altitude)
    return atmosphere_of(msgspec.structs.replace(lowest, altitude=coldest)).speed_of_sound


def surface_of(model: StructureModel) -> Surface:
    """The lattice on a design."""
    sides = outline(model.design.planform).at(Stations.of_strips(model.middle).positions)
    lattice = Lattice.on(sides, model.design.mesh.boxes)
    return Surface(lattice, model.motion(model.structure, lattice))


def matrices_of(design: Design, lattice: Lattice) -> Matrices:
    """At the Mach number of each flight case."""

    def at(mach: Array) -> Matrices:
        if design.aero.method == STRIPS:
            return Matrices(strips.influence(lattice), strips.ideal_drag(lattice))
        drag = trefftz_drag(lattice) if design.aero.induced_drag == "trefftz" else near_field_drag(lattice, mach)
        return Matrices(inverse(vortex_lattice.downwash(lattice, mach)), drag)

    machs = jnp.array([mach_of(case) for case in design.cases.values()])
    return lax.map(at, machs if design.aero.compressible else jnp.zeros_like(machs))


def mean_semichord(lattice: Lattice) -> Array:
    """Half the mean chord of the strips' sides, m."""
    corners = lattice.corners
    return (corners[:, -1, 0] - corners[:, 0, 0]).mean() / 2


def flutter_aerodynamics(
    parametrization: Parametrization, surface: Surface, quasi_steady: QuasiSteadyGAF | None = None
) -> Aerodynamics:
    """Of the flutter search. Its tables are not yet worked out."""
    method = (parametrization.middle.flutter or Flutter()).aero
    return Aerodynamics(
        method, *surface, mean_semichord(surface.lattice), flutter_mach_knots(parametrization), quasi_steady
    )


def precompute(parametrization: Parametrization) -> Precomputed:
    """All that no variable changes."""
    if _surface_varies(parametrization):
        return Precomputed()
    middle = parametrization.middle
    # Walls that meet would make the mesh NaN, so take the thinnest in the deepest box. The air does not see them.
    design = msgspec.structs.replace(parametrization.highest, walls=parametrization.lowest.walls)
    has_matrices = bool(design.cases) and not _machs_vary(parametrization)

    @jax.jit
    def steady_parts() -> tuple[Surface, Matrices | None, QuasiSteadyGAF | None]:
        surface = lax.optimization_barrier(surface_of(model_of(middle, design)))
        matrices = matrices_of(design, surface.lattice) if has_matrices else None
        if design.flutter is None or design.flutter.aero == STRIPS:
            return surface, matrices, None
        return surface, matrices, QuasiSteadyGAF.from_lattice(*surface)

    surface, matrices, quasi_steady = steady_parts()
    if design.flutter is None:
        return Precomputed(surface, matrices)
    aerodynamics = tabulated(flutter_aerodynamics(parametrization, surface, quasi_steady))
    return Precomputed(surface, matrices, aerodynamics.without_lattice())


def _surface_varies(parametrization: Parametrization) -> bool:
    planform = parametrization.template.planform
    numbers: list[object] = [planform.root_chord]
    for section in planform.sections:
        numbers += [section.span, section.taper, section.sweep, section.dihedral]
    for key in model_of(parametrization.middle).coupling_keys:
        numbers.append(getattr(parametrization.template.structure, key))
    return varies(*numbers)


def _machs_vary(parametrization: Parametrization) -> bool:
    for case in parametrization.template.cases.values():
        if varies(case.mach) or (case.speed is not None and varies(case.speed, case.altitude, case.speed_of_sound)):
            return True
    return False


def flutter_mach_knots(parametrization: Parametrization) -> Knots:
    """Up to the highest Mach number that the search can reach."""
    lowest = parametrization.lowest.flutter
    highest = parametrization.highest.flutter
    if lowest is None or highest is None or highest.max_speed is None:
        return MACHS
    mach = highest.max_speed / lowest_speed_of_sound(lowest, highest)
    if mach >= MAX_MACH:
        return MACHS
    count = int(np.ceil(len(MACHS) * np.arctanh(mach) / np.arctanh(MAX_MACH)))
    return mach_knots(float(mach), max(3, count))
