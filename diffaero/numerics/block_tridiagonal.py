"""Symmetric positive definite block-tridiagonal systems: factor once, solve many times."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from diffaero.numerics import dense
from diffaero.numerics.roots import derivative_only
from diffaero.numerics.xla.products import inner

# A loop copies its blocks in and out. Up to this many are cheaper written out.
_SHORT = 5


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
        self.diagonal, self.above = diagonal, above
        self._factors = _factor(*lax.stop_gradient((diagonal, above)))

    def solve(self, right: Array) -> Array:
        """The solution for right-hand sides of shape (n, d, k), in the same shape."""
        return lax.custom_linear_solve(self._multiply, right, lambda _, b: self._substitute(b), symmetric=True)

    def flexibility(self, loads: Array) -> Array:
        """B' A⁻¹ B for the columns B in `loads`, by half a solve. Only its first derivatives are right."""

        def work(forces: Array, motions: Array) -> Array:
            return inner(*(columns.reshape(-1, loads.shape[2]) for columns in (forces, motions)))

        fixed = lax.stop_gradient(loads)
        solution = self._substitute(fixed)
        half = work(solution, loads - self._multiply(solution) / 2)
        return work(*self._eliminate(fixed)) + derivative_only(half + half.T)

    def _multiply(self, x: Array) -> Array:
        from_next = self.above[1:] @ x[1:]
        from_previous = self.above[1:].mT @ x[:-1]
        return (self.diagonal @ x).at[:-1].add(from_next).at[1:].add(from_previous)

    def _eliminate(self, right: Array) -> tuple[Array, Array]:
        """What is left on each block once the later ones are eliminated, and that times the inverse of its pivot."""

        def backward(passed_on: Array, block: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            factors, b = block
            to_next, own = jnp.split(factors @ (b - passed_on), 2)
            return to_next, (b - passed_on, own)

        zero, unroll = jnp.zeros_like(right[0]), len(right) <= _SHORT
        return lax.scan(backward, zero, (self._factors, right), reverse=True, unroll=unroll)[1]

    def _substitute(self, right: Array) -> Array:
        def forward(previous: Array, block: tuple[Array, Array]) -> tuple[Array, Array]:
            multiplier, y = block
            x = y - multiplier @ previous
            return x, x

        multipliers, own = self._factors[1:, : right.shape[1]], self._eliminate(right)[1]
        _, rest = lax.scan(forward, own[0], (multipliers.mT, own[1:]), unroll=len(right) <= _SHORT)
        return jnp.concatenate([own[:1], rest])


def _factor(diagonal: Array, above: Array) -> Array:
    """Eliminate from the last block up. Pivots are inverted so that a solve is only matrix products."""

    def eliminate(passed_on: Array, block: tuple[Array, Array]) -> tuple[Array, Array]:
        own, coupling = block
        root = dense.whitener(own - passed_on)
        half = coupling @ root
        return half @ half.T, jnp.vstack([half, root]) @ root.T

    zero, unroll = jnp.zeros_like(diagonal[0]), len(diagonal) <= _SHORT
    return lax.scan(eliminate, zero, (diagonal, above), reverse=True, unroll=unroll)[1]
