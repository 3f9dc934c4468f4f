"""The linearised lateral-directional dynamics of a rigid aircraft about steady flight.

The state is sideslip, yaw rate, roll rate and bank angle, and the controls are aileron and rudder. The equations
are linear, so angles may be in any one unit. Time is in seconds.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from diffaero.numerics.state_space import eigenvalues_of_four, step_response

STATES = ("sideslip", "yaw_rate", "roll_rate", "bank_angle")


class LateralModes(NamedTuple):
    """The three classical modes: spiral, roll subsidence and Dutch roll. Roots and frequency are per second.

    With four real roots or two oscillations the modes have no such names. Then `spiral` and `roll` are the
    greatest and least real parts, and the Dutch roll's figures are 0.
    """

    spiral: Array
    """The greater real root."""
    roll: Array
    """The lesser real root."""
    dutch_roll_damping: Array
    """The damping ratio."""
    dutch_roll_frequency: Array
    """The undamped natural frequency, in rad/s."""


class LateralDynamics(NamedTuple):
    """dx/dt = a x + b u, with shapes (4, 4) and (4, 2)."""

    a: Array
    b: Array

    def augmented(self, feedback: Array, mixing: Array) -> "LateralDynamics":
        """The closed loop under the stability augmentation u = feedback x + mixing u_pilot."""
        return LateralDynamics(self.a + self.b @ feedback, self.b @ mixing)

    def poles(self) -> Array:
        """The eigenvalues, shape (4,)."""
        return eigenvalues_of_four(self.a)

    def modes(self) -> LateralModes:
        """The poles, each assigned to its mode."""
        poles = self.poles()
        classical = jnp.sum(poles.imag > 0) == 1
        named = ~classical | (poles.imag == 0)
        oscillation = jnp.where(classical, jnp.sum(jnp.where(poles.imag > 0, poles, 0)), 1)
        return LateralModes(
            spiral=jnp.max(jnp.where(named, poles.real, -jnp.inf)),
            roll=jnp.min(jnp.where(named, poles.real, jnp.inf)),
            dutch_roll_damping=jnp.where(classical, -oscillation.real / jnp.abs(oscillation), 0),
            dutch_roll_frequency=jnp.where(classical, jnp.abs(oscillation), 0),
        )

    def aileron_response(self, deflection: float, interval: float, count: int) -> dict[str, Array]:
        """Each of the `STATES` after a step of aileron from rest, at times 0 to `count` intervals."""
        history = step_response(self.a, deflection * self.b[:, 0], interval, count)
        return dict(zip(STATES, history.T, strict=True))
