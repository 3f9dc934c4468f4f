"""Population-based incremental learning (Baluja 1994, report CMU-CS-94-163)."""

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.settings import count_setting, real_setting
from diffaero.core.variables import Space
from diffaero.errors import within_limit
from diffaero.optimizers.interface import Population
from diffaero.optimizers.single.sampler import Sampler

_MUTATION_SHIFT = 0.05
# A generation draws a number for each bit.
_MAX_BITS = 2 * 10**8


class PBIL(Sampler):
    """Population-based incremental learning of the bits of a Gray code. One objective.

    The model is the probability that each bit is 1, shape (n_var, bits).

    Attributes:
        bits: to a variable, which therefore takes 2 ** bits evenly spaced values, the bounds among them.
        learning_rate: how far the probabilities move toward the bits of a generation's best design.
        negative_learning_rate: how much further, where its worst design has the other bit.
        mutation_probability: the chance in each generation that a probability is nudged toward 0 or 1.
    """

    bits: int = count_setting("bits", 16, 1, 48)
    learning_rate: float = real_setting("learning_rate", 0.1, 0, 1)
    negative_learning_rate: float = real_setting("negative_learning_rate", 0.075, 0, 1)
    mutation_probability: float = real_setting("mutation_probability", 0.02, 0, 1)

    def _usual_size(self, n_var: int) -> int:
        return 20

    def _first_model(self, key: Array, sample: Population) -> Array:
        what = "population_size times the variables times bits"
        within_limit(what, sample.u.size * self.bits, _MAX_BITS, "Lower population_size or bits.")
        return self._shifted_to_best(jnp.full((sample.u.shape[1], self.bits), 0.5, float), sample)

    def _draw(self, key: Array, model: Array, size: int) -> tuple[Array, Array]:
        mutation_key, sample_key = jax.random.split(key)
        mutation_draws, direction_draws = jax.random.uniform(mutation_key, (2, *model.shape))
        mutates = mutation_draws < self.mutation_probability
        model += jnp.where(mutates, _MUTATION_SHIFT * ((direction_draws < 0.5) - model), 0)
        return model, decode(jax.random.uniform(sample_key, (size, *model.shape)) < model[None])

    def _update(self, space: Space, model: Array, batch: Population) -> tuple[Array, Array]:
        # The mutation keeps every bit alive, so the model never collapses.
        return self._shifted_to_best(model, batch.take(batch.best_first())), jnp.zeros((), bool)

    def _shifted_to_best(self, model: Array, ranked: Population) -> Array:
        best, worst = encode(ranked.u[jnp.array([0, -1])], self.bits)
        kept = (1 - self.learning_rate) * jnp.where(best != worst, 1 - self.negative_learning_rate, 1)
        return jnp.where(ranked.ok[0], best + kept * (model - best), model)


def encode(u: Array, bits: int) -> Array:
    """The Gray code of each number from 0 to 1, along a new last axis with the highest bit first."""
    level = jnp.round(u * (2**bits - 1)).astype(int)
    return jnp.stack([((level ^ (level >> 1)) >> place) & 1 for place in reversed(range(bits))], axis=-1)


def decode(code: Array) -> Array:
    """The inverse of `encode`."""
    bits = code.shape[-1]
    return jnp.minimum((jnp.cumsum(code, axis=-1) % 2) @ 2.0 ** jnp.arange(bits)[::-1] / (2**bits - 1), 1)
