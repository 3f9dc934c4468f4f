"""The air loads of harmonic motion on a structure's coordinates, tabulated over Mach number and frequency."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from diffaero.numerics.interpolation import spline_weights
from diffaero.numerics.xla import products


class UnsteadyLoads(eqx.Module):
    """The forces `q A z` on coordinates `z` that move as exp(i omega t), at dynamic pressure q.

    A is a cubic spline in the Mach number and in the reduced frequency k = omega `semichord` / V. Above the last
    k the air keeps the stiffness and the damping coefficient that it has there.
    """

    table: Array
    """Shape (Mach numbers, reduced frequencies, 2, n, n): the real and imaginary parts of A."""
    semichord: Array
    """m."""
    machs: tuple[float, ...] = eqx.field(static=True)
    """Rising. With only one, the loads are those of that Mach number at every speed."""
    reduced_frequencies: tuple[float, ...] = eqx.field(static=True)
    """Rising from 0."""

    def project(self, shapes: Array) -> "UnsteadyLoads":
        """The loads on new coordinates `z`, where the present ones are `shapes @ z`."""
        return dataclasses.replace(self, table=products.project(self.table, shapes))

    def at_mach(self, mach: ArrayLike) -> "UnsteadyLoads":
        """The loads of one Mach number, which then hold at every speed."""
        table = jnp.tensordot(spline_weights(self.machs, mach), self.table, 1)
        return dataclasses.replace(self, table=table[None], machs=(0.0,))

    def at(self, mach: ArrayLike, reduced_frequencies: Array) -> Array:
        """A at one Mach number and a vector of reduced frequencies: complex, of shape (frequencies, n, n)."""
        knots = self.reduced_frequencies
        weights = jax.vmap(lambda k: spline_weights(knots, k))(reduced_frequencies)
        parts = jnp.tensordot(weights, self.at_mach(mach).table[0], 1)
        beyond = jnp.maximum(reduced_frequencies / knots[-1], 1)
        return parts[:, 0] + 1j * beyond[:, None, None] * parts[:, 1]
