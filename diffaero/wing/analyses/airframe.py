"""A design before it flies: its shape, its masses, and how its structure gives way to the air and to weight."""

from functools import cached_property

import jax.numpy as jnp
from jax import Array

from diffaero.physics.geometry.planform import Planform
from diffaero.physics.structures.structure import Structure
from diffaero.wing import air
from diffaero.wing.geometry import Stations, outline
from diffaero.wing.schema import Design
from diffaero.wing.structures.base import build_structure, tank_volumes


class Airframe:
    """Each property is worked out on first use. Areas and masses are the whole aircraft's unless they say otherwise."""

    def __init__(self, design: Design, middle: Design, known: air.Known) -> None:
        self.design, self.middle, self.known = design, middle, known
        self.strips = Stations.even(middle, design.mesh.strips)
        self.has_tank = design.fuel is not None and design.fuel.in_wing
        self.reserve = 0.0 if design.fuel is None else design.fuel.reserve

    @cached_property
    def outline(self) -> Planform:
        """Of the right wing."""
        return outline(self.design.planform)

    @property
    def area(self) -> Array:
        """Seen from above, m²."""
        return 2 * self.outline.area

    @property
    def span(self) -> Array:
        """From tip to tip, m."""
        return 2 * self.outline.leading_edges[-1, 1]

    @cached_property
    def structure(self) -> Structure:
        """Of the right wing, with its point masses."""
        return build_structure(self.design, self.middle)

    @cached_property
    def end_mass(self) -> Array:
        """With only the reserve of fuel, kg."""
        wing = self.structure.mass + sum(body.mass for body in self.design.masses)
        return self.design.aircraft.mass + 2 * wing + self.reserve

    @cached_property
    def tank(self) -> Array:
        """The room for fuel in each bay of one wing, m³."""
        return tank_volumes(self.design, self.middle, self.structure)

    @property
    def fuel_shares(self) -> Array:
        """The share of one wing's fuel in each of its bays."""
        return self.tank / self.tank.sum()

    def fuel_in_a_wing(self, still_to_burn: Array) -> Array:
        """With the reserve, kg."""
        return self.has_tank * (self.reserve + still_to_burn) / 2

    @cached_property
    def surface(self) -> air.Surface:
        """The lattice."""
        return self.known.surface or air.surface_of(self.design, self.middle, self.structure)

    @cached_property
    def unit_forces(self) -> Array:
        """Shape (structure's size, the air's coordinates)."""
        return air.unit_forces(self.design, self.structure, self.surface.lattice)

    @cached_property
    def responses(self) -> Array:
        """Columns of displacements: for each of `unit_forces`, the dry weight, and the weight of a kg of fuel."""
        dry = self.structure.weight()
        fuel = self.structure.with_fuel(self.fuel_shares).weight() - dry if self.has_tank else jnp.zeros_like(dry)
        return self.structure.displacements(jnp.column_stack([self.unit_forces, dry, fuel]))

    @cached_property
    def flexibility(self) -> Array:
        """Among the air's coordinates."""
        return self.unit_forces.T @ self.responses[:, :-2]

    @property
    def sags(self) -> Array:
        """The air's coordinates under the two weights of `responses`."""
        return self.unit_forces.T @ self.responses[:, -2:]
