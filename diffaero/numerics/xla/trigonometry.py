"""Cosines and sines as polynomials, which XLA turns into vector instructions on a CPU, as it does not its own."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# Series in the square of the angle, in turns from -1/2 to 1/2, with the highest power first.
_COSINE, _SINE = (
    np.polynomial.Chebyshev.interpolate(function, 9, (0, 0.25)).convert(kind=np.polynomial.Polynomial).coef[::-1]
    for function in (lambda t: np.cos(2 * np.pi * t**0.5), lambda t: 2 * np.pi * np.sinc(2 * t**0.5))
)


@jax.custom_jvp
def cos_sin(angles: Array) -> tuple[Array, Array]:
    """The cosines and sines of angles in radians, within 1e-13 and the rounding of the angles themselves."""
    turns = angles / (2 * np.pi)
    turns -= jnp.floor(turns + 0.5)
    squares = turns**2
    cosines, sines = _COSINE[0], _SINE[0]
    for even, odd in zip(_COSINE[1:], _SINE[1:], strict=True):
        cosines, sines = cosines * squares + even, sines * squares + odd
    return cosines, sines * turns


@cos_sin.defjvp
def _cos_sin_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    cosines, sines = cos_sin(*primals)
    return (cosines, sines), (-sines * tangents[0], cosines * tangents[0])


@jax.jit
def half_turn_sine(angles: Array) -> Array:
    """The sines of angles from 0 to π, right to rounding, by Taylor's series about a right angle."""
    squares = (angles - np.pi / 2) ** 2
    highest, *terms = ((-1) ** k / math.factorial(2 * k) for k in range(10, -1, -1))
    return functools.reduce(lambda total, term: total * squares + term, terms, jnp.full_like(squares, highest))
