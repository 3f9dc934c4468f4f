"""The steady vortex lattice of a flat wing, mirrored at its root (Katz and Plotkin 2001, chapter 12)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffaero.numerics.dense import inverse


class Lattice(NamedTuple):
    """Boxes on the half wing y > 0, numbered from leading to trailing edge in each strip, root strip first."""

    corners: Array
    """Shape (strips + 1, boxes in a strip + 1, 2): x aft and y outboard, m."""

    @classmethod
    def rectangle(cls, chord: ArrayLike, semispan: ArrayLike, chordwise: int, spanwise: int) -> "Lattice":
        """Equal boxes on an unswept wing whose leading edge is at x = 0."""
        x, y = jnp.meshgrid(jnp.linspace(0, chord, chordwise + 1), jnp.linspace(0, semispan, spanwise + 1))
        return cls(jnp.stack([x, y], axis=-1))

    def _side_points(self, fraction: float) -> tuple[Array, Array]:
        points = self.corners[:, :-1] + fraction * jnp.diff(self.corners, axis=1)
        return points[:-1].reshape(-1, 2), points[1:].reshape(-1, 2)

    def points(self, fraction: float) -> Array:
        """The mid-span point at this fraction of each box's chord, shape (boxes, 2)."""
        inboard, outboard = self._side_points(fraction)
        return (inboard + outboard) / 2

    @property
    def chords(self) -> Array:
        """The mean chord of each box, m."""
        return (self.points(1) - self.points(0))[:, 0]

    @property
    def areas(self) -> Array:
        """The area of each box, m²."""
        inboard, outboard = self._side_points(0)
        return self.chords * (outboard - inboard)[:, 1]

    def integrate_aft(self, values: Array) -> Array:
        """The integral along x from the leading edge to the rear of each box, for shape (boxes, cases)."""
        strips = (self.chords[:, None] * values).reshape(len(self.corners) - 1, -1, values.shape[1])
        return jnp.cumsum(strips, axis=1).reshape(values.shape)

    def pressures(self, mach: ArrayLike, incidences: Array) -> Array:
        """Pressure jump coefficients, positive up, for columns of incidence in radians: shape (boxes, cases).

        Incidence is taken at each box's three-quarter chord, and the load acts at its quarter chord.
        Compressibility follows Prandtl and Glauert, so `mach` must be below 1.
        """
        stretch = jnp.stack([1 / jnp.sqrt(1 - jnp.square(mach)), 1.0])[None]
        inboard, outboard = (side * stretch for side in self._side_points(0.25))
        targets = self.points(0.75) * stretch
        mirror = np.array([[1.0, -1]])
        downwash = _horseshoes(targets, inboard, outboard)
        downwash += _horseshoes(targets, outboard * mirror, inboard * mirror)
        return 2 * inverse(downwash) @ incidences / self.chords[:, None]


def _horseshoes(targets: Array, left: Array, right: Array) -> Array:
    """The downwash at each target from each unit horseshoe vortex in its plane, shape (targets, vortices)."""
    x1, y1 = jnp.moveaxis(targets[:, None] - left[None], -1, 0)
    x2, y2 = jnp.moveaxis(targets[:, None] - right[None], -1, 0)
    # Not `jnp.hypot`: compiled, its derivative came out wrong here (JAX 0.10).
    r1, r2 = jnp.sqrt(x1**2 + y1**2), jnp.sqrt(x2**2 + y2**2)
    # This form of Biot and Savart's law stays regular on the extension of the bound vortex.
    bound = (x2 * y1 - x1 * y2) * (r1 + r2) / (r1 * r2 * (r1 * r2 + x1 * x2 + y1 * y2))
    return (bound + (1 + x1 / r1) / y1 - (1 + x2 / r2) / y2) / (4 * jnp.pi)
