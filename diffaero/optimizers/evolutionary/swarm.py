"""MOGWO and MSSA: swarms led from an archive, which a roulette wheel keeps even, in steps that shrink with time."""

from abc import abstractmethod

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.metrics.spacing import normalized
from diffaero.numerics.xla.vectorized import uniform
from diffaero.optimizers.evolutionary.archive_based import Archived, ArchivedState
from diffaero.optimizers.interface import Population

# MOGWO's grid: the cells along each objective, and its margin as a fraction of the archive's range.
_GRID_CELLS = 10
_GRID_INFLATION = 0.1
_N_LEADERS = 3
# A cell of c members supplies a leader with weight c⁻⁴, which its members share.
_LEADER_POWER = -5
# MSSA's neighbours differ by less than this fraction of the archive's range in every objective.
_NEIGHBOURHOOD = 1 / 20


class Swarm(Archived):
    """What the two share. The state's `memory` is the fraction of the budget that is spent."""

    @abstractmethod
    def _neighbours(self, f: Array, alive: Array) -> Array:
        """Whether each two designs are neighbours, shape (n, n). Each is its own."""

    def pace(self, state: ArchivedState, spent: Array) -> ArchivedState:
        return state._replace(memory=jnp.asarray(spent, float))

    def _first_memory(self, key: Array, size: int) -> Array:
        return jnp.zeros((), float)

    def _truncate(self, key: Array, f: Array, alive: Array, count: int) -> Array:
        """Drop one design at a time, with a probability in proportion to its number of neighbours."""
        neighbours = self._neighbours(f, alive)
        draws = jax.random.uniform(key, (len(f),))

        def drop(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            alive, counts = state
            dropped = roulette(jnp.where(alive, counts, 0), draws[turn])
            return alive.at[dropped].set(False), counts - neighbours[dropped]

        return lax.fori_loop(count, alive.sum(), drop, (alive, _neighbour_counts(neighbours, alive)))[0]

    def _leader_weights(self, archive: Population, power: int) -> Array:
        """Each archived design's number of neighbours to this power, and 0 for an empty row."""
        counts = _neighbour_counts(self._neighbours(archive.f, archive.ok), archive.ok)
        return jnp.where(archive.ok, counts.astype(float) ** power, 0)


class MOGWO(Swarm):
    """Each wolf closes in on three leaders from sparse parts of the archive. No derivatives.

    The multi-objective grey wolf optimiser of Mirjalili, Saremi, Mirjalili and Coelho (2016). Its steps shrink to
    nothing as the budget is spent. The `population` of a result is the archive.

    Attributes:
        population_size: the number of wolves, and the most designs in the archive. The default is NSGA-II's.
    """

    def _neighbours(self, f: Array, alive: Array) -> Array:
        cells = jnp.floor(_GRID_CELLS * (normalized(f, alive) + _GRID_INFLATION) / (1 + 2 * _GRID_INFLATION))
        return jnp.all(cells[:, None] == cells[None], axis=2)

    def _move(self, key: Array, state: ArchivedState, sources: Array) -> ArchivedState:
        leader_key, step_key = jax.random.split(key)
        weights = self._leader_weights(state.population, _LEADER_POWER)
        wolves = state.positions
        spent = state.memory

        def choose(remaining: Array, draws: Array) -> tuple[Array, Array]:
            """A leader for each wolf, other than those it has, while there are others."""
            remaining = jnp.where(remaining.any(axis=1, keepdims=True), remaining, weights[None])
            chosen = jax.vmap(roulette)(remaining, draws)
            return remaining.at[jnp.arange(len(wolves)), chosen].set(0), chosen

        draws = jax.random.uniform(leader_key, (_N_LEADERS, len(wolves)))
        _, chosen = lax.scan(choose, jnp.zeros((len(wolves), len(weights))), draws)
        leaders = state.leaders[chosen]
        r1, r2 = uniform(step_key, (2, *leaders.shape))
        steps = 2 * (1 - spent) * (2 * r1 - 1) * jnp.abs(2 * r2 * leaders - wolves[None])
        return state._replace(positions=jnp.mean(leaders - steps, axis=0))


class MSSA(Swarm):
    """Half of a chain scatters about one sparse design of the archive, and the rest follow. No derivatives.

    The multi-objective salp swarm algorithm of Mirjalili et al. (2017). Its steps shrink to nothing as the budget is
    spent. The `population` of a result is the archive.

    Attributes:
        population_size: the number of salps, and the most designs in the archive. The default is NSGA-II's.
    """

    def _neighbours(self, f: Array, alive: Array) -> Array:
        points = normalized(f, alive)
        return jnp.all(jnp.abs(points[:, None] - points[None]) < _NEIGHBOURHOOD, axis=2)

    def _move(self, key: Array, state: ArchivedState, sources: Array) -> ArchivedState:
        food_key, step_key = jax.random.split(key)
        spent = state.memory
        food = state.leaders[roulette(self._leader_weights(state.population, -1), jax.random.uniform(food_key))]
        leading, following = jnp.split(state.positions, [len(state.positions) // 2])
        radius = 2 * jnp.exp(-((4 * spent) ** 2))
        leading = food[None] + radius * jax.random.uniform(step_key, leading.shape, minval=-1)

        def follow(ahead: Array, salp: Array) -> tuple[Array, Array]:
            position = (ahead + salp) / 2
            return position, position

        _, following = lax.scan(follow, leading[-1], following)
        return state._replace(positions=jnp.concatenate([leading, following]))


def roulette(weights: Array, draw: Array) -> Array:
    """Roulette-wheel selection: the index on which a `draw` from [0, 1) falls, each in proportion to its weight."""
    ends = jnp.cumsum(weights)
    # Rounding in the sum must not give room to a weight of 0.
    return jnp.max(jnp.where((weights > 0) & (ends - weights <= draw * ends[-1]), jnp.arange(len(weights)), 0))


def _neighbour_counts(neighbours: Array, alive: Array) -> Array:
    return jnp.sum(neighbours & alive[None], axis=1, dtype=jnp.int32)
