"""The elitist genetic algorithm on which most optimisers here are built: mating, variation, survival selection."""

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
from diffaero.optimizers.operators.duplicates import empty_memory, fingerprints, remember, repeats

# Sorting keeps a bit for every pair of parents and offspring.
MAX_POPULATION = 10_000
_DEFAULT_SIZES = {1: 50, 2: 50, 3: 105, 4: 120, 5: 126}
_LARGE_TOURNAMENT = 4


def size_setting(name: str, lowest: int, highest: int = MAX_POPULATION) -> Any:
    """A field for a number of designs, for which None leaves the choice to the optimiser."""

    def check(value: int | None) -> int | None:
        return None if value is None else whole_number(name, value, lowest, highest)

    return eqx.field(default=None, static=True, converter=check)


def default_size(n_obj: int) -> int:
    """A population's default size, which from three objectives on is a number of reference directions."""
    if n_obj in _DEFAULT_SIZES:
        return _DEFAULT_SIZES[n_obj]
    return len(simplex_points(n_obj, 200))


class Generation(NamedTuple):
    """The state between two generations."""

    key: Array
    generation: Array
    population: Population
    """Best first."""
    ranks: Array
    children: Array
    """The offspring, which are evaluated next."""
    live: Array
    seen: Array
    """Fingerprints of the latest offspring, newest first."""
    goals: Array | None = None
    """As `goal_point` gives them, or None if there have never been any."""


class Generational(Steerable):
    """The steps of an elitist genetic algorithm. A subclass says how ties in a front are broken, and who mates.

    Attributes:
        population_size: by default 50 for one or two objectives, 105 for three, 120 for four and 126 for
            five; above that, the nearest number of reference directions up to 200.
        crossover_index, mutation_index: the distribution indices of simulated binary crossover and polynomial
            mutation. The higher, the nearer offspring stay to their parents.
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
        size = self._size(problem)
        key, sampling_key, selection_key = jax.random.split(key, 3)
        sample = variation.latin_hypercube(sampling_key, problem.space, size)
        population = Population.empty(problem, size)._replace(u=sample)
        rank = jnp.zeros(size, int)
        seen = empty_memory(problem.space)
        goals = None if self.goals is None else goal_point(self.goals, problem.description)
        if known is not None:
            population, rank = self._survivors(selection_key, known.join(population), size, goals)
            seen = remember(seen, known.u)
        return Generation(
            key=key,
            generation=jnp.zeros((), int),
            population=population,
            ranks=rank,
            children=sample,
            live=~population.ok,
            seen=seen,
            goals=goals,
        )

    def _next_generation(self, problem: Problem, state: Generation, offspring: Population) -> Generation:
        key, selection_key, variation_key = jax.random.split(state.key, 3)
        pool = state.population.join(offspring)
        population, rank = self._survivors(selection_key, pool, len(state.ranks), state.goals)
        state = state._replace(
            key=key,
            generation=state.generation + 1,
            population=population,
            ranks=rank,
            live=jnp.ones_like(state.live),
            seen=remember(state.seen, offspring.u),
        )
        return state._replace(children=self._offspring(variation_key, problem, state))

    def _with_goals(self, state: Generation, goals: Array) -> Generation:
        """The members ranked anew for these goals. The offspring stay as they are."""
        key, selection_key = jax.random.split(state.key)
        population, rank = self._survivors(selection_key, state.population, len(state.ranks), goals)
        return state._replace(key=key, population=population, ranks=rank, goals=goals)

    def _ranks(self, f: Array, violations: Array, count: int, goals: Array | None) -> Array:
        """The front of each design, below `2 * len(f)`. This is where the goals bear on selection."""
        return ranks(f, with_shortfall(violations, f, goals), count)

    def _survivors(self, key: Array, pool: Population, count: int, goals: Array | None) -> tuple[Population, Array]:
        """The best `count`, and their ranks. Duplicates come after all distinct designs, and failures after those."""
        is_duplicate = repeats(fingerprints(pool.u), pool.ok)
        rank = self._ranks(pool.f, jnp.where(is_duplicate, jnp.inf, pool.violations), count, goals)
        rank = jnp.where(pool.ok, rank, 2 * len(rank))
        pool = pool.blanked()
        best = order_by(rank, self._tie_costs(key, pool, rank, count))[:count]
        return pool.take(best), rank[best]

    def _parents(self, key: Array, state: Generation, pairs: int) -> Array:
        """The members that mate, shape (2, pairs)."""
        return variation.tournament(key, self._mating_costs(state), 2 * pairs).reshape(2, pairs)

    def _mutation_index(self, state: Generation) -> Array | float:
        return self.mutation_index

    def _offspring(self, key: Array, problem: Problem, state: Generation) -> Array:
        mating_key, crossover_key, mutation_key, duplicate_key, sampling_key = jax.random.split(key, 5)
        space = problem.space
        size = len(state.ranks)
        parents = state.population.u[self._parents(mating_key, state, (size + 1) // 2)]
        offspring = variation.crossover(crossover_key, space, parents, self.crossover_index)
        offspring = space.snap(offspring.reshape(-1, problem.n_var)[:size])
        offspring = variation.mutate(mutation_key, space, offspring, self._mutation_index(state))
        if space.has_discrete:
            offspring = variation.mutate_until_new(duplicate_key, space, offspring, self.mutation_index, state.seen)
        return variation.random_if_no_parents(sampling_key, space, offspring, state.population.ok.any())

    def _size(self, problem: Problem) -> int:
        return self.population_size or default_size(problem.n_obj)


class GeneticAlgorithm(Generational):
    """Those steps as an optimiser with no derivatives, for which one round is one generation."""

    def init(self, problem: Problem, key: Array, known: Population | None = None) -> Generation:
        return self._first_generation(problem, key, known)

    def ask(self, problem: Problem, state: Generation) -> Query:
        return Query(state.children, state.live)

    def tell(self, problem: Problem, state: Generation, reply: Reply) -> Generation:
        offspring = Population(state.children, reply.f, reply.g, reply.ok & state.live)
        return self._next_generation(problem, state, offspring)

    def aim(self, state: Generation, goals: Array) -> Generation:
        return self._with_goals(state, goals)


class LargeTournaments(Generational):
    """Parents win tournaments of four, with a narrow crossover and a wide mutation.

    The selection pressure makes up for the pace that a steady-state method loses when it is made generational, and the
    mutation for the diversity that this pressure costs.
    """

    crossover_index: float = real_setting("crossover_index", 30.0, 0)
    mutation_index: float = real_setting("mutation_index", 10.0, 0)

    def _mating_costs(self, state: Generation) -> Array:
        return state.ranks

    def _parents(self, key: Array, state: Generation, pairs: int) -> Array:
        entrants = jax.random.randint(key, (_LARGE_TOURNAMENT, 2, pairs), 0, len(state.ranks))
        winners = self._mating_costs(state)[entrants].argmin(0, keepdims=True)
        return jnp.take_along_axis(entrants, winners, axis=0)[0]
