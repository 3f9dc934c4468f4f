"""Differential evolution (Storn and Price 1997), in the adaptive form JADE (Zhang and Sanderson 2009)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.settings import real_setting
from diffaero.core.variables import Space
from diffaero.numerics.trees import select_rows
from diffaero.optimizers.interface import Population
from diffaero.optimizers.single.base import beats, has_collapsed
from diffaero.optimizers.single.sampler import Sampler

# The scale of the distributions from which F and CR are drawn.
_SPREAD = 0.1


class DEState(NamedTuple):
    """The parents, and the two numbers with which each makes its trial: the scale F and the crossover rate CR."""

    parents: Population
    archive: Array
    """JADE's external archive: the design that each parent replaced."""
    parameter_means: Array
    """Shape (2,): about which F and CR are drawn."""
    parameters: Array
    """Shape (2, size): the F and CR of each trial."""


class DE(Sampler):
    """Differential evolution that learns its scale and crossover rate. One objective.

    Attributes:
        elite_share: p. Each trial is drawn toward one of this fraction of the best members.
        adaptation_rate: c, how far the scale and the crossover rate move toward those that succeeded.
    """

    elite_share: float = real_setting("elite_share", 0.2, 0, 1)
    adaptation_rate: float = real_setting("adaptation_rate", 0.1, 0, 1)

    def _usual_size(self, n_var: int) -> int:
        return 30

    def _first_model(self, key: Array, sample: Population) -> DEState:
        return DEState(
            parents=sample,
            archive=sample.u,
            parameter_means=jnp.full(2, 0.5, float),
            parameters=jnp.zeros((2, len(sample.u))),
        )

    def _draw(self, key: Array, model: DEState, size: int) -> tuple[DEState, Array]:
        scale_key, rate_key, mating_key, crossover_key = jax.random.split(key, 4)
        u = model.parents.u
        rows = jnp.arange(size)
        scale, rate = model.parameter_means
        # A Cauchy variate, given that it is positive.
        angle = jax.random.uniform(scale_key, (size,), minval=-jnp.arctan(scale / _SPREAD), maxval=jnp.pi / 2)
        scale = jnp.minimum(scale + _SPREAD * jnp.tan(angle), 1)
        rate = jnp.clip(rate + _SPREAD * jax.random.normal(rate_key, (size,)), 0, 1)

        choices = jnp.array([self.elite_share * size, size - 1, 2 * size, u.shape[1]])
        elite, first, second, forced = (jax.random.uniform(mating_key, (4, size)) * choices[:, None]).astype(int)
        leader = u[model.parents.best_first()[elite]]
        difference = u[(rows + 1 + first) % size] - jnp.concatenate([u, model.archive])[second]
        mutant = u + scale[:, None] * (leader - u + difference)
        crossed = jax.random.uniform(crossover_key, u.shape) < rate[:, None]
        crossed |= jax.nn.one_hot(forced, u.shape[1], dtype=bool)
        # A variable that would leave the box goes half-way to the bound.
        inside = jnp.clip(mutant, 0, 1)
        trials = jnp.where(crossed, jnp.where(inside == mutant, mutant, (u + inside) / 2), u)
        return model._replace(parameters=jnp.stack([scale, rate])), trials

    def _update(self, space: Space, model: DEState, batch: Population) -> tuple[DEState, Array]:
        won = beats(batch, model.parents)
        scale, rate = jnp.where(won[None], model.parameters, 0)
        # The Lehmer mean favours long steps, which succeed less often but gain more.
        successful = jnp.array([scale @ scale / scale.sum(), rate.sum() / won.sum()])
        change = jnp.where(won.any(), successful - model.parameter_means, 0)
        parameter_means = model.parameter_means + self.adaptation_rate * change
        parents = select_rows(beats(model.parents, batch), model.parents, batch)
        archive = jnp.where(won[:, None], model.parents.u, model.archive)
        return model._replace(parents=parents, archive=archive, parameter_means=parameter_means), has_collapsed(parents)
