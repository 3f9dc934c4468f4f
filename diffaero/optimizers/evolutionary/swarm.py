"""What MOGWO and MSSA share: an archive kept even by roulette on crowding, and steps that shrink over the budget."""

from abc import abstractmethod

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.optimizers.evolutionary.archive_based import Archived, Flight
from diffaero.optimizers.interface import Population


class Swarm(Archived):
    """The state's `memory` is the share of the budget that is spent."""

    @abstractmethod
    def _near(self, f: Array, alive: Array) -> Array:
        """Whether each two designs are neighbours, shape (n, n). Each is its own."""

    def pace(self, state: Flight, spent: Array) -> Flight:
        return state._replace(memory=jnp.asarray(spent, float))

    def _first_memory(self, key: Array, size: int) -> Array:
        return jnp.zeros((), float)

    def _truncate(self, key: Array, f: Array, alive: Array, count: int) -> Array:
        """Drop one design at a time, with odds in proportion to its number of neighbours."""
        near, draws = self._near(f, alive), jax.random.uniform(key, (len(f),))

        def drop(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            alive, crowds = state
            dropped = roulette(jnp.where(alive, crowds, 0), draws[turn])
            return alive.at[dropped].set(False), crowds - near[dropped]

        return lax.fori_loop(count, alive.sum(), drop, (alive, _crowds(near, alive)))[0]

    def _odds(self, archive: Population, power: int) -> Array:
        """Each archived design's number of neighbours to this power, and 0 for an empty row."""
        crowds = _crowds(self._near(archive.f, archive.ok), archive.ok)
        return jnp.where(archive.ok, crowds.astype(float) ** power, 0)


def roulette(weights: Array, draw: Array) -> Array:
    """The index on which a `draw` from [0, 1) falls, when each has room in proportion to its weight."""
    ends = jnp.cumsum(weights)
    # Rounding in the sum must not give room to a weight of 0.
    return jnp.max(jnp.where((weights > 0) & (ends - weights <= draw * ends[-1]), jnp.arange(len(weights)), 0))


def _crowds(near: Array, alive: Array) -> Array:
    return jnp.sum(near & alive[None], axis=1, dtype=jnp.int32)
