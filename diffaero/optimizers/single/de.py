"""Differential evolution (Storn and Price 1997), in the adaptive form JADE (Zhang and Sanderson 2009)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.settings import real_setting
from diffaero.core.variables import Space
from diffaero.numerics.trees import select_rows
from diffaero.optimizers.interface import Population
from diffaero.optimizers.single.base import beats, is_exhausted
from diffaero.optimizers.single.sampler import Sampler

_SPREAD = 0.1


class Members(NamedTuple):
    """The parents, and the two numbers with which each makes its trial: the scale F and the crossover rate CR."""

    parents: Population
    former: Array
    """The design that each parent replaced."""
    centres: Array
    """Shape (2,): about which F and CR are drawn."""
    drawn: Array
    """Shape (2, size)."""


class DE(Sampler):
    """Differential evolution that learns its scale and crossover rate. One objective.

    Attributes:
        elite_share: p. Each trial is drawn toward one of this share of the best members.
        adaptation_rate: c, how far the scale and the crossover rate move toward those that succeeded.
    """

    elite_share: float = real_setting("elite_share", 0.2, 0, 1)
    adaptation_rate: float = real_setting("adaptation_rate", 0.1, 0, 1)

    def _usual_size(self, n_var: int) -> int:
        return 30

    def _begin(self, key: Array, sample: Population) -> Members:
        return Members(sample, sample.u, jnp.full(2, 0.5, float), jnp.zeros((2, len(sample.u))))

    def _draw(self, key: Array, model: Members, size: int) -> tuple[Members, Array]:
        scaling, rating, mating, crossing = jax.random.split(key, 4)
        u, rows, (scale, rate) = model.parents.u, jnp.arange(size), model.centres
        # A Cauchy variate, given that it is positive.
        angle = jax.random.uniform(scaling, (size,), minval=-jnp.arctan(scale / _SPREAD), maxval=jnp.pi / 2)
        scale = jnp.minimum(scale + _SPREAD * jnp.tan(angle), 1)
        rate = jnp.clip(rate + _SPREAD * jax.random.normal(rating, (size,)), 0, 1)

        choices = jnp.array([self.elite_share * size, size - 1, 2 * size, u.shape[1]])
        elite, first, second, forced = (jax.random.uniform(mating, (4, size)) * choices[:, None]).astype(int)
        leader = u[model.parents.best_first()[elite]]
        difference = u[(rows + 1 + first) % size] - jnp.concatenate([u, model.former])[second]
        mutant = u + scale[:, None] * (leader - u + difference)
        crossed = (jax.random.uniform(crossing, u.shape) < rate[:, None]) | jax.nn.one_hot(
            forced, u.shape[1], dtype=bool
        )
        # A variable that would leave the box goes half-way to the bound.
        inside = jnp.clip(mutant, 0, 1)
        trials = jnp.where(crossed, jnp.where(inside == mutant, mutant, (u + inside) / 2), u)
        return model._replace(drawn=jnp.stack([scale, rate])), trials

    def _learn(self, space: Space, model: Members, batch: Population) -> tuple[Members, Array]:
        won = beats(batch, model.parents)
        scale, rate = jnp.where(won[None], model.drawn, 0)
        # The Lehmer mean favours long steps, which succeed less often but gain more.
        successful = jnp.array([scale @ scale / scale.sum(), rate.sum() / won.sum()])
        centres = model.centres + self.adaptation_rate * jnp.where(won.any(), successful - model.centres, 0)
        parents = select_rows(beats(model.parents, batch), model.parents, batch)
        former = jnp.where(won[:, None], model.parents.u, model.former)
        return Members(parents, former, centres, model.drawn), is_exhausted(parents)
