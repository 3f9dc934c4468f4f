"""The bounded archive of the best designs that a run has seen, and subsets of it."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffaero.metrics.dominance import no_worse, unbeaten_by_pairs
from diffaero.metrics.spacing import MOST_COLUMNS_SORTED, best_in_each, normalized, thin, thin_by_loss
from diffaero.metrics.subsets import grid_prefilter, igd_plus_subset
from diffaero.numerics.xla.ordering import order_by
from diffaero.optimizers.goals import shortfall
from diffaero.optimizers.interface import Population

# With many objectives nearly every new design is non-dominated. Making room for many at once spares most thinnings.
_SHARE_FREED, _MOST_THINNED_SINGLY = 4, 2000
# Thinning takes quadratic time, so a subset of many designs is chosen from a sample that is still fine enough.
_FEWEST_SIFTED, _SIFTED_FOR_EACH = 1000, 10


def admit(archive: Population, new: Population, goals: Array | None = None, by_loss: bool = False) -> Population:
    """The archive after it has seen the `ok` rows of `new`.

    It holds the non-dominated designs among those of least violation, and of designs with equal objectives
    the oldest. When they outnumber its rows, any that miss the `goals` go first, and the rest are thinned evenly,
    or `by_loss`.
    """
    if not (size := len(archive.ok)):
        return archive
    pool = archive.join(new)
    violations = pool.violations
    eligible = pool.ok & (violations == violations.min())
    old, fresh = eligible[:size], eligible[size:]

    fresh = unbeaten_by_pairs(new.f, fresh) & ~_any_of(old, no_worse(archive.f, new.f))
    old &= ~_any_of(fresh, no_worse(new.f, archive.f))

    alive = jnp.concatenate([old, fresh])
    kept = _thinned(pool.f, alive, size, by_loss) if goals is None else _nearest(pool.f, alive, size, goals)
    old, fresh = kept[:size], kept[size:]
    vacancies = jnp.nonzero(~old, size=len(fresh), fill_value=size)[0]
    slots = jnp.where(fresh, vacancies[jnp.cumsum(fresh) - 1], size)
    return jax.tree.map(lambda a, b: a.at[slots].set(b, mode="drop"), archive._replace(ok=old), new)


def subset(f: np.ndarray, count: int, by_loss: bool) -> np.ndarray:
    """A mask of `count` rows, fewer than there are, chosen in the spirit in which the archive was thinned."""
    if by_loss and _loss_tells(f):
        return igd_plus_subset(f, count)
    enough = max(_FEWEST_SIFTED, _SIFTED_FOR_EACH * count)
    rows = grid_prefilter(f, enough) if len(f) > 2 * enough else np.arange(len(f))
    return np.isin(np.arange(len(f)), rows[np.asarray(thin(f[rows], np.ones(len(rows), bool), count))])


def _loss_tells(f: Array | np.ndarray) -> bool:
    """With two objectives dominance already keeps poor designs out, and even spacing is best."""
    return f.shape[1] > 2


def _thinned(f: Array, alive: Array, size: int, by_loss: bool) -> Array:
    """A mask of at most `size` of the `alive` rows. Where all pairs must be compared, about a tenth go at once."""
    count: Array | int = size
    if by_loss or (size > _MOST_THINNED_SINGLY and f.shape[1] > MOST_COLUMNS_SORTED):
        count = jnp.where(alive.sum() > size, size - size // 256 * 32, size)
    return (thin_by_loss if by_loss and _loss_tells(f) else thin)(f, alive, count)


def _nearest(f: Array, alive: Array, size: int, goals: Array) -> Array:
    """A mask of at most `size` of the `alive` rows, from those that fall least short of the goals."""
    missed = jnp.where(alive, shortfall(f, goals), jnp.inf)
    return lax.cond(
        jnp.sum(missed == 0) > size,
        lambda: _far_apart(f, missed == 0, size - size // _SHARE_FREED),
        lambda: alive & jnp.zeros_like(alive).at[order_by(~alive, missed)[:size]].set(True),
    )


def _far_apart(f: Array, alive: Array, count: int) -> Array:
    """A mask of `count` of the `alive` rows: the best in each objective, then each time the furthest from all chosen.

    Where many must go, this is several times quicker than `thin`, though less even.
    """
    columns = normalized(f, alive).T
    is_best = best_in_each(f, alive)

    def choose(_: Array, room: Array) -> Array:
        row = jnp.argmax(room)
        squares = sum((column - column[row]) ** 2 for column in columns)
        return jnp.where(is_best, room, jnp.minimum(room, squares)).at[row].set(-1)

    return alive & (lax.fori_loop(0, count, choose, jnp.select([is_best, alive], [jnp.inf, len(columns)], -1)) < 0)


def _any_of(rows: Array, relation: Array) -> Array:
    return jnp.any(rows[:, None] & relation, axis=0)
