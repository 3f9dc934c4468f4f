"""MOGWO, the multi-objective grey wolf optimiser of Mirjalili, Saremi, Mirjalili and Coelho (2016)."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.metrics.spacing import normalized
from diffaero.numerics.xla.vectorized import uniform
from diffaero.optimizers.evolutionary.archive_based import Flight
from diffaero.optimizers.evolutionary.swarm import Swarm, roulette

_BINS, _INFLATION, _LEADERS = 10, 0.1, 3
# A cell of c members supplies a leader with weight c⁻⁴, which its members share.
_LEADER_POWER = -5


class MOGWO(Swarm):
    """Each wolf closes in on three leaders from sparse parts of the archive. No derivatives."""

    def _near(self, f: Array, alive: Array) -> Array:
        cells = jnp.floor(_BINS * (normalized(f, alive) + _INFLATION) / (1 + 2 * _INFLATION))
        return jnp.all(cells[:, None] == cells[None], axis=2)

    def _move(self, key: Array, state: Flight, sources: Array) -> Flight:
        choosing, stepping = jax.random.split(key)
        odds, wolves = self._odds(state.population, _LEADER_POWER), state.positions

        def choose(left: Array, draws: Array) -> tuple[Array, Array]:
            """A leader for each wolf, other than those it has, while there are others."""
            left = jnp.where(left.any(axis=1, keepdims=True), left, odds[None])
            chosen = jax.vmap(roulette)(left, draws)
            return left.at[jnp.arange(len(wolves)), chosen].set(0), chosen

        draws = jax.random.uniform(choosing, (_LEADERS, len(wolves)))
        leaders = state.leaders[lax.scan(choose, jnp.zeros((len(wolves), len(odds))), draws)[1]]
        reach, pull = uniform(stepping, (2, *leaders.shape))
        steps = 2 * (1 - state.memory) * (2 * reach - 1) * jnp.abs(2 * pull * leaders - wolves[None])
        return state._replace(positions=jnp.mean(leaders - steps, axis=0))
