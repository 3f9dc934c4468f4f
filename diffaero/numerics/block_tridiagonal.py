"""Symmetric positive definite block-tridiagonal systems: factor once, solve many times."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from diffaero.numerics import dense
from diffaero.numerics.roots import zero_with_derivative
from diffaero.numerics.xla.products import inner

# A loop copies its blocks in and out. Up to this many are cheaper unrolled.
_MAX_UNROLLED = 5


class BlockTridiagonal(eqx.Module):
    """A matrix of `n` square blocks of size `d` along its diagonal, with its block LDL' factors.

    Derivatives of a solution come from another solve with the same factors, never from
    differentiating the factorisation.
    """

    diagonal: Array
    """Shape (n, d, d)."""
    above: Array
    """Shape (n, d, d). Block `i` stands in block row `i - 1` and block column `i`; block 0 is not used."""
    _factors: Array
    """Shape (n, 2 d, d): each multiplier, above the inverse of its pivot."""

    def __init__(self, diagonal: Array, above: Array) -> None:
        self.diagonal = diagonal
        self.above = above
        self._factors = _factor(*lax.stop_gradient((diagonal, above)))

    def solve(self, right: Array) -> Array:
        """The solution for right-hand sides of shape (n, d, k), in the same shape."""
        return lax.custom_linear_solve(self._multiply, right, lambda _, b: self._substitute(b), symmetric=True)

    def flexibility(self, loads: Array) -> Array:
        """B' A⁻¹ B for the columns B in `loads`, by half a solve. Only its first derivatives are right."""
        count = loads.shape[2]

        def work(forces: Array, displacements: Array) -> Array:
            return inner(forces.reshape(-1, count), displacements.reshape(-1, count))

        fixed = lax.stop_gradient(loads)
        solution = self._substitute(fixed)
        half = work(solution, loads - self._multiply(solution) / 2)
        return work(*self._eliminate(fixed)) + zero_with_derivative(half + half.T)

    def _multiply(self, x: Array) -> Array:
        from_next = self.above[1:] @ x[1:]
        from_previous = self.above[1:].mT @ x[:-1]
        return (self.diagonal @ x).at[:-1].add(from_next).at[1:].add(from_previous)

    def _eliminate(self, right: Array) -> tuple[Array, Array]:
        """What is left on each block once the later ones are eliminated, and that times the inverse of its pivot."""

        def backward(update: Array, block: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            factors, b = block
            next_update, scaled = jnp.split(factors @ (b - update), 2)
            return next_update, (b - update, scaled)

        zero = jnp.zeros_like(right[0])
        unroll = len(right) <= _MAX_UNROLLED
        return lax.scan(backward, zero, (self._factors, right), reverse=True, unroll=unroll)[1]

    def _substitute(self, right: Array) -> Array:
        def forward(previous: Array, block: tuple[Array, Array]) -> tuple[Array, Array]:
            multiplier, y = block
            x = y - multiplier @ previous
            return x, x

        multipliers = self._factors[1:, : right.shape[1]]
        scaled = self._eliminate(right)[1]
        _, rest = lax.scan(forward, scaled[0], (multipliers.mT, scaled[1:]), unroll=len(right) <= _MAX_UNROLLED)
        return jnp.concatenate([scaled[:1], rest])


def _factor(diagonal: Array, above: Array) -> Array:
    """Eliminate from the last block up. Pivots are inverted so that a solve is only matrix products."""

    def eliminate(update: Array, block: tuple[Array, Array]) -> tuple[Array, Array]:
        diagonal_block, coupling = block
        inverse_factor = dense.inverse_cholesky(diagonal_block - update)
        half = coupling @ inverse_factor
        return half @ half.T, jnp.vstack([half, inverse_factor]) @ inverse_factor.T

    zero = jnp.zeros_like(diagonal[0])
    unroll = len(diagonal) <= _MAX_UNROLLED
    return lax.scan(eliminate, zero, (diagonal, above), reverse=True, unroll=unroll)[1]
