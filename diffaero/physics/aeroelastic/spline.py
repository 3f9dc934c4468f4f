"""The infinite-plate spline of Harder and Desmarais (1972)."""

import jax.numpy as jnp
from jax import Array

from diffaero.numerics.dense import inverse
from diffaero.physics.aero.lattice import Lattice, Motion


def spline_motion(lattice: Lattice, nodes: Array) -> Motion:
    """The motion of a lattice for displacements along its normal at `nodes`, whose x and y have shape (count, 2)."""
    heights, slopes = plate_spline(nodes, jnp.concatenate([lattice.points(0.25), lattice.points(0.75)])[:, :2])
    at_load, at_control = jnp.split(heights, 2)
    return Motion(at_load, at_control, slopes[len(at_load) :])


def plate_spline(nodes: Array, targets: Array) -> tuple[Array, Array]:
    """Matrices from heights at `nodes` to heights and slopes along x at `targets`.

    Points have shape (count, 2), and both matrices (targets, nodes). The nodes must be distinct and not all
    on one line. Planes are reproduced exactly, so the transposes conserve force and moment.
    """
    count = len(nodes)
    among_nodes, _ = _basis(nodes, nodes)
    equilibrium = jnp.pad(among_nodes[:, count:].T, ((0, 0), (0, 3)))
    weights = inverse(jnp.concatenate([among_nodes, equilibrium]))[:, :count]
    heights, slopes = _basis(nodes, targets)
    return heights @ weights, slopes @ weights


def _basis(nodes: Array, points: Array) -> tuple[Array, Array]:
    """r² ln r² about each node, then 1, x and y; and their slopes along x."""
    offsets = points[:, None] - nodes[None]
    squares = jnp.sum(offsets**2, axis=2)
    logarithms = jnp.log(jnp.where(squares > 0, squares, 1))
    one = jnp.ones((len(points), 1))
    zero = jnp.zeros((len(points), 1))
    heights = jnp.concatenate([squares * logarithms, one, points], axis=1)
    slopes = jnp.concatenate([2 * offsets[:, :, 0] * (logarithms + 1), zero, one, zero], axis=1)
    return heights, slopes
