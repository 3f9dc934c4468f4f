"""The coordinates of a flutter analysis: the lowest natural modes, and residual vectors for what they leave out.

On a slender wing the lowest modes all bend, up and down or in its plane, and flutter needs torsion too. A residual
vector is the static response to a load, less its part in the modes (Dickens, Nakagawa and Wittbrodt 1997). Here the
loads are lifts and pitching moments spread smoothly along the span, so the basis holds what the air can excite,
however high its frequency. No mode is picked by its shape, so the basis has derivatives by the design.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.numerics.modes import Modes, with_residual_vectors
from diffaero.physics.aero.lattice import Lattice, Motion
from diffaero.physics.structures.structure import Structure


class Basis(NamedTuple):
    """How many vectors of each kind."""

    modes: int
    load_shapes: int = 0
    """Along the span. Each gives two residual vectors: one for lift, and one for pitching moment."""

    def enlarged(self) -> "Basis":
        """One to check this by. On 180 random wings, the least such gave critical speeds within 0.8 % of 40 modes."""
        return Basis(modes=max(10, self.modes + 4), load_shapes=3)

    def vectors(self, structure: Structure, modes: Modes, loads: Array) -> Modes:
        """From at least `self.modes` natural modes, and the `air_loads` as forces on the structure."""
        kept = Modes(modes.frequencies[: self.modes], modes.shapes[:, : self.modes], modes.residuals[: self.modes])
        if not self.load_shapes:
            return kept
        return with_residual_vectors(structure.displacements, structure.inertia, kept, loads)


DEFAULT_BASIS = Basis(modes=6, load_shapes=2)
"""docs/wing-file.md compares it with 40 natural modes."""


def air_loads(lattice: Lattice, motion: Motion, count: int) -> Array:
    """Shape (coordinates of `motion`, 2 count): lifts, and then pitching moments, that rise as powers of the span."""
    spans = lattice.points(0.25)[:, 1]
    fractions = spans / spans[-1]
    # Chebyshev's polynomials span the same loads as the powers do, and are further from parallel.
    polynomials = [jnp.ones_like(fractions), 2 * fractions - 1]
    while len(polynomials) < count:
        polynomials.append(2 * polynomials[1] * polynomials[-1] - polynomials[-2])
    weights = (lattice.areas * fractions)[:, None] * jnp.stack(polynomials, axis=1)[:, :count]
    return jnp.hstack([motion.at_load.T @ weights, motion.slopes.T @ weights])


def held_twist(structure: Structure, modes: Modes) -> Array:
    """The fraction that the modes hold of the static work of a pitching moment, spread evenly over the stations."""

    def total_twist(displacements: Array) -> Array:
        return structure.twist(displacements).sum()

    moment = jax.grad(total_twist)(jnp.zeros((structure.size, 1)))
    in_modes = jnp.sum(((moment.T @ modes.shapes)[0] / modes.frequencies) ** 2)
    return in_modes / total_twist(structure.displacements(moment))
