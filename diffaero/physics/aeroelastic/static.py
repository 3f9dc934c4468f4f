"""Static aeroelasticity: the equilibrium of a flexible wing, at a given angle of attack or trimmed to a lift."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffaero.numerics.dense import inverse, solve
from diffaero.physics.aero.lattice import Lattice, Motion
from diffaero.physics.aeroelastic.divergence import divergence_ratio
from diffaero.physics.aeroelastic.gaf import Air, QuasiSteadyGAF


class StaticResponse(NamedTuple):
    """The solution of the linear equations. It is an equilibrium only below the divergence speed."""

    rigid_load_displacements: Array
    """Under the air load of the undeformed wing, m."""
    displacements: Array
    """Under the air load of the deformed wing, m."""
    lift_effectiveness: Array
    """The lift of the flexible wing over that of the rigid one."""


def static_response(
    flexibility: Array, gaf: QuasiSteadyGAF, air: Air, speed: ArrayLike, angle_of_attack: ArrayLike
) -> StaticResponse:
    """The response at a speed in m/s and an angle in radians. `flexibility` has shape (n, n), in m/N."""
    here = gaf.at(jnp.divide(speed, air.speed_of_sound))
    pressure = air.dynamic_pressure(speed)
    rigid = pressure * flexibility @ here.rigid
    coupled = solve(jnp.eye(len(rigid)) - pressure * flexibility @ here.stiffness, rigid[:, None])[:, 0]
    effectiveness = 1 + here.elastic_lift @ coupled / here.rigid_lift
    return StaticResponse(rigid * angle_of_attack, coupled * angle_of_attack, effectiveness)


class UnitLoads(NamedTuple):
    """The pressures on a wing in one flight condition, by their causes. One solve serves every trim."""

    pressures: Array
    """Shape (boxes, 3): coefficients for a radian of angle of attack, for the wing as it is, and for a kg of fuel."""
    lifts: Array
    """Shape (3,): their lifts over the dynamic pressure, m²."""
    lift_effectiveness: Array
    """The flexible wing's lift slope over the rigid one's; zero past divergence."""
    divergence_ratio: Array
    """From 1 upward there is no equilibrium, and the pressures are the rigid wing's, only so that they are finite."""

    def angle_for(self, lift: Array, fuel: Array) -> Array:
        """The angle of attack in radians that gives a lift over the dynamic pressure, m²."""
        return (lift - self.lifts[1] - fuel * self.lifts[2]) / self.lifts[0]

    def at(self, angle_of_attack: Array, fuel: Array) -> tuple[Array, Array]:
        """The pressure coefficients, and their lift over the dynamic pressure."""
        factors = jnp.stack([angle_of_attack, 1.0, fuel])
        return self.pressures @ factors, self.lifts @ factors


def unit_loads(
    lattice: Lattice,
    motion: Motion,
    influence: Array,
    flexibility: Array,
    dynamic_pressure: Array,
    incidences: Array,
    weight_displacements: Array,
    rigid: ArrayLike = False,
) -> UnitLoads:
    """Couple a lattice to a structure.

    Args:
        influence: the pressure coefficients for a radian of incidence at each box, shape (boxes, boxes).
        flexibility: among the coordinates of `motion`.
        incidences: those built in by twist and camber, shape (boxes,), in radians.
        weight_displacements: under the dry wing's own weight, and under a kg of fuel: shape (coordinates, 2).
        rigid: give the pressures on the undeformed wing.
    """
    upward = lattice.normals[:, 2]
    undeformed = influence @ jnp.stack([upward, incidences, jnp.zeros_like(upward)], axis=1)
    elastic = -influence @ motion.slopes
    displacement_by_pressure = dynamic_pressure * flexibility @ (motion.at_load.T * lattice.areas[None])
    feedback = displacement_by_pressure @ elastic
    ratio = divergence_ratio(feedback)
    first = displacement_by_pressure @ undeformed + jnp.pad(weight_displacements, ((0, 0), (1, 0)))
    coupled = inverse(np.eye(len(feedback)) - jnp.where(ratio < 1, feedback, 0)) @ first
    deformed = undeformed + elastic @ coupled
    to_lift = lattice.areas * upward
    effectiveness = jnp.where(ratio < 1, to_lift @ deformed[:, 0] / (to_lift @ undeformed[:, 0]), 0)
    pressures = jnp.where(rigid | (ratio >= 1), undeformed, deformed)
    return UnitLoads(pressures, to_lift @ pressures, effectiveness, ratio)
