"""The extent of a set of points, and how to thin it evenly."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.numerics.xla.ordering import least, order_by

# Sorting compiles more slowly than comparing all pairs, and only pays for many points of few columns.
_FEWEST_SORTED, MOST_COLUMNS_SORTED = 2000, 5
_OFFSETS_AT_ONCE = 8
# Dropping a point changes the nearest neighbour of a few others, so up to about this many come up for each.
_LOOKED_AT = 4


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


def thin_by_loss(f: Array, alive: Array, count: Array | int) -> Array:
    """As `thin`, but by what the front would lose. With many objectives even spacing keeps poor designs for being odd.

    The best in each objective may lie far out in the others, so they have no say in the scales.
    """
    is_best = best_in_each(f, alive)
    low, span = extent(f, jnp.where((alive & ~is_best).sum() > 1, alive & ~is_best, alive))
    points = jnp.where(alive[:, None], (f - low[None]) / span[None], 0)
    return drop_least_missed(points, alive, count, jnp.where(is_best, 1e300, 0))


def drop_least_missed(points: Array, alive: Array, count: Array | int, handicap: Array | float = 0.0) -> Array:
    """A mask of at most `count` of the `alive` points, by the shifted distance of Li, Yang and Liu (2014).

    It drops the point for which another can best stand in, counting only the objectives in which that one is worse,
    until enough are gone. A `handicap` is added to a point's squared distance.
    """
    # A difference of two infinities would never pass the test for dropping.
    index, points = jnp.arange(len(points)), jnp.clip(jnp.nan_to_num(points), -1e100, 1e100)

    def losses(row: Array, sign: int, counted: Array) -> Array:
        """If each point stood in for this one; or with a sign of -1, if this one stood in for each."""
        squares = sum(jnp.maximum(sign * (column - column[row]), 0) ** 2 for column in points.T)
        return jnp.where(counted & (index != row), squares, jnp.inf)

    # As in `drop_closest`, a stale lower bound is renewed when it comes up.
    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        alive, bounds = state
        first = least(jnp.where(alive, bounds + handicap, jnp.inf))
        loss = losses(first, 1, alive).min()
        return alive & ~((loss <= bounds[first] * (1 + 1e-12)) & (index == first)), bounds.at[first].set(loss)

    def thinned(alive: Array) -> Array:
        def lower(row: Array, bounds: Array) -> Array:
            return jnp.minimum(bounds, losses(row, -1, alive[row]))

        bounds = lax.fori_loop(0, len(points), lower, jnp.full(len(points), jnp.inf, float))
        return lax.while_loop(lambda state: state[0].sum() > count, step, (alive, bounds))[0]

    return lax.cond(alive.sum() > count, thinned, lambda alive: alive, alive)


def drop_closest(points: Array, alive: Array, count: Array | int, handicap: Array | None = None) -> Array:
    """A mask of at most `count` of the `alive` points: the truncation of Gao and Wang (2010).

    Of the closest pair it drops the one whose next neighbour is nearer, until enough are gone. A point with a
    `handicap` seems further from the others by that much in squared distance, and is not dropped for another's sake.
    """
    index, handicap = jnp.arange(len(points)), jnp.zeros(len(points)) if handicap is None else handicap

    def distances(row: Array, alive: Array) -> Array:
        squares = sum((column - column[row]) ** 2 for column in points.T)
        return jnp.where(alive & (index != row), squares, jnp.inf)

    # `nearest` holds lower bounds, as removals only move neighbours away. A stale one is renewed when it comes up.
    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        alive, nearest = state
        first = least(jnp.where(alive, nearest + handicap, jnp.inf))
        from_first = distances(first, alive)
        second = least(from_first)
        current = from_first[second] <= nearest[first] * (1 + 1e-12)
        rooms = (
            jnp.where(index == first, jnp.inf, distances(second, alive)),
            jnp.where(index == second, jnp.inf, from_first),
        )
        dropped = jnp.where(_is_more_crowded(*rooms) & (handicap[second] == 0), second, first)
        return alive & ~(current & (index == dropped)), nearest.at[first].set(from_first[second])

    def thinned(alive: Array) -> Array:
        def approach(row: Array, nearest: Array) -> Array:
            return jnp.minimum(nearest, distances(row, alive[row]))

        if len(points) >= _FEWEST_SORTED and points.shape[1] <= MOST_COLUMNS_SORTED:
            nearest = _nearest_bounds(points, alive, _LOOKED_AT * (alive.sum() - count) + points.shape[1])
        else:
            nearest = lax.fori_loop(0, len(points), approach, jnp.full(len(points), jnp.inf, float), unroll=2)
        return lax.while_loop(lambda state: state[0].sum() > count, step, (alive, nearest))[0]

    return lax.cond(alive.sum() > count, thinned, lambda alive: alive, alive)


def _nearest_bounds(points: Array, alive: Array, n_exact: Array) -> Array:
    """Lower bounds on each `alive` point's squared distance to the nearest other. The lowest `n_exact` are exact.

    In the order of the first column, each meets those ever further before and behind it. None that it has yet to meet
    is nearer than their gap in that column, so on a front of few objectives most pairs are never compared.
    """
    size, order = len(points), order_by(jnp.where(alive, points[:, 0], jnp.inf))
    own = jnp.where(alive[:, None], points, jnp.inf)[order].T
    padded = jnp.pad(own, ((0, 0), (size, size)), constant_values=jnp.inf)
    # The order is blind to the last figures.
    slack = 1e-9 * jnp.max(jnp.abs(points[:, 0]), where=alive, initial=0)

    def differences(offset: Array) -> list[Array]:
        return [lax.dynamic_slice_in_dim(padded, size + side * offset, size, axis=1) - own for side in (1, -1)]

    def meet(offset: Array, nearest: Array) -> Array:
        return jnp.fmin(nearest, jnp.fmin(*(sum(column**2 for column in side) for side in differences(offset))))

    def widen(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        offset, nearest, _ = state
        nearest = lax.fori_loop(0, _OFFSETS_AT_ONCE, lambda more, nearest: meet(offset + more, nearest), nearest)
        ahead, behind = differences(offset + _OFFSETS_AT_ONCE)
        gaps = jnp.maximum(jnp.minimum(ahead[0], jnp.abs(behind[0])) - slack, 0) ** 2
        return offset + _OFFSETS_AT_ONCE, nearest, jnp.where(alive[order], gaps, jnp.inf)

    def unsure(state: tuple[Array, Array, Array]) -> Array:
        offset, nearest, gaps = state
        return (offset < size) & (jnp.sum(nearest <= gaps.min()) < n_exact)

    _, nearest, gaps = lax.while_loop(unsure, widen, (jnp.array(1), jnp.full(size, jnp.inf, float), jnp.zeros(size)))
    return jnp.zeros(size).at[order].set(jnp.minimum(nearest, gaps))


def _is_more_crowded(own: Array, other: Array) -> Array:
    """Whether the rising list of one point's distances is below another's where they first differ."""

    def tied(lists: tuple[Array, Array]) -> Array:
        return (lists[0].min() == lists[1].min()) & (lists[0].min() < jnp.inf)

    def pass_over(lists: tuple[Array, Array]) -> tuple[Array, Array]:
        # Two copies of a point would tie all the way, and thinning many such would take cubic time.
        differ = jnp.any(lists[0] != lists[1])
        own, other = (jnp.where(differ, each.at[jnp.argmin(each)].set(jnp.inf), jnp.inf) for each in lists)
        return own, other

    own, other = lax.while_loop(tied, pass_over, (own, other))
    return own.min() < other.min()
