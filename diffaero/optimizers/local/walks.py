"""A batch of Adam walks (Kingma and Ba 2015), each aimed at its own part of the front.

A walk never compares values to decide on a step, so it works where derivatives are only directions and values are
rough, which stalls a line search. It lasts several generations, with steps that shrink to nothing, and then starts
again from the member that best suits a new aim.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.numerics.trees import select_rows
from diffaero.optimizers.interface import Merit, Population, Query, Reply
from diffaero.optimizers.local.interface import MARGIN, PENALTY, Scales
from diffaero.variables import Space

# The numbers below were chosen by trials on seven of the HPA problems at level 2. None of them is delicate.
_STEPS_IN_GENERATION = 20
_FIRST_LENGTH, _LONGEST = 160, 400
_LARGEST_STEP = 0.05
_MOMENTUM_DECAY, _VARIANCE_DECAY = 0.85, 0.99
_SHARPNESS, _WEIGHT_RATE = 10.0, 0.3
_LARGEST_MULTIPLIER_STEP = 0.1
# An aim this far along the other objectives leaves a walk only one to lower.
_FAR = 100.0


class Walker(NamedTuple):
    """What lasts through a walk, one to a row."""

    u: Array
    momentum: Array
    variance: Array
    age: Array
    length: Array
    """The age at which it ends."""
    aim: Array
    """It lowers the largest of the normalised objectives less this. So it reaches concave fronts too."""
    weights: Array
    """Of the objectives. A merit is fixed before its values are known, so these trail that maximum's derivative."""
    multipliers: Array


class Walks(NamedTuple):
    """The state of the walks in one generation."""

    walkers: Walker
    steps_left: Array
    best: Population
    scales: Scales

    @property
    def live(self) -> Array:
        """Which walks want an evaluation."""
        return self.steps_left > 0


class AdamStep:
    """The walks as a `LocalStep`."""

    def launch(
        self, key: Array, population: Population, generation: Array, active: Array, before: Walks | None
    ) -> Walks:
        count, scales = len(active), Scales.of(population)
        aim = _draw_aims(key, count, population.f.shape[1])
        suited = jax.vmap(lambda aim: jnp.lexsort((_score(population.f, aim, scales), population.violations))[0])(aim)
        none = jnp.zeros(count, int)
        last_length = none if before is None else before.walkers.length
        # The first walks start apart, as the best of a random sample says little.
        starts = population.take(jnp.where(last_length > 0, suited, jnp.arange(count)))
        active &= starts.ok
        walkers = Walker(
            u=starts.u,
            momentum=jnp.zeros_like(starts.u),
            variance=jnp.zeros_like(starts.u),
            age=none,
            length=jnp.where(active, jnp.clip(2 * last_length, _FIRST_LENGTH, _LONGEST), 0),
            aim=aim,
            weights=jax.nn.softmax(-aim),
            multipliers=jnp.full_like(starts.g, PENALTY * MARGIN),
        )
        if before is not None:
            walkers = select_rows(before.walkers.age < last_length, before.walkers, walkers)
        best = starts._replace(ok=jnp.zeros(count, bool))
        return Walks(walkers, jnp.where(active, _STEPS_IN_GENERATION, none), best, scales)

    def ask(self, space: Space, state: Walks) -> Query:
        walkers, g_size = state.walkers, state.scales.g_size[None]
        penalties = jnp.broadcast_to(PENALTY / g_size**2, walkers.multipliers.shape)
        merits = Merit(walkers.weights / state.scales.f_range[None], walkers.multipliers / g_size, penalties)
        return Query(walkers.u, state.live, jax.tree.map(lambda a: a[:, None], merits))

    def tell(self, space: Space, state: Walks, reply: Reply) -> Walks:
        assert reply.gradients is not None
        walkers, best, gradients = state.walkers, state.best, reply.gradients[:, 0]
        here = Population(walkers.u, reply.f, reply.g, reply.ok & state.live)
        lower_score = _score(here.f, walkers.aim, state.scales) < _score(best.f, walkers.aim, state.scales)
        better = (here.violations < best.violations) | (here.ok & (here.violations == best.violations) & lower_score)
        moved = jax.vmap(_step, (None, None, 0, 0, 0))(space, state.scales, walkers, here, gradients)
        # A failed value or gradient ends a walk.
        goes_on = here.ok & jnp.isfinite(gradients).all(axis=1)
        ended = walkers._replace(age=jnp.where(state.live, walkers.length, walkers.age))
        return state._replace(
            walkers=select_rows(goes_on, moved, ended),
            steps_left=jnp.where(goes_on, state.steps_left - 1, 0),
            best=select_rows(better, here, best),
        )


def _draw_aims(key: Array, count: int, n_obj: int) -> Array:
    """First the ends of the front, which set its scale, then points spread over the simplex."""
    ends = _FAR * (1 - jnp.eye(n_obj))[: count // 2]
    shuffle, jitter = jax.random.uniform(key, (2, count - len(ends), n_obj - 1))
    cuts = jnp.sort((jnp.argsort(shuffle, axis=0) + jitter) / len(jitter), axis=1)
    return jnp.concatenate([ends, jnp.diff(cuts, axis=1, prepend=0.0, append=1.0)])


def _score(f: Array, aim: Array, scales: Scales) -> Array:
    return jnp.max((f - scales.f_lowest[None]) / scales.f_range[None] - jnp.atleast_2d(aim), axis=1)


def _step(space: Space, scales: Scales, walker: Walker, here: Population, gradient: Array) -> Walker:
    # Only the direction is used: one step into a penalty would otherwise fill Adam's memory.
    size = jnp.linalg.norm(gradient)
    direction, age = gradient / jnp.where(size > 0, size, 1), walker.age + 1
    momentum = _MOMENTUM_DECAY * walker.momentum + (1 - _MOMENTUM_DECAY) * direction
    variance = _VARIANCE_DECAY * walker.variance + (1 - _VARIANCE_DECAY) * direction**2
    heading = momentum / (1 - _MOMENTUM_DECAY**age) / (jnp.sqrt(variance / (1 - _VARIANCE_DECAY**age)) + 1e-8)
    stride = _LARGEST_STEP * (1 + jnp.cos(jnp.pi * walker.age / jnp.maximum(walker.length, 1))) / 2
    weights = jax.nn.softmax(_SHARPNESS * ((here.f - scales.f_lowest) / scales.f_range - walker.aim))
    pressure = jnp.clip(here.g / scales.g_size, -_LARGEST_MULTIPLIER_STEP, _LARGEST_MULTIPLIER_STEP)
    return walker._replace(
        u=jnp.clip(walker.u - stride * heading, *space.relaxed_bounds(walker.u)),
        momentum=momentum,
        variance=variance,
        age=age,
        weights=walker.weights + _WEIGHT_RATE * (weights - walker.weights),
        multipliers=jnp.maximum(walker.multipliers + pressure, 0),
    )
