"""A design before it flies: its shape, its masses, and how its structure gives way to the air and to weight."""

from functools import cached_property
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.physics.geometry.planform import Planform
from diffaero.physics.structures.structure import Structure
from diffaero.wing.aerodynamics import Surface, surface_of
from diffaero.wing.analyses.base import Analysis, Analyzed, Output, WingAnalysis
from diffaero.wing.geometry import Stations, outline
from diffaero.wing.parameters import PlainDesign
from diffaero.wing.structures import model_of
from diffaero.wing.validity.structure import beam_theory, impossible_design, thick_walls
from diffaero.wing.validity.units import unit_warnings


class Airframe(Analysis):
    """Areas and masses are the whole aircraft's unless they say otherwise."""

    outputs: ClassVar[dict[str, Output["Airframe"]]] = {
        "mass": Output("kg", lambda airframe: airframe.structure.mass),
        "span": Output("m", lambda airframe: airframe.span),
        "area": Output("m²", lambda airframe: airframe.area),
        "aspect_ratio": Output("", lambda airframe: airframe.span**2 / airframe.area),
    }

    def __init__(self, wing: WingAnalysis) -> None:
        super().__init__(wing)
        middle = wing.parametrization.middle
        fuel = self.design.fuel
        self.model = model_of(middle, self.design)
        self.strips = Stations.of_strips(middle)
        self.has_tank = fuel is not None and fuel.in_wing
        self.reserve = 0.0 if fuel is None else fuel.reserve

    @classmethod
    def note(cls, middle: PlainDesign) -> str:
        return "The analysis is linear."

    @classmethod
    def warnings(cls, result: Analyzed) -> list[str]:
        units = unit_warnings(result.parametrization)
        if not result.is_buildable:
            return [*units, impossible_design(result.parametrization, result.x)]
        return [*units, *beam_theory(result.design), *thick_walls(result.parametrization, result.x)]

    @cached_property
    def is_buildable(self) -> Array:
        """False if walls meet or a number is out of range. A search that meets NaN finds nothing, which is not safe."""
        parts = jax.tree.leaves((self.structure.mass, self.structure.stiffness))
        return self.wing.parametrization.in_range(self.wing.x) & jnp.isfinite(sum(part.sum() for part in parts))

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

    @property
    def structure(self) -> Structure:
        """Of the right wing, with its point masses."""
        return self.model.structure

    @cached_property
    def end_mass(self) -> Array:
        """With only the reserve of fuel, kg."""
        wing = self.structure.mass + sum(body.mass for body in self.design.masses)
        return self.design.aircraft.mass + 2 * wing + self.reserve

    @cached_property
    def tank_volumes(self) -> Array:
        """The room for fuel in each bay of one wing, m³."""
        assert self.design.fuel is not None
        fractions = self.model.stations.fractions

        def inboard_of(end: Array) -> Array:
            return jnp.clip((end - fractions[:-1]) / np.diff(fractions), 0, 1)

        inner, outer = self.design.fuel.tank
        return self.structure.volumes * (inboard_of(outer) - inboard_of(inner))

    @property
    def fuel_distribution(self) -> Array:
        """The fraction of one wing's fuel that is in each of its bays."""
        return self.tank_volumes / self.tank_volumes.sum()

    def fuel_in_a_wing(self, still_to_burn: Array) -> Array:
        """With the reserve, kg."""
        if not self.has_tank:
            return jnp.zeros_like(still_to_burn)
        return (self.reserve + still_to_burn) / 2

    @cached_property
    def surface(self) -> Surface:
        """The lattice."""
        return self.wing.precomputed.surface or surface_of(self.model)

    @cached_property
    def unit_forces(self) -> Array:
        """Shape (structure's size, coupling coordinates)."""
        return self.model.unit_forces(self.structure, self.surface.lattice)

    @cached_property
    def weights(self) -> Array:
        """Two columns of forces: the weight of the dry wing, and that of a kg of fuel."""
        dry = self.structure.weight()
        if not self.has_tank:
            return jnp.column_stack([dry, jnp.zeros_like(dry)])
        return jnp.column_stack([dry, self.structure.with_fuel(self.fuel_distribution).weight() - dry])

    @cached_property
    def responses(self) -> Array:
        """Columns of displacements: for each of `unit_forces`, and then for the two `weights`."""
        return self.structure.displacements(jnp.hstack([self.unit_forces, self.weights]))

    @cached_property
    def flexibility(self) -> Array:
        """Among the coupling coordinates."""
        return self.unit_forces.T @ self.responses[:, :-2]

    @property
    def weight_displacements(self) -> Array:
        """The coupling coordinates under the two `weights`."""
        return self.unit_forces.T @ self.responses[:, -2:]
