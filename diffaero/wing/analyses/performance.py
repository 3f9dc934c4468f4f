"""The flight cases of a design, side by side: trim, drag, fuel, deformation and strength."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffaero.numerics.interpolation import midway
from diffaero.physics.aero.drag import viscous_drag, wave_drag
from diffaero.physics.aeroelastic.static import UnitLoads, unit_loads
from diffaero.physics.flight.atmosphere import GRAVITY
from diffaero.physics.flight.breguet import Closure, breguet_range, fuel_for_range
from diffaero.physics.geometry.planform import Planform
from diffaero.physics.structures.shell_wing import ShellWing
from diffaero.wing import air
from diffaero.wing.analyses.airframe import Airframe
from diffaero.wing.geometry import along, built_in_incidences, sweep_cosines
from diffaero.wing.schema import Design


class Trim(NamedTuple):
    """The air load in each case. Coefficients are on the area of both wings."""

    angle_of_attack: Array
    """Radians."""
    pressures: Array
    """Shape (cases, boxes)."""
    lift: Array
    induced_drag: Array
    wave_drag: Array
    drag: Array


class Flight:
    """Each property is worked out on first use, and has an entry for each case, unless it concerns the fuel."""

    def __init__(self, airframe: Airframe) -> None:
        self.airframe, self.design = airframe, airframe.design
        self.cases, fuel = list(self.design.cases.values()), self.design.fuel
        self.cruise = list(self.design.cases).index(fuel.case) if fuel and fuel.case else 0
        self.rigid = np.array([case.rigid for case in self.cases])
        self.machs = self._each(air.mach_of)
        self.speeds = self.machs * self._each(lambda case: air.atmosphere_of(case).speed_of_sound)
        self.densities = self._each(lambda case: air.atmosphere_of(case).density)
        self.dynamic_pressures = self.densities * self.speeds**2 / 2
        self.reliefs = self._each(lambda case: case.inertia_relief * case.load_factor)

    @cached_property
    def loads(self) -> UnitLoads:
        """The coupled solution, for any angle of attack and fuel."""
        frame, (lattice, motion) = self.airframe, self.airframe.surface
        incidences = built_in_incidences(self.design.planform, frame.strips, lattice)
        flexibility, sags = frame.flexibility, frame.sags

        def couple(influence: Array, pressure: Array, relief: Array, rigid: ArrayLike) -> UnitLoads:
            return unit_loads(lattice, motion, influence, flexibility, pressure, incidences, relief * sags, rigid)

        return jax.vmap(couple)(self._matrices.influence, self.dynamic_pressures, self.reliefs, self.rigid)

    @cached_property
    def closure(self) -> Closure:
        """The fuel to be burnt."""
        fuel = self.design.fuel
        if fuel is None or fuel.range is None:
            return Closure(jnp.asarray(fuel.mass if fuel else 0.0), jnp.array(True), jnp.zeros(()))
        trim_with = self._trimmer

        def lift_to_drag(burnt: Array) -> Array:
            trim = trim_with(burnt)
            return (trim.lift / trim.drag)[self.cruise]

        found = fuel_for_range(
            fuel.range, self.speeds[self.cruise], lift_to_drag, fuel.consumption, self.airframe.end_mass
        )
        return found._replace(closed=found.closed & self._standing[self.cruise])

    @cached_property
    def trim(self) -> Trim:
        """With the fuel that each case has on board."""
        return self._trimmer(self.closure.fuel)

    @property
    def range(self) -> Array:
        """That the fuel gives, m."""
        ratio, fuel = (self.trim.lift / self.trim.drag)[self.cruise], self.closure.fuel
        return breguet_range(
            self.speeds[self.cruise], ratio, self.design.fuel.consumption, fuel, self.airframe.end_mass
        )

    @property
    def holds(self) -> Array:
        """Whether a case's numbers mean anything. A rigid case's do past divergence too."""
        return self._standing & self.closure.closed

    @property
    def disequilibrium(self) -> Array:
        """One number: at least 1 if a case diverges or no fuel gives the range, and lower as that is mended."""
        shortfall = self.closure.shortfall
        return jnp.maximum(self.loads.divergence_ratio.max(), jnp.where(shortfall > 0, 1 + shortfall, 0))

    @cached_property
    def viscous_drag(self) -> Array:
        """The wing's own coefficient."""
        aero, strips = self.design.aero, self._strips
        per_metre = self.densities * self.speeds / self._each(lambda case: air.atmosphere_of(case).viscosity)
        chords, cosines = midway(strips.chords), sweep_cosines(strips, aero.thickest_at)
        reynolds, ratios = jnp.outer(per_metre, chords), self._thickness_ratios[None]
        sections = viscous_drag(
            reynolds, self.machs[:, None], aero.laminar_share, ratios, aero.thickest_at, cosines[None]
        )
        return sections @ (2 * chords * strips.widths) / self.airframe.area

    @property
    def section_lifts(self) -> Array:
        """Shape (strips, cases): the lift coefficient of each strip."""
        return self.trim.pressures.reshape(len(self.cases), *self.airframe.surface.lattice.shape).mean(axis=2).T

    @cached_property
    def displacements(self) -> Array:
        """A column for each case."""
        lattice, motion = self.airframe.surface
        forces = (self.dynamic_pressures[:, None] * self.trim.pressures * lattice.areas[None]) @ motion.at_load
        fuel = self.airframe.fuel_in_a_wing(self._still_to_burn(self.closure.fuel))
        return self.airframe.responses @ jnp.column_stack([forces, self.reliefs, self.reliefs * fuel]).T

    @property
    def deflection(self) -> Array:
        """The largest displacement along z of a beam's axis or of any spar of a shell box, m."""
        structure = self.airframe.structure
        if isinstance(structure, ShellWing):
            return jnp.abs(self.displacements[6 * structure.grid + 2].mean(axis=2)).max(axis=(0, 1))
        return jnp.abs(structure.deflection(self.displacements)).max(axis=0)

    @cached_property
    def failure(self) -> Array:
        """`Structure.failure` at the limit load times the safety factor."""
        at_middles = self.design.mesh.strength_at == "middles"
        return self.design.structure.safety_factor * self.airframe.structure.failure(self.displacements, at_middles)

    @cached_property
    def buckling(self) -> Array:
        """`Structure.buckling`, likewise."""
        box = self.design.structure
        pitch = np.inf if box.stringer_pitch is None else box.stringer_pitch
        return box.safety_factor * self.airframe.structure.buckling(self.displacements, pitch)

    @cached_property
    def _trimmer(self) -> Callable[[Array], Trim]:
        """`Trim` as a function of the fuel to be burnt. All else is worked out here, outside the loop that calls it."""
        frame, loads, forms, aircraft = self.airframe, self.loads, self._matrices.drag, self.design.aircraft
        end_mass, half_area, korn = frame.end_mass, frame.area / 2, self.design.aero.korn_factor
        other_drag = self.viscous_drag + aircraft.drag_coefficient + aircraft.drag_area / frame.area
        areas = midway(self._strips.chords) * self._strips.widths
        thickness = jnp.average(self._thickness_ratios, weights=areas)
        cosine = jnp.average(sweep_cosines(self._strips, 0.25), weights=areas)

        @jax.jit
        def trim(burnt: Array) -> Trim:
            on_board = self._still_to_burn(burnt)
            weights = self._each(lambda case: case.load_factor) * GRAVITY * (end_mass + on_board)
            lifts = self._unless("lift_coefficient", weights / (2 * half_area * self.dynamic_pressures))
            fuel = frame.fuel_in_a_wing(on_board)
            angles = jnp.degrees(jax.vmap(UnitLoads.angle_for)(loads, lifts * half_area, fuel))
            angles = jnp.radians(self._unless("angle_of_attack", angles))
            pressures, lifts = jax.vmap(UnitLoads.at)(loads, angles, fuel)
            lifts, induced = lifts / half_area, jnp.einsum("ci,cij,cj->c", pressures, forms, pressures) / half_area
            wave = jnp.zeros_like(lifts) if korn is None else wave_drag(self.machs, lifts, thickness, cosine, korn)
            return Trim(angles, pressures, lifts, induced, wave, induced + wave + other_drag)

        return trim

    @cached_property
    def _matrices(self) -> air.Matrices:
        return self.airframe.known.matrices or air.matrices_of(self.design, self.airframe.surface.lattice)

    @cached_property
    def _strips(self) -> Planform:
        return self.airframe.outline.at(self.airframe.strips.positions)

    @property
    def _thickness_ratios(self) -> Array:
        return along(self.design.planform.thickness_ratio, self.airframe.strips.middles)

    @property
    def _standing(self) -> Array:
        return self.rigid | (self.loads.divergence_ratio < 1)

    def _still_to_burn(self, burnt: Array) -> Array:
        return self._each(lambda case: case.fuel) * burnt

    def _each(self, value_of: Callable[[Design], ArrayLike]) -> Array:
        return jnp.array([value_of(case) for case in self.cases], float)

    def _unless(self, key: str, values: Array) -> Array:
        """The `values`, but in each case that gives its own under this key."""
        given = [getattr(case, key) for case in self.cases]
        return jnp.array([value if own is None else own for own, value in zip(given, values, strict=True)], float)
