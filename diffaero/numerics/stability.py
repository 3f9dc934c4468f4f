"""Counting the unstable eigenvalues of small matrices without computing them.

Inside, the batch is the last axis, so that every step is a vector operation over it.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.numerics.dense import in_turn


def count_unstable(matrices: Array) -> Array:
    """The number of eigenvalues with a positive real part, for each real matrix of shape (batch, n, n).

    This is Routh's test on the characteristic polynomial, at about a tenth of the cost of the eigenvalues.
    It suits balanced matrices up to about n = 30. Where the test breaks down the answer is `n`, as it is off
    the CPU, where JAX has no Hessenberg reduction.
    """
    batch, size, _ = matrices.shape

    def routh_test(matrices: Array) -> Array:
        hessenberg = jnp.moveaxis(jax.vmap(in_turn(lax.linalg.hessenberg))(matrices)[0], 0, -1)
        column = _routh_column(_characteristic_polynomials(hessenberg)[::-1])
        changes = jnp.sum((column[1:] > 0) != (column[:-1] > 0), axis=0)
        return jnp.where(jnp.all(jnp.isfinite(column) & (column != 0), axis=0), changes, size)

    return lax.platform_dependent(matrices, cpu=routh_test, default=lambda _: jnp.full(batch, size, int))


def _characteristic_polynomials(hessenberg: Array) -> Array:
    """Multiples of det(p I - H) in rising powers, shape (n + 1, batch), by Hyman's recurrence.

    It keeps small coefficients accurate, which Routh's test needs (Rehman and Ipsen 2011). The sums are
    written out, because XLA makes each one a single loop, several times faster than its reductions.
    """
    size, _, batch = hessenberg.shape
    # The polynomials of the leading blocks, each divided by the subdiagonal so far.
    leading = [jnp.zeros((size + 1, batch), hessenberg.dtype).at[0].set(1)]
    for k in range(size):
        below = hessenberg[k + 1, k] if k + 1 < size else jnp.ones(batch, hessenberg.dtype)
        # An exact zero, from parts that are not coupled, is taken as a coupling at the level of rounding.
        below = jnp.where(below == 0, 1e-16 * jnp.abs(hessenberg[0, 1]), below)
        earlier = sum(hessenberg[j, k][None] * leading[j] for j in range(k + 1))
        leading.append((jnp.pad(leading[k][:-1], ((1, 0), (0, 0))) - earlier) / below[None])
    return leading[-1]


def _routh_column(coefficients: Array) -> Array:
    """The first column of the Routh array of polynomials in falling powers, shape (n + 1, batch)."""
    length = len(coefficients)
    padded = jnp.pad(coefficients, ((0, 2 + length % 2), (0, 0)))

    def next_row(rows: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        upper, lower = rows
        new = jnp.pad((upper - upper[:1] / lower[:1] * lower)[1:], ((0, 1), (0, 0)))
        return (lower, new), upper[0]

    return lax.scan(next_row, (padded[0::2], padded[1::2]), length=length)[1]
