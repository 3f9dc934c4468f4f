"""The lowest modes of K x = λ M x, with derivatives that stay finite where eigenvalues cross."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

# Eigenvalues nearer than this, relatively, count as repeated: rounding has made their vectors arbitrary.
_REPEATED = 1e-9


class Modes(NamedTuple):
    """Modes in rising order of frequency."""

    frequencies: Array
    """Shape (count,), the square roots of the eigenvalues: rad/s."""
    shapes: Array
    """Shape (size, count), of unit modal mass."""
    residuals: Array
    """Shape (count,): the mass norm of `x - M⁻¹ K x / λ`, which is zero for an exact mode."""


def lowest_modes(
    solve: Callable[[Array], Array], mass: Callable[[Array], Array], start: Array, count: int, iterations: int
) -> Modes:
    """Subspace iteration (Bathe and Wilson 1972) from the columns of `start`, shape (size, more than count).

    `solve` applies K⁻¹ and `mass` applies M to a block of columns. The number of iterations is fixed, so the
    result is a smooth function of both, and autodiff gives the exact derivative of what is returned.
    """

    def iterate(basis: Array, _: None) -> tuple[Array, None]:
        loads = mass(basis)
        response = solve(loads)
        # Only the span matters, and orthonormalising does not change it.
        return response @ _whitener(lax.stop_gradient(response.T @ loads)), None

    basis, _ = lax.scan(iterate, start, length=iterations - 1)
    loads = mass(basis)
    response = solve(loads)
    whitener = _whitener(response.T @ loads)
    compliances, vectors = guarded_eigh(whitener.T @ (response.T @ mass(response)) @ whitener)
    frequencies = lax.rsqrt(compliances[::-1][:count])
    weights = whitener @ vectors[:, ::-1][:, :count] * frequencies[None]
    shapes = response @ weights
    error = lax.stop_gradient(shapes - basis @ weights / frequencies[None] ** 2)
    return Modes(frequencies, shapes, lax.stop_gradient(jnp.sqrt(jnp.sum(error * mass(error), axis=0))))


def _whitener(gram: Array) -> Array:
    """W with W' gram W = I."""
    return solve_triangular(jnp.linalg.cholesky(gram), jnp.eye(len(gram), dtype=gram.dtype), lower=True).T


@jax.custom_jvp
def guarded_eigh(matrix: Array) -> tuple[Array, Array]:
    """`jnp.linalg.eigh`, except that the vectors of a repeated eigenvalue do not turn into each other."""
    values, vectors = jnp.linalg.eigh(matrix)
    return values, vectors


@guarded_eigh.defjvp
def _guarded_eigh_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    values, vectors = guarded_eigh(*primals)
    change = vectors.T @ (tangents[0] + tangents[0].T) @ vectors / 2
    gaps = values[None] - values[:, None]
    distinct = jnp.abs(gaps) > _REPEATED * jnp.abs(values[None])
    turning = jnp.where(distinct, 1 / jnp.where(distinct, gaps, 1), 0)
    return (values, vectors), (jnp.diagonal(change), vectors @ (turning * change))
