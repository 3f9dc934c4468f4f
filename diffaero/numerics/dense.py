"""Factorisations and solves of small dense matrices that are safe to batch.

Every LAPACK call goes through the guard of `xla.deadlocks`, which passes no derivatives. So each function states
its own, by matrix products or by another solve with the same factors. The analyses use no other factorisation.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.numerics.xla.deadlocks import sequential_on_cpu
from diffaero.numerics.xla.kernels import in_few_kernels

# Eigenvalues nearer than this, relatively, count as repeated: rounding has made their vectors arbitrary.
_REPEATED = 1e-9
# Up to this size a plain loop is twice as fast as LAPACK.
_SMALL = 45


@jax.custom_jvp
def inverse(matrix: Array) -> Array:
    """The inverse of a square matrix."""
    return sequential_on_cpu(jnp.linalg.inv)(matrix)


@inverse.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = inverse(*primals)
    return result, -result @ tangents[0] @ result


def solve(matrix: Array, rhs: Array) -> Array:
    """The solution of a real or complex system for the columns `rhs`, at a quarter of the cost of an inverse."""
    # LAPACK stores by columns, so the transpose needs no copy. Then matrix[:, order] is U' L'.
    factors, _, order = sequential_on_cpu(lambda m: lax.linalg.lu(m.T))(matrix)

    def forward(factors: Array, order: Array, b: Array) -> Array:
        substitute = partial(lax.linalg.triangular_solve, factors, left_side=True, transpose_a=True)
        return jnp.zeros_like(b).at[order].set(substitute(substitute(b), lower=True, unit_diagonal=True))

    def transposed(factors: Array, order: Array, b: Array) -> Array:
        substitute = partial(lax.linalg.triangular_solve, factors, left_side=True)
        return substitute(substitute(b[order], lower=True, unit_diagonal=True))

    return lax.custom_linear_solve(
        lambda x: matrix @ x,
        rhs,
        lambda _, b: sequential_on_cpu(forward)(factors, order, b),
        lambda _, b: sequential_on_cpu(transposed)(factors, order, b),
    )


def solve_definite(matrix: Array, rhs: Array) -> Array:
    """The solution, for one vector, of a symmetric positive definite system."""
    # LAPACK stores by columns, so the transpose needs no copy.
    factor = sequential_on_cpu(lambda m: lax.linalg.cholesky(m.T, symmetrize_input=False))(matrix)

    def substitute(factor: Array, b: Array) -> Array:
        half = lax.linalg.triangular_solve(factor, b[:, None], left_side=True, lower=True)
        return lax.linalg.triangular_solve(factor, half, left_side=True, lower=True, transpose_a=True)[:, 0]

    return lax.custom_linear_solve(
        lambda x: matrix @ x, rhs, lambda _, b: sequential_on_cpu(substitute)(factor, b), symmetric=True
    )


def unpivoted_inverse(matrix: Array) -> Array:
    """The inverse of a tiny matrix that needs no pivoting, such as a mass matrix. It vectorises under `vmap`."""

    def exchange(_: Array, a: Array) -> Array:
        # The pivot's row and column go to the back, so every step takes the same slices. That halves the time.
        pivot = a[0, 0]
        row = jnp.append(a[0, 1:], 1) * (pivot.conj() * (1 / (pivot.real**2 + pivot.imag**2)))
        return jnp.concatenate([jnp.pad(a[1:, 1:], ((0, 0), (0, 1))) - jnp.outer(a[1:, 0], row), row[None]])

    return lax.fori_loop(0, len(matrix), exchange, matrix)


@jax.custom_jvp
def inverse_cholesky(matrix: Array) -> Array:
    """The inverse Cholesky factor of a positive definite A: the upper triangular W with W' A W = I and W W' = A⁻¹."""

    def by_lapack(matrix: Array) -> Array:
        factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
        return lax.linalg.triangular_solve(factor, jnp.eye(len(factor), dtype=factor.dtype), lower=True).T

    return sequential_on_cpu(by_lapack if len(matrix) > _SMALL else _small_inverse_cholesky)(matrix)


@in_few_kernels
def _small_inverse_cholesky(matrix: Array) -> Array:
    """Cholesky's method turns the rows of [A I] into those of [W⁻¹ W']."""
    size = len(matrix)
    augmented = jnp.hstack([matrix, jnp.eye(size, dtype=matrix.dtype)])
    pick = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)

    def add_row(k: Array, rows: Array) -> Array:
        row = pick(augmented, k) - pick(rows, k, 1) @ rows
        return lax.dynamic_update_index_in_dim(rows, row * lax.rsqrt(pick(row, k)), k, 0, allow_negative_indices=False)

    return lax.fori_loop(0, size, add_row, jnp.zeros_like(augmented))[:, size:].T


@inverse_cholesky.defjvp
def _inverse_cholesky_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = inverse_cholesky(*primals)
    projected = result.T @ tangents[0] @ result
    return result, -result @ (jnp.triu(projected) + jnp.triu(projected, 1)) / 2


@jax.custom_jvp
def eigh(matrix: Array) -> tuple[Array, Array]:
    """`jnp.linalg.eigh` with finite derivatives: vectors of a repeated eigenvalue do not rotate into each other."""
    values, vectors = sequential_on_cpu(jnp.linalg.eigh)(matrix)
    return values, vectors


@eigh.defjvp
def _eigh_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    values, vectors = eigh(*primals)
    projected = vectors.T @ (tangents[0] + tangents[0].T) @ vectors / 2
    gaps = values[None] - values[:, None]
    distinct = jnp.abs(gaps) > _REPEATED * jnp.abs(values[None])
    inverse_gaps = jnp.where(distinct, 1 / jnp.where(distinct, gaps, 1), 0)
    return (values, vectors), (jnp.diagonal(projected), vectors @ (inverse_gaps * projected))


def determinant(matrix: Array) -> Array:
    """The determinant. No derivatives."""
    # LAPACK stores by columns, so the transpose needs no copy.
    factors, pivots = sequential_on_cpu(lambda m: lax.linalg.lu(m.T)[:2])(matrix)
    return jnp.prod(jnp.where(pivots == jnp.arange(len(matrix)), 1, -1) * jnp.diagonal(factors))


@sequential_on_cpu
def null_vectors(matrix: Array) -> tuple[Array, Array]:
    """`u` and `v` with `u @ matrix` and `matrix @ v` near zero, by a step of inverse iteration. No derivatives."""
    size = len(matrix)
    factors, _, rows = lax.linalg.lu(matrix)
    # At a well-converged root a pivot is now and then exactly zero. Any tiny number serves in its place.
    tiny = 1e-16 * jnp.abs(factors[0, 0]) + 1e-100
    factors = jnp.where(jnp.eye(size, dtype=bool) & (factors == 0), tiny, factors)
    solver = jax.scipy.linalg.solve_triangular(
        factors, jnp.eye(size, dtype=matrix.dtype)[rows], lower=True, unit_diagonal=True
    )
    solver = jax.scipy.linalg.solve_triangular(factors, solver)
    # This uneven start is orthogonal to no likely vector.
    start = jnp.cos(jnp.arange(size, dtype=matrix.real.dtype)).astype(matrix.dtype)
    left = start @ solver
    right = solver @ start
    return left / jnp.linalg.norm(left), right / jnp.linalg.norm(right)
