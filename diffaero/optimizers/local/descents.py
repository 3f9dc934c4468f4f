"""A batch of L-BFGS-B searches, each on its own randomly weighted sum of the objectives."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.variables import Space
from diffaero.numerics.trees import select_rows
from diffaero.optimizers.interface import Merit, Population, Query, Reply
from diffaero.optimizers.local import gains, lbfgsb
from diffaero.optimizers.local.interface import MARGIN, PENALTY, SLACK, Scales


class Descents(NamedTuple):
    """The state of the searches, one to a row."""

    merits: Merit
    starting: Array
    """Waiting for the gradient at the start."""
    best: Population
    """The point of lowest merit so far. It is `ok` once that is not the start."""
    gains: Array
    """Shape (n_var,), and handed on from one generation to the next: see the module `gains`."""
    boosts: Array
    scales: Array
    """The searches work on `u / scales`."""
    searches: lbfgsb.Search

    @property
    def live(self) -> Array:
        """Which searches want an evaluation."""
        return self.starting | self.searches.running


class LineSearchStep(NamedTuple):
    """The searches as a `LocalStep`. They start from the first members."""

    settings: lbfgsb.Settings

    def launch(
        self, key: Array, population: Population, generation: Array, active: Array, before: Descents | None
    ) -> Descents:
        count, (weighting, boosting) = len(active), jax.random.split(key)
        starts, (_, f_range, g_size) = population.take(jnp.arange(count)), Scales.of(population)
        # Normalised exponential draws are uniform on the simplex.
        draws = jax.random.exponential(weighting, starts.f.shape)
        merits = Merit(
            weights=draws / draws.sum(axis=1, keepdims=True) / f_range[None],
            multipliers=jnp.broadcast_to(PENALTY * MARGIN / g_size, starts.g.shape),
            penalties=jnp.broadcast_to(PENALTY / g_size**2, starts.g.shape),
        )
        # Until their first gradients arrive the searches are blank, and marked as not running.
        u = starts.u
        shapes = jax.eval_shape(jax.vmap(partial(lbfgsb.start, self.settings)), u, u[:, 0], u, u, u)
        blank = jax.tree.map(jnp.zeros_like, shapes)
        idle = replace(blank, status=jnp.full_like(blank.status, lbfgsb.Status.CONVERGED))
        learnt = jnp.full(u.shape[1], gains.FIRST_GAIN, float) if before is None else before.gains
        boosts = gains.draw_boosts(boosting, count, generation, constrained=jnp.any(starts.g != SLACK))
        best = starts._replace(ok=jnp.zeros(count, bool))
        return Descents(merits, active & starts.ok, best, learnt, boosts, jnp.ones_like(u), idle)

    def ask(self, space: Space, state: Descents) -> Query:
        return Query(_points(space, state), state.live, jax.tree.map(lambda a: a[:, None], state.merits))

    def tell(self, space: Space, state: Descents, reply: Reply) -> Descents:
        assert reply.gradients is not None
        value = jnp.where(reply.ok, state.merits.value(reply.f, reply.g), jnp.nan)
        # All searches of a generation start in the same round.
        step = partial(_start, self.settings, space), partial(_advance, self.settings, space, reply)
        return jax.lax.cond(state.starting.any(), *step, state, value, reply.gradients[:, 0])


def _points(space: Space, descents: Descents) -> Array:
    # Clipping only undoes the rounding of the scales.
    trials = jnp.clip(descents.searches.trial * descents.scales, *space.relaxed_bounds(descents.best.u))
    return jnp.where(descents.starting[:, None], descents.best.u, trials)


def _start(settings: lbfgsb.Settings, space: Space, descents: Descents, value: Array, gradient: Array) -> Descents:
    u, boosts = descents.best.u, descents.boosts
    lower, upper = space.relaxed_bounds(u)
    if space.has_discrete:
        free = (gradient != 0) & jnp.where(gradient > 0, u > lower, u < upper)
        levels = jnp.where(space.levels > 0, space.levels, jnp.inf)[None]
        planned = jnp.abs(gradient) * gains.step_gains(descents.gains, boosts) * levels
        boosts = gains.boost_to_leave_level(boosts, jnp.where(free, planned, 0))
    scales = jnp.sqrt(gains.step_gains(descents.gains, boosts))
    started = jax.vmap(partial(lbfgsb.start, settings))(
        u / scales, value, gradient * scales, lower / scales, upper / scales
    )
    searches = select_rows(descents.starting, started, descents.searches)
    return descents._replace(
        starting=jnp.zeros_like(descents.starting), boosts=boosts, scales=scales, searches=searches
    )


def _advance(
    settings: lbfgsb.Settings, space: Space, reply: Reply, descents: Descents, value: Array, gradient: Array
) -> Descents:
    searches, best, gradient = descents.searches, descents.best, gradient * descents.scales
    is_first_trial = searches.running & reply.ok & (searches.iteration == 0) & (searches.trials == 0)
    improved = searches.running & (value < descents.merits.value(best.f, best.g))
    return descents._replace(
        best=select_rows(improved, Population(_points(space, descents), reply.f, reply.g, reply.ok), best),
        gains=gains.learn(descents.gains, descents.boosts, searches, gradient, is_first_trial),
        searches=jax.vmap(partial(lbfgsb.advance, settings))(searches, value, gradient),
    )
