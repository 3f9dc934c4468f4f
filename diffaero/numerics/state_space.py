"""Small linear systems dx/dt = A x: their stability, their eigenvalues and their step response.

All of it is plain arithmetic with no LAPACK call, so it vectorises. Polynomials are in descending powers, and a batch
of them lies along the last axis, so that every step is a vector operation over it.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_NEWTON_STEPS = 12
# Of the matrix exponential.
_SQUARINGS = 8
_TAYLOR_TERMS = 8


def characteristic_polynomials(matrices: Array) -> Array:
    """Multiples of det(p I - A), shape (n + 1, batch), for real matrices of shape (batch, n, n).

    Each vector of Arnoldi's process is a polynomial in A times the first, and the one that vanishes is the answer.
    Where none does, as can happen with a repeated eigenvalue, that is NaN. It suits balanced matrices.
    """
    batch, size, _ = matrices.shape
    columns = matrices.T

    def combine(vectors: Array, weights: Array) -> Array:
        return jnp.sum(vectors * weights[:, None], axis=0)

    def extend(k: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        basis, polynomials, vector, polynomial, _ = state
        scale = lax.rsqrt(jnp.sum(vector**2, axis=0, keepdims=True))
        vector = scale * vector
        polynomial = scale * polynomial
        basis = lax.dynamic_update_index_in_dim(basis, vector, k, 0, allow_negative_indices=False)
        polynomials = lax.dynamic_update_index_in_dim(polynomials, polynomial, k, 0, allow_negative_indices=False)
        image = combine(columns, vector)
        projections = jnp.sum(basis * image[None], axis=1)
        shifted = jnp.pad(polynomial[1:], ((0, 1), (0, 0)))
        return (
            basis,
            polynomials,
            image - combine(basis, projections),
            shifted - combine(polynomials, projections),
            image,
        )

    # The first half of the steps need only half the rows and powers.
    half = size // 2
    more = size - size // 2
    # This uneven start has a part in every likely eigenvector.
    start = jnp.outer(2 + np.cos(range(size)), jnp.ones(batch))
    one = jnp.outer(np.eye(half + 1)[-1], jnp.ones(batch))
    state = jnp.zeros((half, size, batch)), jnp.zeros((half, half + 1, batch)), start, one, start
    basis, polynomials, remainder, polynomial, image = lax.fori_loop(0, half, extend, state)
    basis = jnp.pad(basis, ((0, more), (0, 0), (0, 0)))
    polynomials = jnp.pad(polynomials, ((0, more), (more, 0), (0, 0)))
    polynomial = jnp.pad(polynomial, ((more, 0), (0, 0)))
    state = basis, polynomials, remainder, polynomial, image
    _, _, remainder, polynomial, image = lax.fori_loop(half, size, extend, state)
    vanishes = jnp.sum(remainder**2, axis=0) <= 1e-20 * jnp.sum(image**2, axis=0)
    return jnp.where(vanishes[None], polynomial, jnp.nan)


def count_unstable(polynomials: Array) -> Array:
    """The number of roots with a positive real part, by Routh's test. Where that breaks down it is the degree."""
    length = len(polynomials)
    padded = jnp.pad(polynomials, ((0, 2 + length % 2), (0, 0)))

    def next_row(rows: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        upper, lower = rows
        new = jnp.pad((upper - upper[:1] / lower[:1] * lower)[1:], ((0, 1), (0, 0)))
        return (lower, new), upper[0]

    column = lax.scan(next_row, (padded[0::2], padded[1::2]), length=length)[1]
    changes = jnp.sum((column[1:] > 0) != (column[:-1] > 0), axis=0)
    return jnp.where(jnp.all(jnp.isfinite(column) & (column != 0), axis=0), changes, length - 1)


def nearby_roots(polynomial: Array, starts: Array) -> Array:
    """A root of one polynomial from each complex start, by Newton's method. It is NaN where that has not converged."""

    def improve(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        points = state[0]
        zeros = jnp.zeros_like(starts)

        def horner(sums: tuple[Array, Array], coefficient: Array) -> tuple[tuple[Array, Array], None]:
            value, derivative = sums
            return (value * points + coefficient, derivative * points + value), None

        value, derivative = lax.scan(horner, (zeros, zeros), polynomial)[0]
        return points - value / derivative, points

    roots, previous = lax.fori_loop(0, _NEWTON_STEPS, improve, (starts, starts))
    return jnp.where(jnp.abs(roots - previous) < 1e-6 * jnp.abs(roots), roots, jnp.nan)


def eigenvalues_of_four(matrix: Array) -> Array:
    """The eigenvalues of a real 4 by 4 matrix in closed form, with derivatives.

    They come in two pairs, each conjugate or real, with an imaginary part of exactly zero. A double real root keeps
    about half its figures, and a repeated complex pair only four. Derivatives grow without bound near a repeated
    root, and are zero exactly on one.
    """
    mean = jnp.trace(matrix) / 4
    centred = matrix - mean * jnp.eye(4)
    square = centred @ centred
    # With no trace left the characteristic polynomial is y⁴ + p y² + q y + r. These are Newton's identities.
    p = -jnp.trace(square) / 2
    q = -jnp.sum(square * centred.T) / 3
    r = p**2 / 2 - jnp.sum(square * square.T) / 4
    return mean + _quartic_roots(p, q, r)


def step_response(matrix: Array, forcing: Array, interval: float, count: int) -> Array:
    """The states of dx/dt = matrix x + forcing from rest, at times 0 to `count` intervals. Shape (count + 1, n).

    The matrix may be singular. The result is good to about 12 figures while no eigenvalue exceeds 25 / `interval`.
    """
    size = len(matrix)
    # The forcing is one more state, which stays at 1.
    transition = _exponential(interval * jnp.pad(jnp.column_stack([matrix, forcing]), ((0, 1), (0, 0))))
    states = lax.scan(lambda x, _: (transition @ x, x), jnp.eye(size + 1)[size], length=count + 1)[1]
    return states[:, :size]


@jax.custom_jvp
def _quartic_roots(p: Array, q: Array, r: Array) -> Array:
    """The roots of y⁴ + p y² + q y + r, from Descartes' real factors y² ± s y + (p + s² ∓ d) / 2, where s d = q."""
    s_squared = _greatest_cubic_root(-(p**2) / 3 - 4 * r, -2 * p**3 / 27 + 8 * p * r / 3 - q**2) - 2 * p / 3
    s, d = jnp.sqrt(jnp.maximum(jnp.stack([s_squared, (p + s_squared) ** 2 - 4 * r]), 0))
    # The root of a number near zero loses half its figures, so the smaller of the two comes from the larger.
    s, d = jnp.where(s_squared > d, jnp.stack([s, q / s]), jnp.stack([q / jnp.where(d > 0, d, jnp.inf), d]))
    factor, branch = jnp.array([[1, 1, -1, -1], [1, -1, 1, -1]])
    discriminant = 2 * (factor * d - p) - s**2
    width = branch * jnp.sqrt(jnp.abs(discriminant))
    return lax.complex(jnp.where(discriminant < 0, 0, width) - factor * s, jnp.where(discriminant < 0, width, 0)) / 2


@_quartic_roots.defjvp
def _quartic_roots_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    y = _quartic_roots(*primals)
    p, q, _ = primals
    dp, dq, dr = tangents
    derivative = (4 * y * y + 2 * p) * y + q
    return y, ((dp * y + dq) * y + dr) * jnp.where(derivative == 0, 0, -1 / jnp.where(derivative == 0, 1, derivative))


def _greatest_cubic_root(p: Array, q: Array) -> Array:
    """The greatest real root of t³ + p t + q: Cardano's if there is one, and Viète's if there are three."""
    discriminant = q**2 / 4 + p**3 / 27
    width = jnp.sqrt(jnp.abs(discriminant))
    u = -jnp.copysign(jnp.cbrt(jnp.abs(q) / 2 + width), q)
    of_three = 2 * jnp.sqrt(jnp.abs(p) / 3) * jnp.cos(jnp.arctan2(width, -q / 2) / 3)
    return jnp.where(discriminant > 0, u - p / (3 * u), of_three)


def _exponential(matrix: Array) -> Array:
    """A Taylor series with scaling and squaring (Moler and Van Loan 2003), of a fixed length for any matrix."""
    small = matrix / 2**_SQUARINGS
    identity = jnp.eye(len(matrix))

    def horner(k: Array, series: Array) -> Array:
        return identity + small @ series / (_TAYLOR_TERMS - 1 - k)

    series = lax.fori_loop(0, _TAYLOR_TERMS - 1, horner, identity + small / _TAYLOR_TERMS)
    return lax.fori_loop(0, _SQUARINGS, lambda _, e: e @ e, series)
