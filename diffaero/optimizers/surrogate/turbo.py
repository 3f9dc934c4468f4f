"""TuRBO, the trust-region Bayesian optimisation of Eriksson, Pearce, Gardner, Turner and Poloczek (2019)."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from diffaero.core.problem import Problem
from diffaero.numerics.trees import select
from diffaero.optimizers.interface import Population
from diffaero.optimizers.surrogate.bayesian import Bayesian, BayesianState
from diffaero.optimizers.surrogate.samples import Models

# The paper's sides of the region, in the unit box, and its run of successes.
_FIRST_SIDE, _SMALLEST_SIDE, _LARGEST_SIDE, _SUCCESSES = 0.8, 2.0**-7, 1.6, 3
_LEAST_PATIENCE, _MOST_STRETCH = 4, 4.0


class TrustRegion(NamedTuple):
    """The size of the region, and how the latest rounds went."""

    side: Array
    streak: Array
    """Successes in a row, or minus the failures."""


class TURBO(Bayesian):
    """Expected improvement in a trust region around the best design. For one costly objective of many variables."""

    def _first_region(self) -> TrustRegion:
        return TrustRegion(jnp.array(_FIRST_SIDE, float), jnp.zeros((), int))

    def _learn(self, problem: Problem, state: BayesianState, batch: Population) -> tuple[TrustRegion, Array]:
        (side, streak), before = state.region, state.samples.designs
        success = before.join(batch).best_first()[0] >= len(before.ok)
        streak = jnp.where(success, jnp.maximum(streak, 0) + 1, jnp.minimum(streak, 0) - 1) * before.ok.any()
        # The paper waits for as many failures as there are variables. One gradient tells as much as those do.
        tries = _LEAST_PATIENCE if self._surrogate(problem).uses_gradients else max(_LEAST_PATIENCE, problem.n_var)
        grow, shrink = streak >= _SUCCESSES, -streak >= math.ceil(tries / self.batch_size)
        side = jnp.where(grow, jnp.minimum(2 * side, _LARGEST_SIDE), jnp.where(shrink, side / 2, side))
        collapsed = side < _SMALLEST_SIDE
        return select(collapsed, self._first_region(), TrustRegion(side, streak * ~(grow | shrink))), collapsed

    def _box(self, region: TrustRegion, best: Array, models: Models) -> tuple[Array, Array]:
        logarithms = jnp.log(jnp.clip(models.trained.length_scales[0], 1e-3, 1e3))
        stretch = jnp.clip(jnp.exp(logarithms - logarithms.mean()), 1 / _MOST_STRETCH, _MOST_STRETCH)
        return jnp.maximum(best - region.side / 2 * stretch, 0), jnp.minimum(best + region.side / 2 * stretch, 1)
