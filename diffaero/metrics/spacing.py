"""Normalising objectives, and thinning a Pareto front inside compiled code by nearest-neighbour truncation."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.numerics.xla.ordering import argmin, order_by

# Sorting compiles more slowly than comparing all pairs, and only pays for many points of few columns.
_MIN_POINTS_SORTED = 2000
MAX_COLUMNS_SORTED = 5
_OFFSETS_AT_ONCE = 8
# Dropping a point changes the nearest neighbour of a few others, so up to about this many are checked for each.
_CHECKED_PER_DROP = 4


def extent(values: Array, counted: Array) -> tuple[Array, Array]:
    """The lowest value and the range of each column over the `counted` rows.

    The range is always fit to divide by: for a constant column it is that constant's size, or else 1.
    """
    low = jnp.where(counted.any(), jnp.min(jnp.where(counted[:, None], values, jnp.inf), axis=0), 0)
    span = jnp.max(jnp.where(counted[:, None], values - low[None], 0), axis=0)
    return low, jnp.where(span > 1e-12 * jnp.abs(low), span, jnp.where(low != 0, jnp.abs(low), 1))


def normalized(values: Array, counted: Array) -> Array:
    """The `counted` rows scaled to the unit box, and zeros for the others."""
    low, span = extent(values, counted)
    return jnp.where(counted[:, None], (values - low[None]) / span[None], 0)


def best_in_each(f: Array, counted: Array) -> Array:
    """A mask of the `counted` row that is lowest in each objective."""
    return jnp.zeros(len(f), bool).at[jnp.argmin(jnp.where(counted[:, None], f, jnp.inf), axis=0)].set(True)


@jax.jit
def thin(f: Array, alive: Array, count: Array | int) -> Array:
    """A mask of at most `count` of the `alive` rows of `f`, well spread in normalised objectives.

    The best in each objective go last.
    """
    is_best = best_in_each(f, alive)
    return drop_closest(normalized(f, alive), alive, count, jnp.where(is_best, 2.0 * f.shape[1], 0))


def thin_by_shifted_distance(f: Array, alive: Array, count: Array | int) -> Array:
    """As `thin`, by shift-based density estimation. With many objectives even spacing keeps poor but isolated designs.

    The best in each objective may lie far out in the others, so they are left out of the normalisation.
    """
    is_best = best_in_each(f, alive)
    low, span = extent(f, jnp.where((alive & ~is_best).sum() > 1, alive & ~is_best, alive))
    points = jnp.where(alive[:, None], (f - low[None]) / span[None], 0)
    return drop_by_shifted_distance(points, alive, count, jnp.where(is_best, 1e300, 0))


def drop_by_shifted_distance(points: Array, alive: Array, count: Array | int, bonus: Array | float = 0.0) -> Array:
    """A mask of at most `count` of the `alive` points, by shift-based density estimation (Li, Yang and Liu 2014).

    The shifted distance from a point to another counts only the objectives in which the other is worse. The point with
    the least such distance is dropped, until enough are gone. A `bonus` is added to a point's squared distance.
    """
    index = jnp.arange(len(points))
    # A difference of two infinities would never pass the test for dropping.
    points = jnp.clip(jnp.nan_to_num(points), -1e100, 1e100)

    def shifted_distances(row: Array, sign: int, counted: Array) -> Array:
        """Squared, from this point to each; or with a sign of -1, from each to this one."""
        squares = sum(jnp.maximum(sign * (column - column[row]), 0) ** 2 for column in points.T)
        return jnp.where(counted & (index != row), squares, jnp.inf)

    # As in `drop_closest`, a stale lower bound is updated only when it is the least.
    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        alive, bounds = state
        first = argmin(jnp.where(alive, bounds + bonus, jnp.inf))
        distance = shifted_distances(first, 1, alive).min()
        is_current = distance <= bounds[first] * (1 + 1e-12)
        return alive & ~(is_current & (index == first)), bounds.at[first].set(distance)

    def thinned(alive: Array) -> Array:
        def include(row: Array, bounds: Array) -> Array:
            return jnp.minimum(bounds, shifted_distances(row, -1, alive[row]))

        bounds = lax.fori_loop(0, len(points), include, jnp.full(len(points), jnp.inf, float))
        return lax.while_loop(lambda state: state[0].sum() > count, step, (alive, bounds))[0]

    return lax.cond(alive.sum() > count, thinned, lambda alive: alive, alive)


def drop_closest(points: Array, alive: Array, count: Array | int, bonus: Array | None = None) -> Array:
    """A mask of at most `count` of the `alive` points: the truncation of Gao and Wang (2010).

    Of the closest pair it drops the one whose next neighbour is nearer, until enough are gone. A point with a
    `bonus` seems further from the others by that much in squared distance, and is not dropped for another's sake.
    """
    index = jnp.arange(len(points))
    if bonus is None:
        bonus = jnp.zeros(len(points))

    def distances(row: Array, alive: Array) -> Array:
        squares = sum((column - column[row]) ** 2 for column in points.T)
        return jnp.where(alive & (index != row), squares, jnp.inf)

    # `nearest` holds lower bounds, as removals only move neighbours away. A stale one is updated when it is the least.
    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        alive, nearest = state
        first = argmin(jnp.where(alive, nearest + bonus, jnp.inf))
        from_first = distances(first, alive)
        second = argmin(from_first)
        is_current = from_first[second] <= nearest[first] * (1 + 1e-12)
        second_to_others = jnp.where(index == first, jnp.inf, distances(second, alive))
        first_to_others = jnp.where(index == second, jnp.inf, from_first)
        drops_second = _is_more_crowded(second_to_others, first_to_others) & (bonus[second] == 0)
        dropped = jnp.where(drops_second, second, first)
        return alive & ~(is_current & (index == dropped)), nearest.at[first].set(from_first[second])

    def thinned(alive: Array) -> Array:
        def include(row: Array, nearest: Array) -> Array:
            return jnp.minimum(nearest, distances(row, alive[row]))

        if len(points) >= _MIN_POINTS_SORTED and points.shape[1] <= MAX_COLUMNS_SORTED:
            nearest = _nearest_bounds(points, alive, _CHECKED_PER_DROP * (alive.sum() - count) + points.shape[1])
        else:
            nearest = lax.fori_loop(0, len(points), include, jnp.full(len(points), jnp.inf, float), unroll=2)
        return lax.while_loop(lambda state: state[0].sum() > count, step, (alive, nearest))[0]

    return lax.cond(alive.sum() > count, thinned, lambda alive: alive, alive)


def _nearest_bounds(points: Array, alive: Array, n_exact: Array) -> Array:
    """Lower bounds on each `alive` point's squared distance to the nearest other. The lowest `n_exact` are exact.

    In the order of the first column, each is compared with those ever further before and behind it. None of the rest is
    nearer than their gap in that column, so on a front of few objectives most pairs are never compared.
    """
    size = len(points)
    order = order_by(jnp.where(alive, points[:, 0], jnp.inf))
    columns = jnp.where(alive[:, None], points, jnp.inf)[order].T
    padded = jnp.pad(columns, ((0, 0), (size, size)), constant_values=jnp.inf)
    # The order is blind to the last figures.
    slack = 1e-9 * jnp.max(jnp.abs(points[:, 0]), where=alive, initial=0)

    def differences(offset: Array) -> list[Array]:
        return [lax.dynamic_slice_in_dim(padded, size + side * offset, size, axis=1) - columns for side in (1, -1)]

    def compare(offset: Array, nearest: Array) -> Array:
        ahead, behind = differences(offset)
        return jnp.fmin(nearest, jnp.fmin(sum(column**2 for column in ahead), sum(column**2 for column in behind)))

    def widen(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        offset, nearest, _ = state
        nearest = lax.fori_loop(0, _OFFSETS_AT_ONCE, lambda more, nearest: compare(offset + more, nearest), nearest)
        ahead, behind = differences(offset + _OFFSETS_AT_ONCE)
        gaps = jnp.maximum(jnp.minimum(ahead[0], jnp.abs(behind[0])) - slack, 0) ** 2
        return offset + _OFFSETS_AT_ONCE, nearest, jnp.where(alive[order], gaps, jnp.inf)

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        offset, nearest, gaps = state
        return (offset < size) & (jnp.sum(nearest <= gaps.min()) < n_exact)

    start = (jnp.array(1), jnp.full(size, jnp.inf, float), jnp.zeros(size))
    _, nearest, gaps = lax.while_loop(unfinished, widen, start)
    return jnp.zeros(size).at[order].set(jnp.minimum(nearest, gaps))


def _is_more_crowded(own: Array, other: Array) -> Array:
    """Whether one point's distances, once sorted, are lexicographically below another's."""

    def tied(lists: tuple[Array, Array]) -> Array:
        own, other = lists
        return (own.min() == other.min()) & (own.min() < jnp.inf)

    def skip_nearest(lists: tuple[Array, Array]) -> tuple[Array, Array]:
        own, other = lists
        # Two duplicates of a point would tie all the way, and thinning many such would take cubic time.
        differ = jnp.any(own != other)
        own = jnp.where(differ, own.at[jnp.argmin(own)].set(jnp.inf), jnp.inf)
        other = jnp.where(differ, other.at[jnp.argmin(other)].set(jnp.inf), jnp.inf)
        return own, other

    own, other = lax.while_loop(tied, skip_nearest, (own, other))
    return own.min() < other.min()
