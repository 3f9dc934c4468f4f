"""What the loads of the trimmed flight cases do to the structure: deformation, root loads, failure and buckling."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from diffaero.core.description import Objective
from diffaero.numerics.aggregates import p_norm
from diffaero.wing.analyses.airframe import Airframe
from diffaero.wing.analyses.base import Analysis, Analyzed, Need, Output, WingAnalysis
from diffaero.wing.analyses.performance import Performance
from diffaero.wing.analyses.statics import Statics
from diffaero.wing.parameters import PlainDesign
from diffaero.wing.structures.materials import has_criterion, material_of
from diffaero.wing.validity.structure import coarse_shells, large_deflection, large_twist, unconstrained_breakage

# Below this index a finer mesh may find more stress, but that is no reason to flag a design.
_NEAR_FAILURE = 0.8

NEEDS_STRENGTHS = Need(
    lambda wing: all(has_criterion(wall, material_of(wing, wall)) for wall in wing.walls.values()),
    "Give every material its strengths, or its walls a strain_limit.",
)


def _loaded(
    unit: str, value: Callable[["Strength"], Array], *needs: Need, worst: Callable[[Array], Array] | None = None
) -> Output["Strength"]:
    return Output(unit, value, needs, is_valid=lambda strength: strength.wing[Performance].is_valid, worst=worst)


class Strength(Analysis):
    """The last axis of every array is the flight cases."""

    case_outputs: ClassVar[dict[str, Output["Strength"]]] = {
        "deflection": _loaded("m", lambda strength: strength.largest_deflection, worst=jnp.max),
        "tip_deflection": _loaded("m", lambda strength: strength.deflection[-1]),
        "tip_twist": _loaded("deg", lambda strength: strength.twist[-1]),
        "root_shear": _loaded("N", lambda strength: strength.root_loads[2]),
        "root_bending_moment": _loaded("N m", lambda strength: strength.root_loads[3]),
        "root_torque": _loaded("N m", lambda strength: strength.root_loads[4]),
        "failure": _loaded("", lambda strength: p_norm(strength.failure), NEEDS_STRENGTHS, worst=jnp.max),
        "buckling": _loaded("", lambda strength: p_norm(strength.buckling), worst=jnp.max),
    }

    def __init__(self, wing: WingAnalysis) -> None:
        super().__init__(wing)
        self.airframe = wing[Airframe]
        self.structure = self.airframe.structure

    @classmethod
    def note(cls, middle: PlainDesign) -> str:
        return "" if middle.cases and NEEDS_STRENGTHS.is_met(middle) else "Strength is not checked."

    @classmethod
    def warnings(cls, result: Analyzed) -> list[str]:
        if not result.is_buildable:
            return []
        design = result.design
        return [
            *large_deflection(design, result.outputs),
            *large_twist(design, result.outputs),
            *coarse_shells(design, result.outputs),
            *unconstrained_breakage(design, result.outputs),
        ]

    @classmethod
    def verified(cls, middle: PlainDesign, analyses: Sequence[Mapping[str, Any]]) -> list[Objective]:
        if any(analysis.get("failure", 0) > _NEAR_FAILURE for analysis in analyses):
            return [Objective("failure")]
        return []

    @cached_property
    def box_forces(self) -> Array:
        """Shape (boxes, cases): the air's force on each box of the lattice, along its normal, N."""
        pressures = self.wing[Statics].dynamic_pressures[:, None] * self.wing[Performance].trim.pressures
        return (pressures * self.airframe.surface.lattice.areas[None]).T

    @cached_property
    def weight_factors(self) -> Array:
        """Shape (2, cases): on each of `Airframe.weights`."""
        factors = self.wing[Statics].weight_factors
        return jnp.stack([factors, factors * self.wing[Performance].wing_fuel])

    @cached_property
    def displacements(self) -> Array:
        """Of every node."""
        forces = self.box_forces.T @ self.airframe.surface.motion.at_load
        return self.airframe.responses @ jnp.hstack([forces, self.weight_factors.T]).T

    @property
    def deflection(self) -> Array:
        """Along z at each station, m."""
        return self.structure.deflection(self.displacements)

    @property
    def largest_deflection(self) -> Array:
        """Of a beam's axis or of any spar of a shell box, m."""
        return self.airframe.model.largest_deflection(self.displacements)

    @property
    def twist(self) -> Array:
        """The elastic part at each station, nose up in degrees."""
        return jnp.degrees(self.structure.twist(self.displacements))

    @cached_property
    def root_loads(self) -> Array:
        """The forces along x, y and z that one wing puts on its root, and then the moments, by summation of forces."""
        lattice = self.airframe.surface.lattice
        air_forces = lattice.normals[:, :, None] * self.box_forces[:, None]
        air = self.structure.root_resultant(lattice.points(0.25), jnp.pad(air_forces, ((0, 0), (0, 3), (0, 0))))
        nodes = self.structure.mesh.nodes
        weights = (self.airframe.weights @ self.weight_factors).reshape(len(nodes), 6, -1)
        return air + self.structure.root_resultant(nodes, weights)

    @cached_property
    def failure(self) -> Array:
        """`Structure.failure` at the limit load times the safety factor."""
        at_middles = self.design.mesh.strength_at == "middles"
        return self.design.structure.safety_factor * self.structure.failure(self.displacements, at_middles)

    @cached_property
    def buckling(self) -> Array:
        """`Structure.buckling`, likewise."""
        return self.design.structure.safety_factor * self.airframe.model.buckling(self.displacements)
