"""TANDEM's Adam walks, which may rest for any number of rounds, and start anew from the member that suits an aim."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.problem import Problem
from diffaero.core.variables import Space
from diffaero.numerics.trees import select_rows
from diffaero.numerics.xla.vectorized import uniform
from diffaero.optimizers.hybrid.tandem.standing import Standing, chebyshev, log_uniform
from diffaero.optimizers.interface import Population
from diffaero.optimizers.local import walker
from diffaero.optimizers.local.interface import Scales
from diffaero.optimizers.local.walker import Walker

_FIRST_STRIDES = (0.02, 0.1)
# The steps of a walk with the longest stride. On a smooth problem short ones pay first, and they grow with the run.
_SHORTEST, _LONGEST = 30, 200


class Walks(NamedTuple):
    """The walks, one to a row."""

    walkers: Walker
    first_strides: Array

    @classmethod
    def ended(cls, problem: Problem, count: int) -> "Walks":
        """None has begun."""
        none = Population.empty(problem, count)
        return cls(Walker.leaving(none, jnp.zeros(count, int), none.f, none.f), jnp.zeros(count))

    def renewed(self, key: Array, problem: Problem, standing: Standing, live: Array, rounds: Array) -> "Walks":
        """With a new walk for each `live` row whose last has ended."""
        (aiming, striding), members, points = jax.random.split(key), standing.members, standing.points
        aims = standing.draw_aims(aiming, len(live))
        if standing.goals is not None:
            aims = jnp.minimum(aims, standing.scaled(standing.goals[None]))
        suited = jnp.argmin(jnp.where(members.ok[None], chebyshev(points[None] - aims[:, None]), jnp.inf), axis=1)
        # The first walks start apart, as the best of a random sample says little.
        rows = jnp.where(rounds == 1, jnp.arange(len(live)) % jnp.maximum(members.ok.sum(), 1), suited)
        strides = log_uniform(jnp.where(rounds == 1, 1, uniform(striding, (2, len(live)))[0]), *_FIRST_STRIDES)
        longest = _LONGEST if problem.has_search_directions else jnp.minimum(_SHORTEST + rounds, _LONGEST)
        lengths = jnp.round(longest * jnp.sqrt(strides / _FIRST_STRIDES[1])).astype(int)
        weights = jax.nn.softmax(walker.SHARPNESS * (points[rows] - aims))
        new = Walks(Walker.leaving(members.take(rows), lengths, aims, weights), strides)
        return select_rows(live & (self.walkers.age >= self.walkers.length), new, self)

    def designs(self, key: Array, space: Space) -> Array:
        """Where they are evaluated. Rounding at random makes each a legal design, and is right on average."""
        u = self.walkers.u
        if not space.has_discrete:
            return u
        level = jnp.where(space.ordered & (space.levels > 0), 1 / jnp.maximum(space.levels, 1), 0)
        return space.snap(u + level[None] * (jax.random.uniform(key, u.shape) - 0.5))

    def advanced(self, space: Space, scales: Scales, live: Array, here: Population, gradients: Array) -> "Walks":
        """The `live` ones a step further. A failed value or gradient ends a walk, as does having nowhere to go."""
        walkers = self.walkers
        lower, upper = space.relaxed_bounds(walkers.u)
        free = jnp.where(jnp.where(gradients > 0, walkers.u > lower, walkers.u < upper), gradients, 0)
        moved = jax.vmap(walker.step, (None, None, 0, 0, 0, 0))(space, scales, walkers, here, free, self.first_strides)
        goes_on = here.ok & jnp.isfinite(gradients).all(axis=1) & free.any(axis=1)
        stopped = walkers._replace(length=jnp.where(live, 0, walkers.length))
        return self._replace(walkers=select_rows(goes_on, moved, stopped))

    def cut_short(self) -> "Walks":
        """Each ends with its next step."""
        return self._replace(walkers=self.walkers._replace(length=jnp.minimum(self.walkers.length, 1)))
