"""Hypervolume contributions: the volume below a reference point that each point of a front alone dominates.

`points` has shape (n, n_obj) and is finite, and only its `alive` rows count. They should not dominate each other: one
that is dominated or repeated gets 0, as it should, but one that dominates another may get too much.

Up to three objectives the volumes are exact. With more they are estimated along fixed rays. With 128 rays the
median error is about 5 % for four objectives, and from 5 to 50 % for seven, the most on a flat front.
"""

from collections.abc import Callable
from functools import reduce

import jax.numpy as jnp
import numpy as np
import scipy  # It loads `stats` at first use, which keeps that out of every import of diffaero.
from jax import Array, lax

Measure = Callable[[Array, Array], Array]
"""The exclusive volume of one row, given a mask of the other points."""

# Exclusive regions are long along the axes, so the rays' coordinates are raised to this power to lie nearer to them.
_RAY_EXPONENT = 1.5


def contributions(points: Array, alive: Array, reference: Array, rays: int = 128) -> Array:
    """The exclusive hypervolume of each row, and 0 for those that are not `alive`. `rays` is a power of two."""
    measure = _measure(points, reference, rays)
    index = jnp.arange(len(points))
    return jnp.where(alive, lax.map(lambda row: measure(row, alive & (index != row)), index), 0)


def drop_least_contributors(
    points: Array, alive: Array, reference: Array, count: Array, rays: int = 128, protected: Array | bool = False
) -> Array:
    """A mask of the `count` rows that are left after greedy removal of the least contributors not `protected`."""
    measure = _measure(points, reference, rays)
    index = jnp.arange(len(points))

    # A removal only raises the others' volumes. So stale ones are lower bounds, and only the least need be updated.
    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        left, bounds, excess = state
        row = jnp.argmin(bounds)
        is_row = index == row
        bounds = jnp.where(is_row, measure(row, left & ~is_row), bounds)
        removed = is_row & (jnp.argmin(bounds) == row)
        return left & ~removed, jnp.where(removed, jnp.inf, bounds), excess - removed.any()

    unmeasured = jnp.where(alive & jnp.logical_not(protected), 0.0, jnp.inf)
    return lax.while_loop(lambda state: state[2] > 0, step, (alive, unmeasured, alive.sum() - count))[0]


def _measure(points: Array, reference: Array, rays: int) -> Measure:
    columns = jnp.minimum(points, reference[None]).T
    if len(columns) < 3:
        return lambda row, others: jnp.prod(_bounding_box(columns, reference, row, others))
    if len(columns) == 3:
        return _by_slices(columns, reference)
    return _by_rays(columns, reference, rays)


def _bounding_box(columns: Array, reference: Array, row: Array, others: Array) -> Array:
    """The sides of the least box around a row's exclusive region. With two objectives the region fills it."""
    own = columns[:, row]
    worse = columns > own[:, None]
    blocks = others[None] & (worse.sum(axis=0)[None] == worse)
    return jnp.maximum(jnp.min(jnp.where(blocks, columns, reference[:, None]), axis=1) - own, 0)


def _by_slices(columns: Array, reference: Array) -> Measure:
    """Three objectives x, y and z, in linear time for each row once they are sorted.

    At every z, the region is a rectangle, bounded by the points that are no worse in x or in y, less a staircase of
    those that are no worse in z. Lengths are held as places in the sorted columns, the reference being the last.
    """
    last = columns.shape[1]
    orders = jnp.argsort(columns, axis=1)
    places = jnp.argsort(orders, axis=1)
    levels = jnp.column_stack([jnp.take_along_axis(columns, orders, axis=1), reference])
    # Four sweeps: each runs `along` one objective, over the points no worse in `among`, for the `least` of the third.
    along = np.array([2, 2, 0, 1])
    among = np.array([1, 0, 2, 2])
    least = np.array([0, 1, 1, 0])
    among_values = columns[among]
    least_places = places[least]
    swept = jnp.take_along_axis(among_values, orders[along], axis=1)
    found = jnp.take_along_axis(least_places, orders[along], axis=1)

    def measure(row: Array, others: Array) -> Array:
        own = columns[:, row]
        counted = others[orders[along]] & (swept <= own[among, None])
        width, height, y_of_stairs, x_of_stairs = lax.cummin(jnp.where(counted, found, last), axis=1)
        x, y, z = jnp.maximum(levels - own[:, None], 0)
        under_stairs = jnp.cumulative_sum(jnp.diff(x) * y[y_of_stairs], include_initial=True)
        knee = jnp.minimum(width, x_of_stairs.at[height].get(mode="clip"))
        return jnp.sum(jnp.diff(z) * (x[knee] * y[height] + (under_stairs[width] - under_stairs[knee])))

    return measure


def _by_rays(columns: Array, reference: Array, rays: int) -> Measure:
    """An integral in polar coordinates about the point (Shang, Ishibuchi and Ni 2020), stretched to fit its box.

    A ray that gets a fraction t of the way to the box's far faces stands for a cone of which t^n_obj is exclusive.
    """
    inside = scipy.stats.qmc.Sobol(len(columns), seed=0).random(rays)
    on_faces = inside.T / inside.max(axis=1)[None]
    inverse_rays = on_faces**-_RAY_EXPONENT
    weights = _RAY_EXPONENT ** (len(columns) - 1) * on_faces.prod(axis=0) ** (_RAY_EXPONENT - 1)

    def measure(row: Array, others: Array) -> Array:
        sides = _bounding_box(columns, reference, row, others)
        offsets = (columns - columns[:, row, None]) / jnp.where(sides > 0, sides, 1)[:, None]
        offsets = jnp.where(others[None], offsets, 1)
        hits = reduce(jnp.maximum, (a[:, None] * b[None] for a, b in zip(offsets, inverse_rays, strict=True)))
        return jnp.prod(sides) * jnp.mean(weights * jnp.min(hits, axis=0, initial=1) ** len(columns))

    return measure
