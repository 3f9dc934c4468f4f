"""Roots of scalar functions: found without derivatives, then differentiated at the solution."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.numerics.trees import select


class Sample(NamedTuple):
    """A function's value at a point, and whatever else its evaluation gave."""

    x: Array
    value: Array
    extra: Any = None


def close_bracket(
    sample: Callable[[Array], Sample],
    a: Sample,
    b: Sample,
    *,
    active: Array,
    width: float,
    residual: float,
    guess: Array | None = None,
) -> Sample:
    """Narrow a change of sign between `a` and `b` by the method of Chandrupatla (1997).

    It tries `guess` first, or else the secant's root, and ends at a point whose value is within `residual` of zero.
    If the function jumps instead, it ends on the positive side of a bracket narrower than `width`. Where `active` is
    false nothing is evaluated.
    """
    State = tuple[Sample, Sample, Array]

    def unconverged(state: State) -> Array:
        newest, opposite, _ = state
        return active & (jnp.abs(newest.value) > residual) & (jnp.abs(newest.x - opposite.x) > width)

    def narrow(state: State) -> State:
        newest, opposite, fraction = state
        margin = width / 2 / jnp.abs(newest.x - opposite.x)
        trial = sample(newest.x + jnp.clip(fraction, margin, 1 - margin) * (opposite.x - newest.x))
        same_side = (trial.value > 0) == (newest.value > 0)
        dropped = select(same_side, newest, opposite)
        opposite = select(same_side, opposite, newest)
        return trial, opposite, _next_fraction(trial, opposite, dropped)

    if guess is None:
        guess = a.x + (b.x - a.x) * a.value / (a.value - b.value)
    first = (guess - a.x) / (b.x - a.x)
    first = jnp.where((first >= 0) & (first <= 1), first, 0.5)
    newest, opposite, _ = lax.while_loop(unconverged, narrow, (a, b, first))
    return select((jnp.abs(newest.value) <= residual) | (newest.value > 0), newest, opposite)


def _next_fraction(a: Sample, b: Sample, c: Sample) -> Array:
    """How far to go from `a` to `b`: by inverse quadratic interpolation if that is monotone, else halfway."""
    position = (a.x - b.x) / (c.x - b.x)
    height = (a.value - b.value) / (c.value - b.value)
    monotone = (height**2 < position) & ((1 - height) ** 2 < 1 - position)
    weight_b = a.value / (b.value - a.value) * c.value / (b.value - c.value)
    weight_c = a.value / (c.value - a.value) * b.value / (c.value - b.value)
    return jnp.where(monotone, weight_b + weight_c * (c.x - a.x) / (b.x - a.x), 0.5)


def implicit_root(residual: Callable[[Array], Array], root: Array, active: Array) -> Array:
    """`root` unchanged, with the first derivatives that keep `residual(root)` at zero.

    The derivatives are with respect to whatever `residual` closes over. They are zero where `active` is
    false, provided that the residual is finite there.
    """
    root = lax.stop_gradient(root)
    value, derivative = jax.jvp(residual, (root,), (jnp.ones_like(root),))
    derivative = lax.stop_gradient(derivative)
    active = active & (derivative != 0)
    return root - zero_with_derivative(jnp.where(active, value / jnp.where(active, derivative, 1), 0))


@jax.custom_jvp
def zero_with_derivative(value: Array) -> Array:
    """Zero, with the derivatives of `value`. Where no derivative is taken, `value` is never computed."""
    return jnp.zeros_like(value)


zero_with_derivative.defjvps(lambda tangent, _zero, _value: tangent)
