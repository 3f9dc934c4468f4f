"""Breguet's range equation, and its solution for the fuel when the drag depends on the fuel."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from diffaero.numerics.roots import implicit_root
from diffaero.physics.flight.atmosphere import GRAVITY

_STEPS = 30
_TOLERANCE = 1e-12
# No aircraft is 95 % fuel.
_HIGHEST_LOG_RATIO = 3.0


class _Newton(NamedTuple):
    """The state of Newton's method in the logarithm of the mass ratio."""

    step: Array
    previous: Array
    current: Array
    residual: Array
    """At `previous`."""


class MissionFuel(NamedTuple):
    """The fuel for a range."""

    fuel: Array
    """kg. Unless `closed`, it is only a stand-in: as much as the rest of the aircraft."""
    closed: Array
    """Whether any load of fuel gives the range."""
    shortfall: Array
    """Zero if `closed`. Otherwise positive, and lower for a design that is nearer to flying the range."""


def breguet_range(speed: Array, lift_to_drag: Array, consumption: ArrayLike, fuel: Array, end_mass: Array) -> Array:
    """In m, from the speed in m/s, the thrust-specific fuel consumption in kg/(N s), and masses in kg."""
    return jnp.log1p(fuel / end_mass) * jnp.divide(speed * lift_to_drag, GRAVITY * consumption)


def fuel_for_range(
    distance: ArrayLike, speed: Array, lift_to_drag: Callable[[Array], Array], consumption: ArrayLike, end_mass: Array
) -> MissionFuel:
    """The least fuel that gives this range, where `lift_to_drag` depends on the fuel. There may be none."""

    def excess(log_ratio: Array) -> Array:
        ratio = lift_to_drag(end_mass * jnp.expm1(log_ratio))
        return jnp.divide(distance * GRAVITY * consumption, speed * ratio) - log_ratio

    # With a parabolic polar the excess is convex, so Newton's method rises to the first root, or past the minimum.
    def newton_step(state: _Newton) -> _Newton:
        at = state.current
        value, derivative = lax.stop_gradient(jax.jvp(excess, (at,), (jnp.ones_like(at),)))
        following = jnp.where(derivative < 0, jnp.clip(at - value / derivative, 0, _HIGHEST_LOG_RATIO), at)
        return _Newton(step=state.step + 1, previous=at, current=following, residual=value)

    def unconverged(state: _Newton) -> Array:
        return (state.step < _STEPS) & (jnp.abs(state.current - state.previous) > _TOLERANCE)

    start = _Newton(step=jnp.array(0), previous=-jnp.ones(()), current=jnp.zeros(()), residual=jnp.zeros(()))
    end = lax.while_loop(unconverged, newton_step, start)
    closed = jnp.abs(end.residual) < 1e3 * _TOLERANCE
    fuel = end_mass * jnp.where(closed, jnp.expm1(implicit_root(excess, end.previous, closed)), 1)
    return MissionFuel(fuel=fuel, closed=closed, shortfall=jnp.where(closed, 0, jnp.abs(excess(end.previous))))
