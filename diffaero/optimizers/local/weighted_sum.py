"""A batch of L-BFGS-B searches, each on its own randomly weighted sum of the objectives.

L-BFGS-B's first trial is the point `x - gradient`, so one iteration is only as good as the scale of the variables. A
wing's merit is nearly linear in its gauges and sharply curved in its fibre angles: unscaled, the angles cut every step
short and the gauges never move. So the searches have a diagonal preconditioner. Each variable has a step size, the
first trial moves it by that times its derivative, and the step sizes are learnt from earlier searches' first trials.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.variables import Space
from diffaero.numerics.trees import select_rows
from diffaero.optimizers.interface import Merit, Population, Query, Reply
from diffaero.optimizers.local import lbfgsb
from diffaero.optimizers.local.interface import MARGIN, PENALTY, SLACK, Scales

# The numbers below were chosen by trials on DTLZ1-3 and both forms of the Goland wing.
_INITIAL_STEP_SIZE = 0.3
_STEP_SIZE_LIMITS = (1e-6, 1e6)
# The widest random factor on a search's step sizes, and the widest factor by which one update changes them.
_LARGEST_FACTOR = 5.0
_LARGEST_CHANGE = 3.0
# Early on, most searches take a long step instead, straight at the bounds, which can carry them over local fronts.
_LONG_STEP_DECAY = 0.85
_LONG_STEP_SIZE = 1000.0


class WeightedSumState(NamedTuple):
    """The state of the searches, one to a row."""

    merits: Merit
    starting: Array
    """Waiting for the gradient at the start."""
    best: Population
    """The point of lowest merit so far. It is `ok` once that is not the start."""
    step_sizes: Array
    """Shape (n_var,), and handed on from one generation to the next."""
    step_factors: Array
    """Each search's factor on the step sizes, or infinity for a long step."""
    scales: Array
    """The searches work on `u / scales`."""
    searches: lbfgsb.Search

    @property
    def live(self) -> Array:
        """Which searches want an evaluation."""
        return self.starting | self.searches.running


class WeightedSumStep(NamedTuple):
    """The searches as a `LocalStep`. They start from the first members."""

    settings: lbfgsb.Settings

    def launch(
        self, key: Array, population: Population, generation: Array, active: Array, before: WeightedSumState | None
    ) -> WeightedSumState:
        count = len(active)
        weight_key, factor_key = jax.random.split(key)
        starts = population.take(jnp.arange(count))
        scales = Scales.of(population)
        # Normalised exponential draws are uniform on the simplex.
        draws = jax.random.exponential(weight_key, starts.f.shape)
        merits = Merit(
            weights=draws / draws.sum(axis=1, keepdims=True) / scales.f_range[None],
            multipliers=jnp.broadcast_to(PENALTY * MARGIN / scales.g_size, starts.g.shape),
            penalties=jnp.broadcast_to(PENALTY / scales.g_size**2, starts.g.shape),
        )
        # Until their first gradients arrive the searches are blank, and marked as not running.
        u = starts.u
        shapes = jax.eval_shape(jax.vmap(partial(lbfgsb.start, self.settings)), u, u[:, 0], u, u, u)
        blank = jax.tree.map(jnp.zeros_like, shapes)
        idle = replace(blank, status=jnp.full_like(blank.status, lbfgsb.Status.CONVERGED))
        step_sizes = jnp.full(u.shape[1], _INITIAL_STEP_SIZE, float) if before is None else before.step_sizes
        step_factors = _draw_step_factors(factor_key, count, generation, constrained=jnp.any(starts.g != SLACK))
        best = starts._replace(ok=jnp.zeros(count, bool))
        return WeightedSumState(
            merits=merits,
            starting=active & starts.ok,
            best=best,
            step_sizes=step_sizes,
            step_factors=step_factors,
            scales=jnp.ones_like(u),
            searches=idle,
        )

    def ask(self, space: Space, state: WeightedSumState) -> Query:
        return Query(_trials(space, state), state.live, jax.tree.map(lambda a: a[:, None], state.merits))

    def tell(self, space: Space, state: WeightedSumState, reply: Reply) -> WeightedSumState:
        assert reply.gradients is not None
        value = jnp.where(reply.ok, state.merits.value(reply.f, reply.g), jnp.nan)
        start = partial(_start, self.settings, space)
        advance = partial(_advance, self.settings, space, reply)
        # All searches of a generation start in the same round.
        return jax.lax.cond(state.starting.any(), start, advance, state, value, reply.gradients[:, 0])


def _trials(space: Space, state: WeightedSumState) -> Array:
    # Clipping only undoes the rounding of the scales.
    trials = jnp.clip(state.searches.trial * state.scales, *space.relaxed_bounds(state.best.u))
    return jnp.where(state.starting[:, None], state.best.u, trials)


def _start(
    settings: lbfgsb.Settings, space: Space, state: WeightedSumState, value: Array, gradient: Array
) -> WeightedSumState:
    u = state.best.u
    factors = state.step_factors
    lower, upper = space.relaxed_bounds(u)
    if space.has_discrete:
        # Lengthen a first step that rounding would undo, until some variable moves by a whole level.
        free = (gradient != 0) & jnp.where(gradient > 0, u > lower, u < upper)
        levels = jnp.where(space.levels > 0, space.levels, jnp.inf)[None]
        levels_moved = jnp.abs(gradient) * _search_step_sizes(state.step_sizes, factors) * levels
        furthest = jnp.max(jnp.where(free, levels_moved, 0), axis=1)
        factors = factors / jnp.where(furthest > 0, jnp.minimum(furthest, 1), 1)
    scales = jnp.sqrt(_search_step_sizes(state.step_sizes, factors))
    start = jax.vmap(partial(lbfgsb.start, settings))
    started = start(u / scales, value, gradient * scales, lower / scales, upper / scales)
    searches = select_rows(state.starting, started, state.searches)
    starting = jnp.zeros_like(state.starting)
    return state._replace(starting=starting, step_factors=factors, scales=scales, searches=searches)


def _advance(
    settings: lbfgsb.Settings, space: Space, reply: Reply, state: WeightedSumState, value: Array, gradient: Array
) -> WeightedSumState:
    searches = state.searches
    gradient = gradient * state.scales
    is_first_trial = searches.running & reply.ok & (searches.iteration == 0) & (searches.trials == 0)
    improved = searches.running & (value < state.merits.value(state.best.f, state.best.g))
    evaluated = Population(_trials(space, state), reply.f, reply.g, reply.ok)
    return state._replace(
        best=select_rows(improved, evaluated, state.best),
        step_sizes=_updated_step_sizes(state, gradient, is_first_trial),
        searches=jax.vmap(partial(lbfgsb.advance, settings))(searches, value, gradient),
    )


def _draw_step_factors(key: Array, count: int, generation: Array, *, constrained: Array | bool) -> Array:
    """A random factor on the step sizes for each search, or infinity for a long step.

    Under constraints no step is long, since a corner of the box is then seldom feasible.
    """
    size_draws, kind_draws = jax.random.uniform(key, (2, count))
    is_long = (kind_draws < _LONG_STEP_DECAY**generation) & jnp.logical_not(constrained)
    return jnp.where(is_long, jnp.inf, _LARGEST_FACTOR ** (2 * size_draws - 1))


def _search_step_sizes(step_sizes: Array, factors: Array) -> Array:
    """The step size of each search in each variable, shape (searches, n_var)."""
    return jnp.where(jnp.isinf(factors)[:, None], _LONG_STEP_SIZE, factors[:, None] * step_sizes[None])


def _updated_step_sizes(state: WeightedSumState, gradients: Array, is_first_trial: Array) -> Array:
    """The step sizes after seeing the scaled `gradients` of those searches that are at their first trial.

    Each moves toward the secant estimate of the step size that would have brought its own derivative to zero.
    """
    searches = state.searches
    gradient_ratio = gradients / searches.gradient
    fraction_taken = (searches.x - searches.trial) / searches.gradient
    change = jnp.where(gradient_ratio < 1, fraction_taken / (1 - gradient_ratio), jnp.inf)
    # A variable that a bound stopped gives no reason to go further.
    change = jnp.where(fraction_taken < 0.999, jnp.minimum(change, 1), change) * state.step_factors[:, None]
    informative = is_first_trial & jnp.isfinite(state.step_factors)
    counted = informative[:, None] & (searches.trial != searches.x) & jnp.isfinite(gradient_ratio)
    log_changes = jnp.where(counted, jnp.log(jnp.clip(change, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)), 0)
    # A geometric mean, in which the present step size counts as one more estimate.
    mean_change = jnp.exp(log_changes.sum(axis=0) / (counted.sum(axis=0) + 1))
    return jnp.clip(state.step_sizes * mean_change, *_STEP_SIZE_LIMITS)
