"""Cosines and sines as polynomials, which XLA turns into vector instructions on a CPU, as it does not its own."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Chebyshev, Polynomial

from diffaero.numerics.xla.versions import in_use


def _polynomial(function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    return Chebyshev.interpolate(function, 9, (0, 0.25)).convert(kind=Polynomial).coef[::-1]


# Polynomials in the square of the angle, with the highest power first. These two take revolutions, from -1/2 to 1/2.
_COSINE = _polynomial(lambda square: np.cos(2 * np.pi * square**0.5))
_SINE_OVER_ANGLE = _polynomial(lambda square: 2 * np.pi * np.sinc(2 * square**0.5))
_TAYLOR_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(10, -1, -1)]


def cos_sin(angles: Array) -> tuple[Array, Array]:
    """The cosines and sines of angles in radians, within 1e-13 and the rounding of the angles themselves."""
    if not in_use("trigonometry"):
        return jnp.cos(angles), jnp.sin(angles)
    return _cos_sin(angles)


@jax.jit
def half_turn_sine(angles: Array) -> Array:
    """The sines of angles from 0 to π, right to rounding, by Taylor's series about a right angle."""
    if not in_use("trigonometry"):
        return jnp.sin(angles)
    squares = (angles - np.pi / 2) ** 2
    total = jnp.full_like(squares, _TAYLOR_COSINE[0])
    for coefficient in _TAYLOR_COSINE[1:]:
        total = total * squares + coefficient
    return total


@jax.custom_jvp
def _cos_sin(angles: Array) -> tuple[Array, Array]:
    revolutions = angles / (2 * np.pi)
    revolutions -= jnp.floor(revolutions + 0.5)
    squares = revolutions**2
    cosines = _COSINE[0]
    sines = _SINE_OVER_ANGLE[0]
    for even, odd in zip(_COSINE[1:], _SINE_OVER_ANGLE[1:], strict=True):
        cosines = cosines * squares + even
        sines = sines * squares + odd
    return cosines, sines * revolutions


@_cos_sin.defjvp
def _cos_sin_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    cosines, sines = _cos_sin(*primals)
    return (cosines, sines), (-sines * tangents[0], cosines * tangents[0])
