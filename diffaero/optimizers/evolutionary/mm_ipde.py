"""MM-IPDE: differential evolution whose operators and their settings are chosen by incremental learning.

A bit string says how one offspring is made. The probabilities of its bits are learnt from the strings of the archived
designs, by population-based incremental learning (PBIL) with a probability vector for each block of the population.
"""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.errors import true_or_false
from diffaero.metrics.spacing import drop_closest, normalized
from diffaero.numerics.xla.ordering import value_ranks
from diffaero.numerics.xla.vectorized import uniform
from diffaero.optimizers.evolutionary.archive_based import Archived, ArchivedState
from diffaero.optimizers.interface import Population
from diffaero.optimizers.operators.variation import distinct

# The range of each field of `OperatorSettings`.
_RANGES = np.array([(1, 2), (0.75, 1.5), (0.1, 0.5), (0.75, 1), (1, 5)])
_FIELD_BITS = 7
_STRING_BITS = _FIELD_BITS * len(_RANGES)
_MEMBERS_PER_VECTOR = 10


class OperatorSettings(NamedTuple):
    """What a bit string says.

    The scale factor F is normal with mean `f1` and deviation `f2` by `rule` 1, and uniform between them by rule 2.
    `scheme` 1 is a blend of two archived designs, 2 to 4 are differential mutations with binomial crossover, and 5 is
    a mutation of one archived design.
    """

    rule: Array
    f1: Array
    f2: Array
    crossover_rate: Array
    scheme: Array

    @classmethod
    def decode(cls, string: Array) -> "OperatorSettings":
        """From five fields, each with its least significant bit first."""
        integers = string.reshape(-1, _FIELD_BITS) @ 2 ** np.arange(_FIELD_BITS)
        rule, f1, f2, rate, scheme = _RANGES[:, 0] + np.ptp(_RANGES, axis=1) * integers / (2**_FIELD_BITS - 1)
        return cls(rule=_round_half_up(rule), f1=f1, f2=f2, crossover_rate=rate, scheme=_round_half_up(scheme))


class Learning(NamedTuple):
    """The probability vectors, and the string that made each design of the archive and of the population."""

    probabilities: Array
    of_archive: Array
    of_population: Array


class MMIPDE(Archived):
    """Five variation operators, whose use and settings are learnt from the archive. No derivatives.

    MM-IPDE (Wansasueb, Pholdee, Panagant and Bureerat 2020) is differential evolution with adaptive operator selection.
    Of two infeasible designs, the one whose largest constraint is lower wins. The `population` of a result is the
    archive.

    Attributes:
        population_size: of the population, and the most in the archive. The default is NSGA-II's.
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
        probabilities = first_probabilities(size)
        of_archive, of_population = jax.random.bernoulli(key, shape=(2, size, _STRING_BITS))
        return Learning(probabilities, of_archive, of_population)

    def _move(self, key: Array, state: ArchivedState, sources: Array) -> ArchivedState:
        learning_key, string_key, mating_key, design_key, variable_key = jax.random.split(key, 5)
        before = state.memory
        size, n_var = state.positions.shape
        is_archived = state.population.ok
        of_archive = jnp.concatenate([before.of_archive, before.of_population])[sources]
        # The first population was sampled, so its strings teach nothing.
        counted = is_archived & (state.generation > 0)
        probabilities = update_probabilities(learning_key, before.probabilities, of_archive, counted)
        of_offspring = sample_strings(string_key, probabilities, size)

        leader_key, member_key = jax.random.split(mating_key)
        settings = jax.vmap(OperatorSettings.decode)(of_offspring)
        leaders = state.leaders[distinct(leader_key, is_archived.sum(), size, 2)]
        members = state.positions[distinct(member_key, size, size, 4)]
        draws = jax.random.uniform(design_key, (size, 12))
        crossover_draws, blend_draws = uniform(variable_key, (2, size, n_var))
        offspring = jax.vmap(self._offspring)(
            settings, state.positions, leaders, members, draws, crossover_draws, blend_draws
        )
        return state._replace(positions=offspring, memory=Learning(probabilities, of_archive, of_offspring))

    def _offspring(
        self,
        settings: OperatorSettings,
        x: Array,
        b: Array,
        r: Array,
        draws: Array,
        crossover_draws: Array,
        blend_draws: Array,
    ) -> Array:
        """One offspring of the member `x`, two archived designs `b` and four members `r`.

        All draws are uniform: there are twelve `draws`, and one of each other kind for each variable.
        """
        w = draws[:6].reshape(3, 2)
        scale_draw, common_draw, mutation_draw, variable_draw, side_draw, length_draw = draws[6:]
        if self.normalised:
            w = w / w.sum(axis=1, keepdims=True)
        w = w.ravel()
        normal = settings.f1 + settings.f2 * jax.scipy.special.ndtri(jnp.maximum(scale_draw, 1e-16))
        scale = jnp.where(settings.rule == 1, normal, settings.f2 + (settings.f1 - settings.f2) * scale_draw)

        leader = w[0] * b[0] + w[1] * b[1]
        difference = w[2] * r[0] + w[3] * r[1] - w[4] * r[2] - w[5] * r[3]
        mutant = jnp.where(settings.scheme == 3, leader + scale * difference, x + scale * (leader - x))
        mutant = jnp.where(settings.scheme == 4, x + scale * (b[0] - x), mutant)
        differential = jnp.where(crossover_draws < settings.crossover_rate, mutant, x)

        genetic = jnp.where(settings.scheme == 1, _blend(b, crossover_draws, common_draw, blend_draws), b[0])
        mutates = (settings.scheme == 5) | (mutation_draw > settings.crossover_rate)
        genetic = jnp.where(mutates, _mutate(genetic, variable_draw, side_draw, length_draw), genetic)
        return jnp.where((settings.scheme == 1) | (settings.scheme == 5), genetic, differential)


def first_probabilities(size: int) -> Array:
    """A probability of 1/2 for each bit, with a vector for every ten members of the population."""
    return jnp.full((-(-size // _MEMBERS_PER_VECTOR), _STRING_BITS), 0.5, float)


def sample_strings(key: Array, probabilities: Array, size: int) -> Array:
    """`size` strings. In its block of m members, a vector's probability p puts exactly round(m p) ones at random."""
    n_vectors = len(probabilities)
    block_size = -(-size // n_vectors)
    used = np.arange(n_vectors * block_size).reshape(n_vectors, block_size, 1) < size
    draws = jnp.where(used, jax.random.uniform(key, (n_vectors, block_size, _STRING_BITS)), 1)
    rank_in_block = sum(draws[:, member, None] < draws for member in range(block_size))
    n_ones = _round_half_up(used.sum(axis=1) * probabilities)
    return (rank_in_block < n_ones[:, None]).reshape(-1, _STRING_BITS)[:size]


def update_probabilities(key: Array, probabilities: Array, strings: Array, counted: Array) -> Array:
    """Split the `counted` strings into equal random groups, and move each vector toward the mean of its own.

    With fewer strings than vectors, each vector learns from them all.
    """
    shuffle_key, rate_key = jax.random.split(key)
    n_vectors = len(probabilities)
    group_size = counted.sum() // n_vectors
    shuffled = value_ranks(jnp.where(counted, jax.random.uniform(shuffle_key, counted.shape), 1))
    group = shuffled // jnp.maximum(group_size, 1)
    in_group = (counted[None] & ((group[None] == jnp.arange(n_vectors)[:, None]) | (group_size == 0))).astype(float)
    means = in_group @ strings.astype(float) / jnp.maximum(in_group.sum(axis=1, keepdims=True), 1)
    rate = jax.random.uniform(rate_key, minval=0.4, maxval=0.6) * counted.any()
    return jnp.clip((1 - rate) * probabilities + rate * means, 0.1, 0.9)


def _blend(b: Array, kind_draws: Array, common_draw: Array, own_draws: Array) -> Array:
    """Each variable is one parent's, or lies along the line through both: by a common fraction, or by its own."""
    along = jnp.where(
        kind_draws < 0.33, own_draws < 0.5, 1.5 * jnp.where(kind_draws < 0.66, common_draw, own_draws) - 0.25
    )
    return jnp.clip(b[0] + along * (b[1] - b[0]), 0, 1)


def _mutate(u: Array, variable_draw: Array, side_draw: Array, length_draw: Array) -> Array:
    """Move one variable toward a bound, and at times beyond it."""
    moved = jnp.where(side_draw < 0.5, 1.15 * length_draw * u, u + 1.15 * length_draw * (1 - u))
    return jnp.where(jnp.arange(len(u)) == (variable_draw * len(u)).astype(int), moved, u)


def _round_half_up(value: Array) -> Array:
    return jnp.floor(value + 0.5).astype(int)
