"""The hypervolume-sorted adaptive grid, HAGA (Rostami and Neri 2016).

A grid halves each objective's range over a front. The fullest cells give up members, and within a cell those go that
add least hypervolume to that cell alone. The volumes are exact up to three objectives, and estimates above.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffaero.metrics.dominance import ranks
from diffaero.metrics.spacing import best_in_each, extent, normalized
from diffaero.numerics.xla.ordering import order_by, ranks_in_group, value_ranks
from diffaero.optimizers.operators.contributions import drop_least_contributors
from diffaero.optimizers.operators.duplicates import fingerprints
from diffaero.optimizers.operators.niching import last_rank

# The grid's far side, with the front scaled to the unit box.
_EDGE = 1.1
# Most cells hold a handful, but one may hold all. Each is thinned in the least of a few sizes of array that fits it.
_MIN_WIDTH = 8
_WIDTH_GROWTH = 5


def best_by_grid(key: Array, f: Array, counted: Array, reference: Array, count: int) -> Array:
    """A mask of `count` of the `counted` rows of `f`: whole fronts while they fit, then the grid's choice of the next.

    No counted row may be beyond the `reference`. Where that is infinite, the far side of the grid stands for it.
    """
    if len(f) <= count:
        return counted

    def choose() -> Array:
        rank = ranks(f, jnp.where(counted, 0, jnp.inf), count)
        last = last_rank(rank, count)
        return (rank < last) | _truncate(key, f, rank == last, reference, count - jnp.sum(rank < last))

    return lax.cond(counted.sum() > count, choose, lambda: counted)


def _truncate(key: Array, f: Array, front: Array, reference: Array, vacancies: Array) -> Array:
    """A mask of the members of the `front` that stay, one for each of the `vacancies`."""
    size = len(f)
    points = normalized(f, front)
    low, span = extent(f, front)
    reference = (reference - low) / span
    # A reference that every member just reaches would leave none of them any volume.
    reference = jnp.where(jnp.isfinite(reference) & (reference > 0), reference, _EDGE)
    protected = best_in_each(f, front)
    protected &= protected.sum() <= vacancies

    # A cell's number is where its members begin in `order`. The last of equals comes first there, and so goes first.
    cells = value_ranks(fingerprints(jnp.where(front[:, None], points >= 0.5, -1.0)))
    order = size - 1 - order_by(cells[::-1])
    over_quota = _over_quota(key, cells, front, protected, vacancies)
    occupancy = _count_per_cell(cells, front)
    surplus = _count_per_cell(cells, over_quota)
    points = points / reference[None]
    corner = jnp.ones_like(reference)
    widths = [min(_MIN_WIDTH, size)]
    while widths[-1] < size:
        widths.append(min(_WIDTH_GROWTH * widths[-1], size))

    def dropped_from(width: int, cell: Array) -> Array:
        rows = order.at[cell + jnp.arange(width)].get(mode="clip")
        members = jnp.arange(width) < occupancy[cell]
        kept = drop_least_contributors(
            points[rows], members, corner, occupancy[cell] - surplus[cell], protected=protected[rows]
        )
        return jnp.pad(jnp.where(members & ~kept, rows, size), (0, size - width), constant_values=size)

    by_width = [partial(dropped_from, width) for width in widths]
    by_surplus = order_by(-surplus)

    def thin_next(turn: Array, kept: Array) -> Array:
        cell = by_surplus[turn]
        rows = lax.switch(jnp.sum(occupancy[cell] > np.array(widths)), by_width, cell)
        return kept.at[rows].set(False, mode="drop")

    return lax.fori_loop(0, jnp.count_nonzero(surplus), thin_next, front)


def _over_quota(key: Array, cells: Array, front: Array, protected: Array, vacancies: Array) -> Array:
    """A mask with as many members of each cell as it must give up.

    To take members from the fullest cells is to fill the `vacancies` from the cells in turn, after the `protected`.
    """
    rounds = jnp.where(protected, -1, jnp.where(front, ranks_in_group(cells, jnp.where(protected, 0, 1)), len(cells)))
    order = order_by(rounds + jax.random.uniform(key, cells.shape))
    return front & jnp.zeros_like(front).at[order].set(jnp.arange(len(cells)) >= vacancies)


def _count_per_cell(cells: Array, rows: Array) -> Array:
    return jnp.zeros_like(cells).at[cells].add(rows)
