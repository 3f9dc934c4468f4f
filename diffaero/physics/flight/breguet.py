"""Breguet's range equation, and the fuel that closes it when the drag depends on the fuel."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from diffaero.numerics.roots import implicit_root
from diffaero.physics.flight.atmosphere import GRAVITY

_STEPS, _TOLERANCE = 30, 1e-12
# No aircraft is 95 % fuel.
_HIGHEST_LOG_RATIO = 3.0

_Search = tuple[Array, Array, Array, Array]


class Closure(NamedTuple):
    """The fuel for a range."""

    fuel: Array
    """kg. Unless `closed`, it is only a stand-in: as much as the rest of the aircraft."""
    closed: Array
    shortfall: Array
    """Zero if `closed`. Otherwise positive, and lower for a design that is nearer to flying the range."""


def breguet_range(speed: Array, lift_to_drag: Array, consumption: ArrayLike, fuel: Array, end_mass: Array) -> Array:
    """In m, from the speed in m/s, the fuel flow for each unit of thrust in kg/(N s), and masses in kg."""
    return jnp.log1p(fuel / end_mass) * jnp.divide(speed * lift_to_drag, GRAVITY * consumption)


def fuel_for_range(
    distance: ArrayLike, speed: Array, lift_to_drag: Callable[[Array], Array], consumption: ArrayLike, end_mass: Array
) -> Closure:
    """The least fuel that gives this range, where `lift_to_drag` depends on the fuel. There may be none."""

    def excess(log_ratio: Array) -> Array:
        ratio = lift_to_drag(end_mass * jnp.expm1(log_ratio))
        return jnp.divide(distance * GRAVITY * consumption, speed * ratio) - log_ratio

    # With a parabolic polar the excess is convex, so Newton's method rises to the first root, or past the minimum.
    def improve(state: _Search) -> _Search:
        step, _, at, _ = state
        value, slope = lax.stop_gradient(jax.jvp(excess, (at,), (jnp.ones_like(at),)))
        following = jnp.where(slope < 0, jnp.clip(at - value / slope, 0, _HIGHEST_LOG_RATIO), at)
        return step + 1, at, following, value

    def moving(state: _Search) -> Array:
        step, last, at, _ = state
        return (step < _STEPS) & (jnp.abs(at - last) > _TOLERANCE)

    _, at, _, value = lax.while_loop(moving, improve, (jnp.array(0), -jnp.ones(()), jnp.zeros(()), jnp.zeros(())))
    closed = jnp.abs(value) < 1e3 * _TOLERANCE
    fuel = end_mass * jnp.where(closed, jnp.expm1(implicit_root(excess, at, closed)), 1)
    return Closure(fuel, closed, jnp.where(closed, 0, jnp.abs(excess(at))))
