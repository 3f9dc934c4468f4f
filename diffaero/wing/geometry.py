"""The outline of a wing, and where its strips, ribs and elements lie along it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.numerics.interpolation import b_spline_weights, lookup, midpoints
from diffaero.physics.aero.lattice import Lattice
from diffaero.physics.geometry.planform import Planform
from diffaero.wing import schema
from diffaero.wing.parameters import PlainDesign, Scalar, Vector


class Stations(NamedTuple):
    """Places from root to tip, which include the ends of every section. They move with their sections."""

    positions: np.ndarray
    """For `Planform.at`."""
    fractions: np.ndarray
    """Of the semispan."""

    @classmethod
    def even(cls, ends: Sequence[float] | np.ndarray, count: int) -> "Stations":
        """The ends of `count` intervals, as equal as sections with these `section_ends` allow."""
        counts = np.ones(len(ends) - 1, int)
        for _ in range(count - len(counts)):
            counts[np.argmax(np.diff(ends) / (counts + 0.5))] += 1
        positions = np.cumsum([0, *np.repeat(1 / counts, counts)]).round(12)
        return cls(positions, np.interp(positions, np.arange(len(ends)), ends))

    @classmethod
    def of_strips(cls, middle: PlainDesign) -> "Stations":
        """The sides of the lattice's strips."""
        return cls.even(section_ends(middle), middle.mesh.strips)

    @property
    def middles(self) -> np.ndarray:
        """The fraction of the semispan at the middle of each interval."""
        return midpoints(self.fractions)


def along(points: Any, fractions: np.ndarray) -> Any:
    """The clamped B-spline with these control points, cubic if there are enough, at fractions of its length."""
    return b_spline_weights(len(points), fractions) @ points


def section_ends(design: PlainDesign) -> np.ndarray:
    """The fraction of the semispan at the root and at the outer end of each section."""
    ends = np.cumsum([0, *(section.span for section in design.planform.sections)])
    return ends / ends[-1]


def end_chords(planform: schema.Planform[float, np.ndarray]) -> np.ndarray:
    """The chord at the root and at the outer end of each section, m."""
    return planform.root_chord * np.cumprod([1, *(section.taper for section in planform.sections)])


def outline(planform: schema.Planform[Scalar, Vector]) -> Planform:
    """The planform, with its root's leading edge at the origin."""
    spans, tapers, sweeps, dihedrals = jnp.array([[s.span, s.taper, s.sweep, s.dihedral] for s in planform.sections]).T
    chords = planform.root_chord * jnp.cumprod(jnp.append(1.0, tapers))
    aft = spans * jnp.tan(jnp.radians(sweeps)) - jnp.diff(chords) / 4
    steps = jnp.stack([aft, spans, spans * jnp.tan(jnp.radians(dihedrals))], axis=1)
    return Planform(jnp.cumulative_sum(steps, axis=0, include_initial=True), chords)


def sweep_cosines(planform: Planform, chord_fraction: Any) -> Array:
    """The cosine of the sweep of the line at a fraction of the chord, from each section to the next."""
    return planform.widths / jnp.sqrt(planform.widths**2 + jnp.diff(planform.points(chord_fraction)[:, 0]) ** 2)


def built_in_twist(planform: schema.Planform[Scalar, Vector], stations: Stations) -> Array:
    """The twist of the unloaded wing at each station, nose up in degrees."""
    at_ends = jnp.cumsum(jnp.array([0, *(section.twist for section in planform.sections)], float))
    return lookup(at_ends, stations.positions) + along(planform.twist, stations.fractions)


def built_in_incidences(planform: schema.Planform[Scalar, Vector], strips: Stations, lattice: Lattice) -> Array:
    """The incidence of each box from twist and a parabolic camber line, in radians."""
    chords = lattice.corners[:, -1, 0] - lattice.corners[:, 0, 0]
    count = lattice.shape[1]
    # A strip has straight edges, so the longer of its two ends counts for more.
    twists = midpoints(chords * jnp.radians(built_in_twist(planform, strips))) / midpoints(chords)
    slopes = 4 - 8 * (jnp.arange(count) + 0.75) / count
    return (twists[:, None] - jnp.outer(along(planform.camber, strips.middles), slopes)).ravel()
