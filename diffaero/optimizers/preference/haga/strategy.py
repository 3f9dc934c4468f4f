"""The (1+1)-CMA-ES that each member carries (Igel, Hansen and Roth 2007; Voß, Hansen and Igel 2010).

Symbols and constants are the papers'. Everything here is for one member: `vmap` it over a population.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

_P_TARGET = 1 / (5 + math.sqrt(0.5))
_C_P = _P_TARGET / (2 + _P_TARGET)
_P_THRESHOLD = 0.44
_LEAST_STEP = 1e-12


class Strategy(NamedTuple):
    """How a member breeds: it adds `sigma` times a normal vector of covariance C."""

    sigma: Array
    success_rate: Array
    path: Array
    factor: Array
    """Upper triangular, with C = factor.T @ factor."""

    @classmethod
    def first(cls, n_var: int, sigma: Array) -> "Strategy":
        """One that has learnt nothing."""
        return cls(sigma, jnp.full_like(sigma, _P_TARGET), jnp.zeros(n_var), jnp.eye(n_var))

    def step(self, u: Array, normal: Array) -> Array:
        """The move from `u` for a standard `normal` vector, cut short at the sides of the unit box."""
        return jnp.clip(self.sigma * jnp.sum(normal[:, None] * self.factor, axis=0), -u, 1 - u)

    def with_outcome(self, success: Array, longest_step: float) -> "Strategy":
        """With the step size adapted, as it is for parent and child alike, to whether the child survived."""
        p, d = (1 - _C_P) * self.success_rate + _C_P * success, 1 + len(self.path) / 2
        sigma = self.sigma * jnp.exp((p - _P_TARGET) / (d * (1 - _P_TARGET)))
        return self._replace(sigma=jnp.clip(sigma, _LEAST_STEP, longest_step), success_rate=p)

    def with_move(self, y: Array) -> "Strategy":
        """With the covariance adapted, as it is for the child alone, to its step over the `sigma` that made it."""
        c_c, c_cov = 2 / (len(y) + 2), 2 / (len(y) ** 2 + 6)
        # When success comes this easily the steps are far too short, and would stretch C too fast.
        stalled = self.success_rate >= _P_THRESHOLD
        path = (1 - c_c) * self.path + jnp.where(stalled, 0, math.sqrt(c_c * (2 - c_c)) * y)
        decay = 1 - c_cov + jnp.where(stalled, c_cov * c_c * (2 - c_c), 0)
        return self._replace(path=path, factor=_updated(jnp.sqrt(decay) * self.factor, math.sqrt(c_cov) * path))


def _updated(factor: Array, vector: Array) -> Array:
    """The factor of C plus the outer product of `vector`, by rotating that into one row after another."""

    def rotate(vector: Array, indexed: tuple[Array, Array]) -> tuple[Array, Array]:
        k, row = indexed
        # The variance of a variable that never moves decays to nothing.
        diagonal = jnp.maximum(row[k], 1e-100)
        cosine, sine = jnp.stack([diagonal, vector[k]]) * lax.rsqrt(diagonal**2 + vector[k] ** 2)
        return (cosine * vector - sine * row).at[k].set(0), cosine * row + sine * vector

    return lax.scan(rotate, vector, (jnp.arange(len(vector)), factor))[1]
