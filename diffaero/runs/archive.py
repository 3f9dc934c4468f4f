"""The bounded archive of the best designs that a run has seen, and subsets of it."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffaero.metrics.dominance import no_worse, non_dominated_by_pairs
from diffaero.metrics.spacing import MAX_COLUMNS_SORTED, best_in_each, normalized, thin, thin_by_shifted_distance
from diffaero.metrics.subsets import grid_prefilter, igd_plus_subset
from diffaero.numerics.xla.ordering import order_by
from diffaero.optimizers.goals import shortfall
from diffaero.optimizers.interface import Population

# With many objectives nearly every new design is non-dominated. Making room for many at once spares most thinnings.
_ROWS_PER_FREED_ROW = 4
_MAX_THINNED_SINGLY = 2000
# Thinning takes quadratic time, so a subset of many designs is chosen from a sample that is still fine enough.
_MIN_PREFILTERED = 1000
_PREFILTERED_PER_CHOSEN = 10


def admit(
    archive: Population, new: Population, goals: Array | None = None, favour_converged: bool = False
) -> Population:
    """The archive after it has seen the `ok` rows of `new`.

    It holds the non-dominated designs among those of least violation, and of designs with equal objectives
    the oldest. When they outnumber its rows, any that miss the `goals` go first. The rest are thinned evenly,
    or to `favour_converged` designs, by shift-based density estimation.
    """
    size = len(archive.ok)
    if not size:
        return archive
    pool = archive.join(new)
    violations = pool.violations
    eligible = pool.ok & (violations == violations.min())
    staying = eligible[:size]
    entering = eligible[size:]

    entering = non_dominated_by_pairs(new.f, entering) & ~_any_of(staying, no_worse(archive.f, new.f))
    staying &= ~_any_of(entering, no_worse(new.f, archive.f))

    alive = jnp.concatenate([staying, entering])
    if goals is None:
        kept = _thinned(pool.f, alive, size, favour_converged)
    else:
        kept = _nearest_to_goals(pool.f, alive, size, goals)
    staying = kept[:size]
    entering = kept[size:]
    vacancies = jnp.nonzero(~staying, size=len(entering), fill_value=size)[0]
    slots = jnp.where(entering, vacancies[jnp.cumsum(entering) - 1], size)
    return jax.tree.map(lambda a, b: a.at[slots].set(b, mode="drop"), archive._replace(ok=staying), new)


def subset(f: np.ndarray, count: int, favour_converged: bool) -> np.ndarray:
    """A mask of `count` rows, fewer than there are: evenly spread, or to `favour_converged` designs, of least IGD+."""
    if favour_converged and _dominance_is_weak(f):
        return igd_plus_subset(f, count)
    enough = max(_MIN_PREFILTERED, _PREFILTERED_PER_CHOSEN * count)
    rows = grid_prefilter(f, enough) if len(f) > 2 * enough else np.arange(len(f))
    kept = np.asarray(thin(f[rows], np.ones(len(rows), bool), count))
    return np.isin(np.arange(len(f)), rows[kept])


def _dominance_is_weak(f: Array | np.ndarray) -> bool:
    """With two objectives dominance already keeps poor designs out, and even spacing is best."""
    return f.shape[1] > 2


def _thinned(f: Array, alive: Array, size: int, favour_converged: bool) -> Array:
    """A mask of at most `size` of the `alive` rows. Where all pairs must be compared, about a tenth go at once."""
    count: Array | int = size
    if favour_converged or (size > _MAX_THINNED_SINGLY and f.shape[1] > MAX_COLUMNS_SORTED):
        count = jnp.where(alive.sum() > size, size - size // 256 * 32, size)
    if favour_converged and _dominance_is_weak(f):
        return thin_by_shifted_distance(f, alive, count)
    return thin(f, alive, count)


def _nearest_to_goals(f: Array, alive: Array, size: int, goals: Array) -> Array:
    """A mask of at most `size` of the `alive` rows, from those that fall least short of the goals."""
    shortfalls = jnp.where(alive, shortfall(f, goals), jnp.inf)
    return lax.cond(
        jnp.sum(shortfalls == 0) > size,
        lambda: _farthest_points(f, shortfalls == 0, size - size // _ROWS_PER_FREED_ROW),
        lambda: alive & jnp.zeros_like(alive).at[order_by(~alive, shortfalls)[:size]].set(True),
    )


def _farthest_points(f: Array, alive: Array, count: int) -> Array:
    """A mask of `count` of the `alive` rows: the best in each objective, then each time the furthest from all chosen.

    Where many must go, this farthest-point sampling is several times quicker than `thin`, though less even.
    """
    columns = normalized(f, alive).T
    is_best = best_in_each(f, alive)

    # `distances` holds each row's squared distance to the nearest chosen one, and -1 if it cannot be chosen.
    def choose(_: Array, distances: Array) -> Array:
        row = jnp.argmax(distances)
        squares = sum((column - column[row]) ** 2 for column in columns)
        return jnp.where(is_best, distances, jnp.minimum(distances, squares)).at[row].set(-1)

    distances = jnp.select([is_best, alive], [jnp.inf, len(columns)], -1)
    return alive & (lax.fori_loop(0, count, choose, distances) < 0)


def _any_of(rows: Array, relation: Array) -> Array:
    """Whether any of the masked `rows` stands in the `relation` to each column."""
    return jnp.any(rows[:, None] & relation, axis=0)
