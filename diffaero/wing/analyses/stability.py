"""One design of a wing. Each part is worked out when it is first asked for, so a program holds only what it needs."""

from functools import cached_property

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.numerics.modes import Modes
from diffaero.physics.aeroelastic.divergence import Divergence, divergence
from diffaero.physics.aeroelastic.gaf import MAX_MACH, Air, QuasiSteadyGAF
from diffaero.physics.aeroelastic.pk import PKSystem
from diffaero.physics.aeroelastic.quasi_steady import Flutter, QuasiSteadySystem
from diffaero.wing import air
from diffaero.wing.analyses.airframe import Airframe
from diffaero.wing.analyses.performance import Flight
from diffaero.wing.parameters import Numbers
from diffaero.wing.schema import Design
from diffaero.wing.schema import Flutter as FlutterTable
from diffaero.wing.structures.base import mode_count


class WingAnalysis:
    """The `airframe`, its `flight` cases, and its modes and their stability. Make and use one inside a `jit`."""

    def __init__(self, numbers: Numbers, known: air.Known, x: Array) -> None:
        self.numbers, self.known, self.x = numbers, known, x
        self.design = numbers.at(x)
        self.airframe = Airframe(self.design, numbers.middle, known)
        self.flight = Flight(self.airframe)
        self.search: Design = self.design.flutter or FlutterTable()

    @cached_property
    def sound(self) -> Array:
        """Whether the wing can be built. A search that meets NaN finds nothing, which must not read as safe."""
        parts = jax.tree.leaves((self.airframe.structure.mass, self.airframe.structure.stiffness))
        return self.numbers.make_sense(self.x) & jnp.isfinite(sum(part.sum() for part in parts))

    @cached_property
    def modes(self) -> Modes:
        """With the fuel of the flutter search on board."""
        structure = self.airframe.structure
        if self.airframe.has_tank:
            fuel = self.airframe.fuel_in_a_wing(self.search.fuel * self.flight.closure.fuel)
            structure = structure.with_fuel(fuel * self.airframe.fuel_shares)
        return structure.modes(mode_count(self.design))

    @cached_property
    def air(self) -> Air:
        """Of the flutter search."""
        return Air(*air.atmosphere_of(self.search)[:2])

    @cached_property
    def max_speed(self) -> Array:
        """Where the searches end, m/s."""
        given = self.search.max_speed
        return jnp.asarray(MAX_MACH * self.air.speed_of_sound if given is None else given)

    @cached_property
    def system(self) -> QuasiSteadySystem | PKSystem:
        """The equations of motion in the air."""
        (frequencies, shapes, _), ratio = self.modes, self.search.damping_ratio
        shapes = self.airframe.unit_forces.T @ shapes
        if self.search.aero == "quasi-steady":
            return QuasiSteadySystem(frequencies, ratio, self._air_loads.project(shapes), self.air)
        if self.known.unsteady_loads is not None:
            return PKSystem(frequencies, ratio, self.known.unsteady_loads.project(shapes), self.air)
        lattice, motion = self.airframe.surface
        loads = air.unsteady_loads_of(self.numbers, air.Surface(lattice, motion.project(shapes)))
        return PKSystem(frequencies, ratio, loads, self.air)

    @cached_property
    def flutter(self) -> Flutter:
        """The lowest speed at which an oscillation grows, or `max_speed`."""
        found = self.system.flutter(self.max_speed) if isinstance(self.system, PKSystem) else self.system.flutter()
        return found._replace(speed=jnp.where(jnp.isfinite(self.modes.frequencies).all(), found.speed, jnp.nan))

    @cached_property
    def damping(self) -> Array:
        """A smooth lower bound on the damping ratio of every oscillation, up to the required speed."""
        assert isinstance(self.system, PKSystem)
        return -self.system.instability(self.search.required_speed)

    @cached_property
    def divergence(self) -> Divergence:
        """The lowest speed at which the wing has no static stiffness left, or `max_speed`."""
        return divergence(self.airframe.flexibility, self._air_loads, self.air, self.max_speed)

    @cached_property
    def _air_loads(self) -> QuasiSteadyGAF:
        return self.known.air_loads or QuasiSteadyGAF.from_lattice(*self.airframe.surface)
