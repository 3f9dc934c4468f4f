"""The bounded archive of the best designs that a run has seen."""

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.metrics.dominance import no_worse
from diffaero.metrics.spacing import thin
from diffaero.optimizers.interface import Population


def admit(archive: Population, new: Population) -> Population:
    """The archive after it has seen the `ok` rows of `new`.

    It holds the non-dominated designs among those of least violation, and of designs with equal objectives
    the oldest. When they outnumber its rows, they are thinned evenly.
    """
    size, pool = len(archive.ok), archive.join(new)
    violations = pool.violations
    eligible = pool.ok & (violations == violations.min())
    old, fresh = eligible[:size], eligible[size:]

    covers, index = no_worse(new.f, new.f), jnp.arange(len(fresh))
    beats = covers & (~covers.T | (index[:, None] < index[None]))
    fresh &= ~_any_of(fresh, beats) & ~_any_of(old, no_worse(archive.f, new.f))
    old &= ~_any_of(fresh, no_worse(new.f, archive.f))

    kept = thin(pool.f, jnp.concatenate([old, fresh]), size)
    old, fresh = kept[:size], kept[size:]
    vacancies = jnp.nonzero(~old, size=len(fresh), fill_value=size)[0]
    slots = jnp.where(fresh, vacancies[jnp.cumsum(fresh) - 1], size)
    return jax.tree.map(lambda a, b: a.at[slots].set(b, mode="drop"), archive._replace(ok=old), new)


def _any_of(rows: Array, relation: Array) -> Array:
    return jnp.any(rows[:, None] & relation, axis=0)
