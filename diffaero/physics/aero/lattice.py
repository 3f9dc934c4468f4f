"""The panels of a lifting surface, and how a structure moves them. Axes: x aft, y from root to tip, z up."""

from enum import IntEnum
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffaero.numerics.interpolation import midpoints
from diffaero.physics.geometry.planform import Planform


class Mirror(IntEnum):
    """The image of a wing in the plane y = 0, as the sign of its loads."""

    SYMMETRIC = 1
    NONE = 0
    ANTISYMMETRIC = -1


class Lattice(eqx.Module):
    """Panels with streamwise sides, numbered from leading to trailing edge in each strip, root strip first.

    A panel's load acts at its quarter chord. Its control point, where the flow is tangent, is at three quarters.
    """

    corners: Array
    """Shape (strips + 1, panels in a strip + 1, 3), m."""
    mirror: Mirror = eqx.field(static=True, default=Mirror.SYMMETRIC)

    @classmethod
    def on(cls, planform: Planform, chordwise: int, spanwise: int = 1, mirror: Mirror = Mirror.SYMMETRIC) -> "Lattice":
        """Equal panels in `spanwise` equal strips on each segment. `Planform.at` gives uneven strips."""
        sections = planform.at(np.arange((len(planform.chords) - 1) * spanwise + 1) / spanwise)
        aft = sections.chords[:, None] * np.linspace(0, 1, chordwise + 1)[None]
        return cls(sections.leading_edges[:, None] + aft[..., None] * np.array([[[1.0, 0, 0]]]), mirror)

    @classmethod
    def rectangle(cls, chord: ArrayLike, semispan: ArrayLike, chordwise: int, spanwise: int) -> "Lattice":
        """Equal panels on a flat, unswept wing whose leading edge is at x = 0."""
        return cls.on(Planform.trapezoid(chord, chord, semispan), chordwise, spanwise)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of strips, and of panels in each."""
        return self.corners.shape[0] - 1, self.corners.shape[1] - 1

    def side_points(self, fraction: float) -> Array:
        """The points at this fraction of the panels' sides, shape (strips + 1, panels in a strip, 3)."""
        return self.corners[:, :-1] + fraction * jnp.diff(self.corners, axis=1)

    def points(self, fraction: float) -> Array:
        """The mid-span point at this fraction of each panel's chord, shape (panels, 3)."""
        return midpoints(self.side_points(fraction)).reshape(-1, 3)

    @property
    def chords(self) -> Array:
        """The mean chord of each panel, m."""
        return (self.points(1) - self.points(0))[:, 0]

    @property
    def widths(self) -> Array:
        """The width of each panel across the stream, m."""
        return jnp.sqrt(jnp.sum(self._across**2, axis=1))

    @property
    def areas(self) -> Array:
        """The area of each panel, m²."""
        return self.chords * self.widths

    @property
    def normals(self) -> Array:
        """Unit normals, shape (panels, 3): upward where the strips are numbered toward +y."""
        y, z = self._across.T / self.widths[None]
        return jnp.stack([jnp.zeros_like(y), -z, y], axis=1)

    @property
    def _across(self) -> Array:
        return jnp.diff(self.corners[:, :-1, 1:], axis=0).reshape(-1, 2)

    def integrate_aft(self, values: Array) -> Array:
        """The integral along x from the leading edge to the rear of each panel, for shape (panels, cases)."""
        strips = (self.chords[:, None] * values).reshape(*self.shape, -1)
        return jnp.cumsum(strips, axis=1).reshape(values.shape)

    def images(self) -> tuple[Array, Array]:
        """Factors on (x, y, z) that give the wing and any image, shape (1 or 2, 3), and the signs of their loads.

        An image acts on a point as the wing itself acts on the image of that point and of its normal.
        """
        count = 1 + abs(self.mirror)
        reflections = [[1.0, 1, 1], [1, -1, 1]]
        signs = [1.0, self.mirror]
        return jnp.array(reflections[:count]), jnp.array(signs[:count])


class Motion(NamedTuple):
    """The spline matrices, (panels, coordinates): how the panels move along their normals for a unit of each.

    The transpose of `at_load` takes the forces on the panels back to the coordinates.
    """

    at_load: Array
    """At the quarter chords."""
    at_control: Array
    """At the three-quarter chords."""
    slopes: Array
    """The derivative along x at the three-quarter chords: minus the incidence."""

    @classmethod
    def of_strips(cls, lattice: Lattice, axis: Array, heave: Array, pitch: Array) -> "Motion":
        """Streamwise strips that move as rigid bodies, as on a beam.

        Args:
            axis: x of a point of each strip at its mid-span, shape (strips,).
            heave: that point's displacement along the normal, shape (strips, coordinates).
            pitch: the strip's incidence, nose up in radians, likewise. On a swept beam, bending adds to it.
        """
        chordwise = lattice.shape[1]
        axis = jnp.repeat(axis, chordwise, axis=0)
        heave = jnp.repeat(heave, chordwise, axis=0)
        pitch = jnp.repeat(pitch, chordwise, axis=0)
        at_load = heave - (lattice.points(0.25)[:, 0] - axis)[:, None] * pitch
        at_control = heave - (lattice.points(0.75)[:, 0] - axis)[:, None] * pitch
        return cls(at_load, at_control, -pitch)

    def project(self, shapes: Array) -> "Motion":
        """The motion of new coordinates `z`, where the present ones are `shapes @ z`."""
        return Motion(self.at_load @ shapes, self.at_control @ shapes, self.slopes @ shapes)
