"""The twist that a bending moment gives a box whose section changes along the span.

Where a box tapers, or its walls share the bending moment anew, the tensions change even under a constant moment. The
shear flow that feeds them twists an unsymmetric box, as sweep would. By virtual work, that twist is the work of the
tensions' change on the warping. So a web that only grows stiffer in shear moves the shear centre, and adds no sweep.
The theory is that of a membrane, to first order in the slopes of the walls.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array


class Warping(NamedTuple):
    """Of a section, at the points of its `Contour`. The two bending moments are the upward and the forward."""

    points: Array
    """Shape (points, 2): aft of the axis and above it, m."""
    shape: Array
    """Shape (points,): the displacement outboard for a unit rate of twist about the axis, but for a constant, m²."""
    tensions: Array
    """Shape (points, 2): the force on each point's part of the wall, for a unit of each bending moment, 1/m."""
    by_slope: Array
    """Shape (points, 2, 2): the torque that would twist as much as a unit of each bending moment (last axis) does,
    if the point moves aft or up at a unit slope along the span."""
    flexibility: Array
    """Shape (4, 4): the inverse of the section's stiffness."""


def tapered_stiffness(stiffness: Array, warping: Warping, lengths: Array) -> Array:
    """Shape (bays, 4, 4), from the sections' own. Every argument has a leading axis of two or more bays."""
    bays = np.arange(len(lengths))
    inner = np.maximum(bays - 1, 0)
    outer = np.minimum(bays + 1, bays[-1])
    middles = jnp.cumsum(lengths) - lengths / 2
    torques = jnp.einsum("bp,bpm->bm", warping.shape, warping.tensions[outer] - warping.tensions[inner])
    torques += jnp.einsum("bpi,bpim->bm", warping.points[outer] - warping.points[inner], warping.by_slope)
    torques /= (middles[outer] - middles[inner])[:, None]
    # A bay twists as a prism would with those torques added. This matrix takes them off again.
    to_loads = jnp.tile(np.eye(4), (len(bays), 1, 1)).at[:, 1, 2:].set(-torques)
    return to_loads @ stiffness @ to_loads.mT
