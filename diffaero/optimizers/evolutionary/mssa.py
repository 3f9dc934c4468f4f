"""MSSA, the multi-objective salp swarm algorithm of Mirjalili et al. (2017)."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.metrics.spacing import normalized
from diffaero.optimizers.evolutionary.archive_based import Flight
from diffaero.optimizers.evolutionary.swarm import Swarm, roulette

_NEIGHBOURHOOD = 1 / 20


class MSSA(Swarm):
    """Half of a chain scatters about one sparse design of the archive, and the rest follow. No derivatives."""

    def _near(self, f: Array, alive: Array) -> Array:
        points = normalized(f, alive)
        return jnp.all(jnp.abs(points[:, None] - points[None]) < _NEIGHBOURHOOD, axis=2)

    def _move(self, key: Array, state: Flight, sources: Array) -> Flight:
        choosing, scattering = jax.random.split(key)
        food = state.leaders[roulette(self._odds(state.population, -1), jax.random.uniform(choosing))]
        front, back = jnp.split(state.positions, [len(state.positions) // 2])
        reach = 2 * jnp.exp(-((4 * state.memory) ** 2))
        front = food[None] + reach * jax.random.uniform(scattering, front.shape, minval=-1)
        back = lax.scan(lambda ahead, salp: ((ahead + salp) / 2,) * 2, front[-1], back)[1]
        return state._replace(positions=jnp.concatenate([front, back]))
