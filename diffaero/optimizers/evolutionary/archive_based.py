"""The generation that MM-IPDE, MOGWO and MSSA share: evaluate, archive the non-dominated, move."""

from abc import abstractmethod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.problem import Problem
from diffaero.metrics.dominance import non_dominated, ranks
from diffaero.numerics.xla.ordering import order_by
from diffaero.optimizers.evolutionary.generation import default_size, size_setting
from diffaero.optimizers.interface import Optimizer, Population, Query, Reply
from diffaero.optimizers.operators.variation import latin_hypercube


class ArchivedState(NamedTuple):
    """The state between two generations. Positions stay continuous: only what is evaluated is snapped."""

    key: Array
    generation: Array
    population: Population
    """The archive, with its empty rows last."""
    leaders: Array
    """The positions of the archive's designs."""
    positions: Array
    live: Array
    memory: Any
    """What a subclass keeps besides."""


class Archived(Optimizer):
    """Only the archive is elitist. It is the `population` of a result, and may hold fewer designs than its size.

    Attributes:
        population_size: of the population, and the most in the archive. The default is NSGA-II's.
    """

    population_size: int | None = size_setting("population_size", 4)

    @abstractmethod
    def _first_memory(self, key: Array, size: int) -> Any:
        """The state's `memory` at the start."""

    @abstractmethod
    def _truncate(self, key: Array, f: Array, alive: Array, count: int) -> Array:
        """A mask of at most `count` of the `alive` rows."""

    @abstractmethod
    def _move(self, key: Array, state: ArchivedState, sources: Array) -> ArchivedState:
        """The state with new positions. Its archive holds the rows `sources` of the last archive and population."""

    def _violations(self, pool: Population) -> Array:
        return pool.violations

    def init(self, problem: Problem, key: Array, known: Population | None = None) -> ArchivedState:
        size = self.population_size or default_size(problem.n_obj)
        key, sampling_key, memory_key, truncation_key = jax.random.split(key, 4)
        archive = Population.empty(problem, size)
        start = archive._replace(u=latin_hypercube(sampling_key, problem.space, size))
        if known is not None:
            pool = start.join(known)
            start = pool.take(order_by(ranks(pool.f, self._violations(pool), size))[:size])
            archive, _ = self._archive(truncation_key, pool, size)
        memory = self._first_memory(memory_key, size)
        return ArchivedState(
            key=key,
            generation=jnp.zeros((), int),
            population=archive,
            leaders=archive.u,
            positions=start.u,
            live=~start.ok,
            memory=memory,
        )

    def ask(self, problem: Problem, state: ArchivedState) -> Query:
        return Query(problem.space.snap(state.positions), state.live)

    def tell(self, problem: Problem, state: ArchivedState, reply: Reply) -> ArchivedState:
        key, truncation_key, move_key, sampling_key = jax.random.split(state.key, 4)
        evaluated = Population(self.ask(problem, state).u, reply.f, reply.g, reply.ok & state.live)
        archive, sources = self._archive(truncation_key, state.population.join(evaluated), len(state.live))
        leaders = jnp.concatenate([state.leaders, state.positions])[sources]
        state = self._move(move_key, state._replace(population=archive, leaders=leaders), sources)
        # Failed designs say nothing of where to look: while there are no others, sample at random.
        positions = jax.lax.cond(
            archive.ok.any(),
            lambda: jnp.clip(state.positions, 0, 1),
            lambda: jax.random.uniform(sampling_key, leaders.shape),
        )
        return state._replace(
            key=key, generation=state.generation + 1, positions=positions, live=jnp.ones_like(state.live)
        )

    def _archive(self, key: Array, pool: Population, size: int) -> tuple[Population, Array]:
        """The non-dominated among the least violating, and which rows of the pool they are."""
        violations = self._violations(pool)
        pool = pool.blanked()
        front = non_dominated(pool.f, pool.ok & (violations == violations.min()))
        kept = self._truncate(key, pool.f, front, size)
        rows = order_by(~kept)[:size]
        return pool._replace(ok=kept).take(rows), rows
