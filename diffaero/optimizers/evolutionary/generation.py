"""The generation that the evolutionary optimisers share: breed, evaluate, keep the best of parents and children."""

from abc import abstractmethod
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.problem import Problem
from diffaero.core.settings import real_setting
from diffaero.errors import whole_number
from diffaero.metrics.dominance import ranks
from diffaero.numerics.simplex import simplex_points
from diffaero.numerics.xla.ordering import order_by
from diffaero.optimizers.goals import Steerable, goal_point, with_shortfall
from diffaero.optimizers.interface import Population, Query, Reply
from diffaero.optimizers.operators import variation
from diffaero.optimizers.operators.duplicates import fingerprints, no_prints, remember, repeats

# Sorting keeps a bit for every pair of parents and children.
MAX_POPULATION = 10_000


def size_setting(name: str, lowest: int, highest: int = MAX_POPULATION) -> Any:
    """A field for a number of designs, for which None leaves the choice to the optimiser."""

    def check(value: int | None) -> int | None:
        return None if value is None else whole_number(name, value, lowest, highest)

    return eqx.field(default=None, static=True, converter=check)


def usual_size(n_obj: int) -> int:
    """A population's default size, which from three objectives on is a number of reference directions."""
    return {1: 50, 2: 50, 3: 105, 4: 120, 5: 126}.get(n_obj) or len(simplex_points(n_obj, 200))


class Generation(NamedTuple):
    """The state between two generations."""

    key: Array
    generation: Array
    population: Population
    """Best first."""
    ranks: Array
    children: Array
    """The designs to evaluate next."""
    live: Array
    seen: Array
    """Fingerprints of the latest children, newest first."""
    goals: Array | None = None
    """As `goal_point` gives them, or None if there have never been any."""


class Generational(Steerable):
    """The steps of an elitist genetic algorithm. A kind of it says how ties in a front are broken, and who mates.

    Attributes:
        population_size: by default 50 for one or two objectives, 105 for three, 120 for four and 126 for
            five; above that, the nearest number of reference directions up to 200.
        crossover_index, mutation_index: the higher, the nearer children stay to their parents.
        goals: they count as constraints, after the problem's own.
    """

    population_size: int | None = size_setting("population_size", 2)
    crossover_index: float = real_setting("crossover_index", 20.0, 0)
    mutation_index: float = real_setting("mutation_index", 20.0, 0)

    @abstractmethod
    def _tie_costs(self, key: Array, pool: Population, ranks: Array, count: int) -> Array:
        """A cost for each design, which orders those of equal rank when `count` are to survive."""

    @abstractmethod
    def _mating_costs(self, state: Generation) -> Array:
        """A cost for each member, by which tournaments are decided."""

    def _first_generation(self, problem: Problem, key: Array, known: Population | None) -> Generation:
        size, (key, sampling, selection) = self._size(problem), jax.random.split(key, 3)
        sample = variation.latin_hypercube(sampling, problem.space, size)
        population, rank = Population.empty(problem, size)._replace(u=sample), jnp.zeros(size, int)
        seen = no_prints(problem.space)
        goals = None if self.goals is None else goal_point(self.goals, problem.description)
        if known is not None:
            population, rank = self._survivors(selection, known.join(population), size, goals)
            seen = remember(seen, known.u)
        return Generation(key, jnp.zeros((), int), population, rank, sample, ~population.ok, seen, goals)

    def _next_generation(self, problem: Problem, state: Generation, offspring: Population) -> Generation:
        key, selection, breeding = jax.random.split(state.key, 3)
        population, rank = self._survivors(selection, state.population.join(offspring), len(state.ranks), state.goals)
        state = state._replace(
            key=key,
            generation=state.generation + 1,
            population=population,
            ranks=rank,
            live=jnp.ones_like(state.live),
            seen=remember(state.seen, offspring.u),
        )
        return state._replace(children=self._breed(breeding, problem, state))

    def _aimed(self, state: Generation, goals: Array) -> Generation:
        """The members ranked anew for these goals. The children stay as they were bred."""
        key, selection = jax.random.split(state.key)
        population, rank = self._survivors(selection, state.population, len(state.ranks), goals)
        return state._replace(key=key, population=population, ranks=rank, goals=goals)

    def _ranks(self, f: Array, violations: Array, count: int, goals: Array | None) -> Array:
        """The front of each design, below `2 * len(f)`. This is where the goals bear on selection."""
        return ranks(f, with_shortfall(violations, f, goals), count)

    def _survivors(self, key: Array, pool: Population, count: int, goals: Array | None) -> tuple[Population, Array]:
        """The best `count`, and their ranks. Copies come after all distinct designs, and failures after those."""
        is_copy = repeats(fingerprints(pool.u), pool.ok)
        rank = self._ranks(pool.f, jnp.where(is_copy, jnp.inf, pool.violations), count, goals)
        rank = jnp.where(pool.ok, rank, 2 * len(rank))
        pool = pool.blanked()
        best = order_by(rank, self._tie_costs(key, pool, rank, count))[:count]
        return pool.take(best), rank[best]

    def _parents(self, key: Array, state: Generation, pairs: int) -> Array:
        """The members that mate, shape (2, pairs)."""
        return variation.tournament(key, self._mating_costs(state), 2 * pairs).reshape(2, pairs)

    def _mutation_index(self, state: Generation) -> Array | float:
        return self.mutation_index

    def _breed(self, key: Array, problem: Problem, state: Generation) -> Array:
        mating, crossing, mutation, novelty, sampling = jax.random.split(key, 5)
        space, size = problem.space, len(state.ranks)
        parents = state.population.u[self._parents(mating, state, (size + 1) // 2)]
        children = variation.crossover(crossing, space, parents, self.crossover_index).reshape(-1, problem.n_var)
        children = variation.mutate(mutation, space, space.snap(children[:size]), self._mutation_index(state))
        if space.has_discrete:
            children = variation.mutate_until_new(novelty, space, children, self.mutation_index, state.seen)
        return variation.or_afresh(sampling, space, children, state.population.ok.any())

    def _size(self, problem: Problem) -> int:
        return self.population_size or usual_size(problem.n_obj)


class Evolution(Generational):
    """A genetic algorithm with no derivatives, for which one round is one generation."""

    def init(self, problem: Problem, key: Array, known: Population | None = None) -> Generation:
        return self._first_generation(problem, key, known)

    def ask(self, problem: Problem, state: Generation) -> Query:
        return Query(state.children, state.live)

    def tell(self, problem: Problem, state: Generation, reply: Reply) -> Generation:
        return self._next_generation(
            problem, state, Population(state.children, reply.f, reply.g, reply.ok & state.live)
        )

    def aim(self, state: Generation, goals: Array) -> Generation:
        return self._aimed(state, goals)
