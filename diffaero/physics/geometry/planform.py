"""The outline of a half wing. Axes: x aft, y from root to tip, z up."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from diffaero.numerics.interpolation import lookup


class Planform(NamedTuple):
    """Streamwise sections from root to tip, joined by straight-edged segments. Twist is not part of it."""

    leading_edges: Array
    """Shape (sections, 3), m."""
    chords: Array
    """Shape (sections,), m."""

    @classmethod
    def trapezoid(
        cls,
        root_chord: ArrayLike,
        tip_chord: ArrayLike,
        semispan: ArrayLike,
        sweep: ArrayLike = 0.0,
        dihedral: ArrayLike = 0.0,
    ) -> "Planform":
        """One segment from the origin. `semispan` is along y, and `sweep` is that of the leading edge, in radians."""
        tip = semispan * jnp.stack([jnp.tan(sweep), 1.0, jnp.tan(dihedral)])
        return cls(jnp.stack([jnp.zeros(3), tip]), jnp.array([root_chord, tip_chord], float))

    def at(self, positions: ArrayLike) -> "Planform":
        """The sections at fractional indices: 0.5 is halfway from the root to the next section."""
        edges = jax.vmap(lambda axis: lookup(axis, positions), 1, 1)(self.leading_edges)
        return Planform(edges, lookup(self.chords, positions))

    def points(self, fraction: ArrayLike) -> Array:
        """The point at a fraction of each chord, or at one fraction for each: shape (sections, 3)."""
        return self.leading_edges.at[:, 0].add(fraction * self.chords)

    @property
    def area(self) -> Array:
        """Of the half wing seen from above, m²."""
        return jnp.trapezoid(self.chords, self.leading_edges[:, 1])

    @property
    def widths(self) -> Array:
        """The distance from each section to the next, seen from ahead: shape (sections - 1,), m."""
        return jnp.sqrt(jnp.sum(jnp.diff(self.leading_edges[:, 1:], axis=0) ** 2, axis=1))

    @property
    def normals(self) -> Array:
        """The upward unit normal of the segment from each section to the next: shape (sections - 1, 3)."""
        y, z = jnp.diff(self.leading_edges[:, 1:], axis=0).T / self.widths[None]
        return jnp.stack([jnp.zeros_like(y), -z, y], axis=1)

    @property
    def station_normals(self) -> Array:
        """The upward unit normal at each section, which bisects a kink: shape (sections, 3)."""
        either_side = jnp.pad(self.normals, ((1, 1), (0, 0)), mode="edge")
        total = either_side[:-1] + either_side[1:]
        return total * lax.rsqrt(jnp.sum(total**2, axis=1, keepdims=True))

    def locate(self, points: Array) -> tuple[Array, Array]:
        """The segment nearest to each of `points` (count, 3) seen from ahead, and how far along it, from 0 to 1."""
        edges = self.leading_edges[:, 1:]
        offsets = points[:, None, 1:] - edges[None, :-1]
        steps = jnp.diff(edges, axis=0)[None]
        along = jnp.sum(offsets * steps, axis=2) / jnp.sum(steps**2, axis=2)
        # Unlike `clip`, this keeps the whole derivative for a point that lies on a section.
        along = jnp.where(along < 0, 0, jnp.where(along > 1, 1, along))
        segments = jnp.argmin(lax.stop_gradient(jnp.sum((offsets - along[..., None] * steps) ** 2, axis=2)), axis=1)
        return segments, jnp.take_along_axis(along, segments[:, None], axis=1)[:, 0]
