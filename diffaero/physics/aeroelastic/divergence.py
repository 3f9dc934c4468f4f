"""Divergence: the lowest speed at which a wing has no static stiffness left, at matched Mach number.

`divergence` works on the whole flexibility, where eigenvalues at every speed would cost too much, so it follows a
determinant. `modal_divergence` works on a few natural modes, and follows the greatest real eigenvalue.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from diffaero.numerics.dense import determinant, null_vectors
from diffaero.numerics.roots import Sample, close_bracket, implicit_root, zero_with_derivative
from diffaero.numerics.trees import select
from diffaero.numerics.xla.deadlocks import sequential_on_cpu
from diffaero.physics.aeroelastic.gaf import Air, at_mach
from diffaero.physics.aeroelastic.system import STEPS, System


class Divergence(NamedTuple):
    """What a search found."""

    speed: Array
    """m/s. Where nothing is `found` it is the end of the search, with zero derivatives."""
    found: Array


def divergence_ratio(feedback: Array) -> Array:
    """The dynamic pressure over that of divergence at the same Mach number, from `q F A`; zero if there is none."""
    eigenvalues = sequential_on_cpu(jnp.linalg.eigvals)(feedback)
    ratio = jnp.max(jnp.where(eigenvalues.imag == 0, eigenvalues.real, 0), initial=0)
    left, right = null_vectors(feedback - ratio * jnp.eye(len(feedback)))
    simple = (ratio > 0) & (jnp.abs(left @ right) > 1e-9)
    left = jnp.where(simple, left, 0)
    right = jnp.where(simple, right, 0)
    return ratio + zero_with_derivative(left @ feedback @ right / jnp.where(simple, left @ right, 1))


def divergence(flexibility: Array, steady_gaf: Array, air: Air, max_speed: ArrayLike | None = None) -> Divergence:
    """The lowest speed at which `I - q F A` is singular, with the steady GAF A at that speed's Mach number.

    `steady_gaf` is a series for `at_mach`, on the coordinates of `flexibility`.

    The search ends with the sweep of `air`. With `max_speed` it ends there, or sooner for a wing that diverges far
    below it: several roots could lie within one step, and the determinant would not show the first.
    """
    # A F has the eigenvalues of F A, and its series is a single product.
    feedback = lax.stop_gradient(steady_gaf @ flexibility)
    identity = jnp.eye(len(flexibility))

    def gain(speed: Array) -> Array:
        return air.dynamic_pressure(speed) * at_mach(feedback, speed / air.speed_of_sound)

    def sample(speed: Array) -> Sample:
        return Sample(speed, determinant(identity - gain(speed)))

    # The determinant is smooth, and `_lowest_dip` looks between the samples, so every other speed is enough.
    speeds = air.sweep()[1::2]
    if max_speed is not None:
        incompressible = divergence_ratio(lax.stop_gradient(air.dynamic_pressure(1.0) * at_mach(feedback, 0.0))) ** -0.5
        # In a shortened sweep the second speed lies just past that one.
        speeds *= jnp.minimum(max_speed / speeds[-1], 1.02 * incompressible / speeds[1])
    speeds = lax.stop_gradient(jnp.pad(speeds, (1, 0)))
    gains = jax.vmap(gain)(speeds)

    def advance(state: tuple[Array, Array]) -> tuple[Array, Array]:
        index = state[0] + 1
        return index, state[1].at[index].set(determinant(identity - gains[index]))

    # A gain of norm below 1 has no eigenvalue of 1. So only the last two such speeds are needed, to show a dip just
    # beyond them, and nothing is needed past the first change of sign.
    n_safe = jnp.sum(jnp.cumsum(jnp.sum(gains**2, axis=(1, 2)) >= 1) == 0)
    start = jnp.maximum(n_safe - 3, 0), jnp.full_like(speeds, jnp.nan).at[0].set(1)
    determinants = lax.while_loop(lambda s: (s[0] < len(speeds) - 1) & ~(s[1][s[0]] <= 0), advance, start)[1]

    def swept(index: Array) -> Sample:
        return Sample(speeds[index], determinants[index])

    lost = determinants <= 0
    first = jnp.where(lost.any(), jnp.argmax(lost), len(speeds))

    # Two roots between neighbouring speeds leave no change of sign, only a dip. Look at the bottom of the lowest.
    dip, offset = _lowest_dip(determinants, before=first)
    bottom = lax.cond(dip > 0, lambda: sample(speeds[dip] + offset * speeds[1]), lambda: swept(dip))
    in_dip = bottom.value <= 0

    found = lost.any() | in_dip
    below = select(in_dip, swept(dip - 1), swept(first - 1))
    above = select(in_dip, bottom, swept(first))
    root = close_bracket(sample, below, above, active=found, width=1e-10, residual=1e-14).x
    speed = jnp.where(found, root, speeds[-1])
    left, right = null_vectors(identity - gain(speed))

    def loop_gain(speed: Array) -> Array:
        forces = at_mach(steady_gaf, speed / air.speed_of_sound) @ (flexibility @ right)
        return air.dynamic_pressure(speed) * left @ forces

    return Divergence(implicit_root(loop_gain, speed, found), found)


def pressure_ratio(flexibility: Array, steady_gaf: Array, air: Air, speed: Array) -> Array:
    """The dynamic pressure at a speed over that of divergence at the same Mach number; zero if there is none."""
    return divergence_ratio(air.dynamic_pressure(speed) * at_mach(steady_gaf, speed / air.speed_of_sound) @ flexibility)


def modal_pressure_ratio(system: System, speed: Array) -> Array:
    """As `pressure_ratio`, among the natural modes."""
    stiffness = jnp.outer(system.frequencies, system.frequencies)
    return divergence_ratio(system.air.dynamic_pressure(speed) * system.steady_gaf(speed) / stiffness)


def modal_divergence(system: System, max_speed: Array) -> Divergence:
    """Where `modal_pressure_ratio` first reaches 1. Unlike a determinant, it shows that from any distance past it."""
    frozen, cap = lax.stop_gradient((system, max_speed))

    def sample(speed: Array) -> Sample:
        # The square root is nearly proportional to the speed.
        return Sample(speed, jnp.sqrt(modal_pressure_ratio(frozen, speed)) - 1)

    swept = lax.map(sample, cap * jnp.linspace(0, 1, STEPS + 1))
    found = jnp.any(swept.value > 0)
    first = jnp.argmax(swept.value > 0)
    below = jax.tree.map(lambda values: values[first - 1], swept)
    above = jax.tree.map(lambda values: values[first], swept)
    root = close_bracket(sample, below, above, active=found, width=1e-10, residual=1e-13).x
    speed = jnp.where(found, root, cap)
    return Divergence(implicit_root(lambda v: modal_pressure_ratio(system, v) - 1, speed, found), found)


def _lowest_dip(values: Array, before: Array) -> tuple[Array, Array]:
    """The index at the lowest local minimum (0 if none), and how many steps from it a parabola puts the bottom."""
    left = values[:-2]
    middle = values[1:-1]
    right = values[2:]
    curvature = left - 2 * middle + right
    offsets = (left - right) / jnp.where(curvature > 0, 2 * curvature, 1)
    # The last parabola also answers for the last half step.
    reach = jnp.full(len(middle), 0.5).at[-1].set(1)
    dips = (curvature > 0) & (offsets >= -0.5) & (offsets <= reach) & (jnp.arange(1, len(values) - 1) < before)
    index = jnp.argmin(jnp.where(dips, middle - curvature * offsets**2 / 2, jnp.inf))
    return jnp.where(dips.any(), index + 1, 0), jnp.where(dips.any(), offsets[index], 0)
