"""The equilibrium of a flexible wing at a given angle of attack."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from diffaero.numerics.dense import solve
from diffaero.physics.aeroelastic.air_loads import Air, AirLoads


class StaticResponse(NamedTuple):
    """The solution of the linear equations. It is an equilibrium only below the divergence speed."""

    rigid_load_displacements: Array
    """Under the air load of the undeformed wing, m."""
    displacements: Array
    """Under the air load of the deformed wing, m."""
    lift_effectiveness: Array
    """The lift of the flexible wing over that of the rigid one."""


def static_response(
    flexibility: Array, loads: AirLoads, air: Air, speed: ArrayLike, angle_of_attack: ArrayLike
) -> StaticResponse:
    """The response at a speed in m/s and an angle in radians. `flexibility` has shape (n, n), in m/N."""
    here, pressure = loads.at(jnp.divide(speed, air.speed_of_sound)), air.dynamic_pressure(speed)
    rigid = pressure * flexibility @ here.rigid
    coupled = solve(jnp.eye(len(rigid)) - pressure * flexibility @ here.stiffness, rigid[:, None])[:, 0]
    effectiveness = 1 + here.elastic_lift @ coupled / here.rigid_lift
    return StaticResponse(rigid * angle_of_attack, coupled * angle_of_attack, effectiveness)
