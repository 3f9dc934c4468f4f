"""MM-IPDE (Wansasueb, Pholdee, Panagant and Bureerat 2020): differential evolution that learns how to breed."""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from diffaero.errors import true_or_false
from diffaero.metrics.spacing import drop_closest, normalized
from diffaero.numerics.xla.vectorized import uniform
from diffaero.optimizers.evolutionary import strings
from diffaero.optimizers.evolutionary.archive_based import Archived, Flight
from diffaero.optimizers.interface import Population
from diffaero.optimizers.operators.variation import distinct


class Learning(NamedTuple):
    """The probabilities of the bits, and the string that made each design."""

    probabilities: Array
    of_archive: Array
    of_population: Array


class MMIPDE(Archived):
    """Five ways to breed, whose use and settings are learnt from the archive. No derivatives.

    Attributes:
        normalised: make each pair of random weights sum to 1. As published they do not, which draws designs
            toward the lower bounds.
        scaled_archive: thin the archive by distances in units of its range, for objectives of unlike sizes.
    """

    normalised: bool = eqx.field(default=False, static=True, converter=partial(true_or_false, "normalised"))
    scaled_archive: bool = eqx.field(default=False, static=True, converter=partial(true_or_false, "scaled_archive"))

    def _violations(self, pool: Population) -> Array:
        return jnp.where(pool.ok, jnp.max(pool.g, axis=1, initial=0), jnp.inf)

    def _truncate(self, key: Array, f: Array, alive: Array, count: int) -> Array:
        return drop_closest(normalized(f, alive) if self.scaled_archive else f, alive, count)

    def _first_memory(self, key: Array, size: int) -> Learning:
        return Learning(strings.first_probabilities(size), *jax.random.bernoulli(key, shape=(2, size, strings.LENGTH)))

    def _move(self, key: Array, state: Flight, sources: Array) -> Flight:
        learning, sampling, mating, drawing, spreading = jax.random.split(key, 5)
        before, (size, n_var), is_archived = state.memory, state.positions.shape, state.population.ok
        of_archive = jnp.concatenate([before.of_archive, before.of_population])[sources]
        # The first population was sampled, so its strings teach nothing.
        probabilities = strings.learn(learning, before.probabilities, of_archive, is_archived & (state.generation > 0))
        of_children = strings.sample(sampling, probabilities, size)

        of_leaders, of_members = jax.random.split(mating)
        children = jax.vmap(self._child)(
            jax.vmap(strings.Recipe.of)(of_children),
            state.positions,
            state.leaders[distinct(of_leaders, is_archived.sum(), size, 2)],
            state.positions[distinct(of_members, size, size, 4)],
            jax.random.uniform(drawing, (size, 12)),
            *uniform(spreading, (2, size, n_var)),
        )
        return state._replace(positions=children, memory=Learning(probabilities, of_archive, of_children))

    def _child(
        self, recipe: strings.Recipe, x: Array, b: Array, r: Array, draws: Array, lots: Array, fresh: Array
    ) -> Array:
        """From a slot's design `x`, two of the archive `b` and four of the population `r`, by uniform numbers."""
        w, (for_scale, shared, whether, *for_mutation) = draws[:6].reshape(3, 2), draws[6:]
        w = (w / w.sum(axis=1, keepdims=True) if self.normalised else w).ravel()
        normal = recipe.f1 + recipe.f2 * jax.scipy.special.ndtri(jnp.maximum(for_scale, 1e-16))
        scale = jnp.where(recipe.rule == 1, normal, recipe.f2 + (recipe.f1 - recipe.f2) * for_scale)

        leader = w[0] * b[0] + w[1] * b[1]
        difference = w[2] * r[0] + w[3] * r[1] - w[4] * r[2] - w[5] * r[3]
        trial = jnp.where(recipe.scheme == 3, leader + scale * difference, x + scale * (leader - x))
        trial = jnp.where(recipe.scheme == 4, x + scale * (b[0] - x), trial)
        crossed = jnp.where(lots < recipe.crossover_rate, trial, x)

        bred = jnp.where(recipe.scheme == 1, _blend(b, lots, shared, fresh), b[0])
        mutates = (recipe.scheme == 5) | (whether > recipe.crossover_rate)
        bred = jnp.where(mutates, _mutate(bred, *for_mutation), bred)
        return jnp.where((recipe.scheme == 1) | (recipe.scheme == 5), bred, crossed)


def _blend(b: Array, lots: Array, shared: Array, fresh: Array) -> Array:
    """Each coordinate is one parent's, or lies along the line through both: by a shared fraction, or by its own."""
    along = jnp.where(lots < 0.33, fresh < 0.5, 1.5 * jnp.where(lots < 0.66, shared, fresh) - 0.25)
    return jnp.clip(b[0] + along * (b[1] - b[0]), 0, 1)


def _mutate(v: Array, which: Array, way: Array, w: Array) -> Array:
    """Move one coordinate toward a bound, and at times beyond it."""
    moved = jnp.where(way < 0.5, 1.15 * w * v, v + 1.15 * w * (1 - v))
    return jnp.where(jnp.arange(len(v)) == (which * len(v)).astype(int), moved, v)
