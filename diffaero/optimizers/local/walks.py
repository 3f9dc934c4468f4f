"""MOHA's Adam walks. Each lasts several generations, and then starts again from the member that suits a new aim."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.variables import Space
from diffaero.numerics.trees import select_rows
from diffaero.optimizers.interface import Population, Query, Reply
from diffaero.optimizers.local.interface import Scales
from diffaero.optimizers.local.walker import Walker, step

# The numbers below were chosen by trials on seven of the HPA problems at level 2. None of them is delicate.
_STEPS_IN_GENERATION = 20
_FIRST_LENGTH, _LONGEST = 160, 400
_LARGEST_STEP = 0.05
# An aim this far along the other objectives leaves a walk only one to lower.
_FAR = 100.0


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
        length = jnp.where(active, jnp.clip(2 * last_length, _FIRST_LENGTH, _LONGEST), 0)
        walkers = Walker.leaving(starts, length, aim, jax.nn.softmax(-aim))
        if before is not None:
            walkers = select_rows(before.walkers.age < last_length, before.walkers, walkers)
        best = starts._replace(ok=jnp.zeros(count, bool))
        return Walks(walkers, jnp.where(active, _STEPS_IN_GENERATION, none), best, scales)

    def ask(self, space: Space, state: Walks) -> Query:
        return Query(state.walkers.u, state.live, state.walkers.merits(state.scales))

    def tell(self, space: Space, state: Walks, reply: Reply) -> Walks:
        assert reply.gradients is not None
        walkers, best, gradients = state.walkers, state.best, reply.gradients[:, 0]
        here = Population(walkers.u, reply.f, reply.g, reply.ok & state.live)
        lower_score = _score(here.f, walkers.aim, state.scales) < _score(best.f, walkers.aim, state.scales)
        better = (here.violations < best.violations) | (here.ok & (here.violations == best.violations) & lower_score)
        moved = jax.vmap(step, (None, None, 0, 0, 0, None))(
            space, state.scales, walkers, here, gradients, _LARGEST_STEP
        )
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
