"""The unstable eigenvalues of small matrices, from their characteristic polynomials.

Polynomials are in falling powers. The batch is their last axis, so that every step is a vector operation over it.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_NEWTON_STEPS = 12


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
        vector, polynomial = scale * vector, scale * polynomial
        basis, polynomials = (
            lax.dynamic_update_index_in_dim(rows, row, k, 0, allow_negative_indices=False)
            for rows, row in ((basis, vector), (polynomials, polynomial))
        )
        image = combine(columns, vector)
        shares = jnp.sum(basis * image[None], axis=1)
        raised = jnp.pad(polynomial[1:], ((0, 1), (0, 0)))
        return basis, polynomials, image - combine(basis, shares), raised - combine(polynomials, shares), image

    # The first half of the steps need only half the rows and powers.
    half, more = size // 2, size - size // 2
    # This uneven start has a part in every likely eigenvector.
    start, one = (jnp.outer(first, jnp.ones(batch)) for first in (2 + np.cos(range(size)), np.eye(half + 1)[-1]))
    blank = jnp.zeros((half, size, batch)), jnp.zeros((half, half + 1, batch))
    basis, polynomials, rest, polynomial, image = lax.fori_loop(0, half, extend, (*blank, start, one, start))
    basis, polynomials = (
        jnp.pad(basis, ((0, more), (0, 0), (0, 0))),
        jnp.pad(polynomials, ((0, more), (more, 0), (0, 0))),
    )
    halfway = basis, polynomials, rest, jnp.pad(polynomial, ((more, 0), (0, 0))), image
    *_, rest, polynomial, image = lax.fori_loop(half, size, extend, halfway)
    vanishes = jnp.sum(rest**2, axis=0) <= 1e-20 * jnp.sum(image**2, axis=0)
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
        points, zeros = state[0], jnp.zeros_like(starts)
        value, slope = lax.scan(
            lambda sums, term: ((sums[0] * points + term, sums[1] * points + sums[0]), None), (zeros, zeros), polynomial
        )[0]
        return points - value / slope, points

    roots, before = lax.fori_loop(0, _NEWTON_STEPS, improve, (starts, starts))
    return jnp.where(jnp.abs(roots - before) < 1e-6 * jnp.abs(roots), roots, jnp.nan)
