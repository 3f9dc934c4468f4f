"""Counting the unstable eigenvalues of small matrices without computing them."""

import jax.numpy as jnp
from jax import Array, lax


def count_unstable(matrices: Array) -> Array:
    """The number of eigenvalues with a positive real part, for each real matrix of shape (batch, n, n).

    This is Routh's test on the characteristic polynomial, at about a tenth of the cost of the eigenvalues.
    It suits balanced matrices up to about n = 30. Where the test breaks down the answer is `n`.
    """
    size = matrices.shape[-1]
    scale = jnp.sqrt(jnp.sum(matrices**2, axis=(1, 2), keepdims=True)) / size
    coefficients = _characteristic_polynomials(_hessenberg(matrices / scale))
    column = _routh_column(coefficients[::-1])
    changes = jnp.sum((column[1:] > 0) != (column[:-1] > 0), axis=0)
    return jnp.where(jnp.all(jnp.isfinite(column) & (column != 0), axis=0), changes, size)


def _hessenberg(matrices: Array) -> Array:
    """Similar upper Hessenberg matrices, shape (n, n, batch). What lies below the subdiagonal is junk."""
    return jnp.moveaxis(lax.linalg.hessenberg(matrices)[0], 0, -1)


def _characteristic_polynomials(hessenberg: Array) -> Array:
    """Coefficients of det(p I - H) in rising powers, shape (n + 1, batch), by La Budde's recurrence.

    Rehman and Ipsen (2011) show that it keeps small coefficients accurate, which Routh's test needs.
    """
    size, _, batch = hessenberg.shape
    subdiagonal = jnp.diagonal(hessenberg, offset=-1).T
    subdiagonal = jnp.concatenate([subdiagonal, jnp.ones((1, batch), hessenberg.dtype)])

    # Row j of `earlier` is the polynomial of the leading j-by-j block, times the subdiagonal from j onward.
    def grow(carry: tuple[Array, Array], step: tuple[Array, Array, Array]) -> tuple[tuple[Array, Array], None]:
        earlier, latest = carry
        index, column, link = step
        earlier = earlier.at[index].set(latest)
        latest = jnp.roll(latest, 1, axis=0) - jnp.sum(column[:, None] * earlier, axis=0)
        return (earlier * link[None, None], latest), None

    one = jnp.zeros((size + 1, batch), hessenberg.dtype).at[0].set(1)
    none = jnp.zeros((size, size + 1, batch), hessenberg.dtype)
    return lax.scan(grow, (none, one), (jnp.arange(size), hessenberg.swapaxes(0, 1), subdiagonal))[0][1]


def _routh_column(coefficients: Array) -> Array:
    """The first column of the Routh array of polynomials in falling powers, shape (n + 1, batch)."""
    length = len(coefficients)
    padded = jnp.pad(coefficients, ((0, 2 + length % 2), (0, 0)))

    def next_row(rows: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        upper, lower = rows
        new = jnp.pad((upper - upper[:1] / lower[:1] * lower)[1:], ((0, 1), (0, 0)))
        return (lower, new), upper[0]

    return lax.scan(next_row, (padded[0::2], padded[1::2]), length=length)[1]
