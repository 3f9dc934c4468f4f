"""A batch of L-BFGS-B searches, each on its own randomly weighted sum of the objectives."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.metrics.spacing import extent
from diffaero.optimizers.interface import Merit, Population, Query, Reply
from diffaero.optimizers.local import lbfgsb
from diffaero.variables import Space

import os
E=lambda k,d: float(os.environ.get(k,d))


class Descents(NamedTuple):
    """The state of the searches, one to a row."""

    merits: Merit
    reach: Array
    """How far the first trial is to move a typical variable."""
    gain: Array
    """The factor on the merit that brings this about, once the first gradient is known."""
    starting: Array
    """Waiting for that gradient."""
    searches: lbfgsb.Search
    best: Population
    """The point of lowest merit so far. It is `ok` once that is not the start."""

    @property
    def live(self) -> Array:
        """Which searches want an evaluation."""
        return self.starting | self.searches.running


def launch(
    key: Array, settings: lbfgsb.Settings, space: Space, population: Population, count: int, active: Array
) -> Descents:
    """Searches from the first `count` members, of which only the `active` ones will run."""
    weighting, reaching = jax.random.split(key)
    starts = population.take(jnp.arange(count))
    _, f_range = extent(population.f, population.ok)
    _, g_range = extent(population.g, population.ok)
    # Normalised exponential draws are uniform on the simplex.
    weights = jax.random.exponential(weighting, starts.f.shape)
    weights = weights / weights.sum(axis=1, keepdims=True) / f_range[None]
    merits = Merit(
        weights,
        multipliers=jnp.broadcast_to(E('MU',20) * E('DELTA',.05) / g_range, starts.g.shape),
        penalties=jnp.broadcast_to(E('MU',20) / g_range**2, starts.g.shape),
    )
    lower, upper = space.relaxed_bounds(starts.u)
    # With no gradient these end at once, which leaves them idle until the true one arrives.
    idle = jax.vmap(partial(lbfgsb.start, settings))(starts.u, jnp.zeros(count), jnp.zeros_like(lower), lower, upper)
    reach = jnp.exp(jax.random.uniform(reaching, (count,), minval=jnp.log(E('R0',.03)), maxval=jnp.log(E('R1',1))))
    best = starts._replace(ok=jnp.zeros(count, bool))
    return Descents(merits, reach, jnp.ones(count), active & starts.ok, idle, best)


def ask(descents: Descents) -> Query:
    """One value and one gradient for each live search."""
    return Query(descents.searches.trial, descents.live, jax.tree.map(lambda a: a[:, None], descents.merits))


def tell(settings: lbfgsb.Settings, descents: Descents, reply: Reply) -> Descents:
    """Take each live search one evaluation further."""
    assert reply.gradients is not None
    merits, starting, searches, best = descents.merits, descents.starting, descents.searches, descents.best
    value, gradient = jnp.where(reply.ok, merits.value(reply.f, reply.g), jnp.nan), reply.gradients[:, 0]

    gain = jnp.where(starting, descents.reach / jax.vmap(_typical_slope)(searches, gradient), descents.gain)
    scaled = gain * value, gain[:, None] * gradient
    started = jax.vmap(partial(lbfgsb.start, settings))(searches.x, *scaled, searches.lower, searches.upper)
    advanced = jax.vmap(partial(lbfgsb.advance, settings))(searches, *scaled)

    lower = searches.running & (value < merits.value(best.f, best.g))
    return descents._replace(
        gain=gain,
        starting=jnp.zeros_like(starting),
        searches=where_rows(starting, started, advanced),
        best=where_rows(lower, Population(searches.trial, reply.f, reply.g, reply.ok), best),
    )


def where_rows(condition, a, b):
    return jax.tree.map(lambda p, q: jnp.where(jnp.expand_dims(condition, range(1, p.ndim)), p, q), a, b)


def _typical_slope(search: lbfgsb.Search, gradient: Array) -> Array:
    """Among the variables that are free to go downhill."""
    free = jnp.where(gradient > 0, search.x > search.lower, search.x < search.upper) & (gradient != 0)
    a = jnp.abs(gradient)
    mode=E('TYP',0)
    if mode==0: typical = jnp.exp(jnp.sum(jnp.where(free, jnp.log(a), 0)) / free.sum())
    if mode==1: typical = jnp.sum(jnp.where(free, a, 0)) / free.sum()
    if mode==2: typical = jnp.max(jnp.where(free, a, 0))
    return jnp.where(typical > 0, typical, 1)
