"""g-NSGA-II and r-NSGA-II: NSGA-II under dominance relations that take the goals as a reference point."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.core.problem import Problem
from diffaero.core.settings import real_setting
from diffaero.metrics.dominance import no_worse, ranks
from diffaero.metrics.spacing import extent, normalized
from diffaero.numerics.xla.ordering import value_ranks
from diffaero.optimizers.evolutionary.generation import Generation, size_setting
from diffaero.optimizers.evolutionary.nsga import NSGA2
from diffaero.optimizers.interface import Population, Query, Reply

# Under r-dominance every front takes a pass over all pairs of parents and offspring.
_MAX_R_POPULATION = 2000


class GNSGA2(NSGA2):
    """NSGA-II in which designs that meet every goal, or beat none, outrank all others. No derivatives.

    That is the g-dominance of Molina, Santana, Hernández-Díaz, Coello Coello and Caballero (2009).

    Attributes:
        population_size: by default 50 for one or two objectives, and from 105 to 200 for more.
        crossover_index, mutation_index: the distribution indices of simulated binary crossover and polynomial
            mutation. The higher, the nearer offspring stay to their parents.
        goals: the reference point, with a value for each objective. Without one, the fronts are NSGA-II's.
    """

    crossover_index: float = real_setting("crossover_index", 30.0, 0)

    def _ranks(self, f: Array, violations: Array, count: int, goals: Array | None) -> Array:
        if goals is None:
            return ranks(f, violations, count)
        # Dominance needs only the order in each objective, and there the others can all be put behind.
        penalty = jnp.where(_g_flags(f, violations == 0, goals), 0.0, len(f))
        return ranks(jax.vmap(value_ranks, 1, 1)(f) + penalty[:, None], violations, count)


class RNSGA2State(NamedTuple):
    """The population and its offspring, and the fraction of the budget that is spent."""

    evolution: Generation
    spent: Array

    def __getattr__(self, name: str) -> Any:
        """The fields of `evolution` read as its own."""
        return getattr(self.evolution, name)


class RNSGA2(NSGA2):
    """NSGA-II in which a design also beats an incomparable one that is much further from the goals. No derivatives.

    That is the r-dominance of Ben Said, Bechikh and Ghédira (2010). The R-NSGA-II of Deb and Sundar is another method.

    Attributes:
        population_size: by default as for NSGA-II, and at most 2,000.
        crossover_index, mutation_index: the distribution indices of simulated binary crossover and polynomial
            mutation. The higher, the nearer offspring stay to their parents.
        threshold: how much further, as a fraction of the range of distances. It falls from 1 to this over the budget.
        goals: the reference point, with a value for each objective. Without one, the fronts are NSGA-II's.
    """

    population_size: int | None = size_setting("population_size", 2, _MAX_R_POPULATION)
    threshold: float = real_setting("threshold", 0.1, 0, 1)

    def init(self, problem: Problem, key: Array, known: Population | None = None) -> Any:
        spent = jnp.zeros((), float)
        return RNSGA2State(self._scheduled(spent)._first_generation(problem, key, known), spent)

    def ask(self, problem: Problem, state: Any) -> Query:
        return super().ask(problem, state.evolution)

    def tell(self, problem: Problem, state: Any, reply: Reply) -> Any:
        return state._replace(evolution=NSGA2.tell(self._scheduled(state.spent), problem, state.evolution, reply))

    def aim(self, state: Any, goals: Array) -> Any:
        return state._replace(evolution=self._scheduled(state.spent)._with_goals(state.evolution, goals))

    def pace(self, state: RNSGA2State, spent: Array) -> RNSGA2State:
        return state._replace(spent=jnp.asarray(spent, float))

    def _scheduled(self, spent: Array) -> "RNSGA2":
        """This optimiser with the threshold that holds when so much of the budget is `spent`."""
        threshold = 1 - (1 - self.threshold) * jnp.minimum(spent, 1)
        return eqx.tree_at(lambda optimizer: optimizer.threshold, self, threshold)

    def _ranks(self, f: Array, violations: Array, count: int, goals: Array | None) -> Array:
        if goals is None:
            return super()._ranks(f, violations, count, goals)
        feasible = violations == 0
        fronts = _fronts(_r_dominance(f, feasible, goals, self.threshold), feasible, count)
        return jnp.where(feasible, fronts, len(f) + value_ranks(violations))


def _g_flags(f: Array, feasible: Array, goals: Array) -> Array:
    """The designs that g-dominance puts first."""
    is_open = jnp.isinf(goals)
    inside = jnp.all(f <= goals[None], axis=1)
    behind = jnp.all((f >= goals[None]) | is_open[None], axis=1)
    # With an open goal, the region need not dominate those behind it, and they would never make way.
    return inside | (behind & ~(is_open.any() & jnp.any(inside & feasible)))


def _r_dominance(f: Array, counted: Array, goals: Array, threshold: float) -> Array:
    """Whether design i r-dominates design j. An open goal adds nothing to a distance."""
    gaps = jnp.where(jnp.isinf(goals)[None], 0, (f - goals[None]) / extent(f, counted)[1][None])
    distance = normalized(jnp.linalg.norm(gaps, axis=1, keepdims=True), counted)
    weakly = no_worse(f, f)
    return ~weakly.T & (weakly | (distance - distance.T < -threshold))


def _fronts(dominates: Array, counted: Array, needed: int) -> Array:
    """The front of each `counted` design, until `needed` have one. The rest share the next.

    r-dominance can have cycles, so a front is the designs with the fewest dominators, which is usually none.
    """
    dominates = dominates.astype(jnp.float32)

    def remove_front(state: tuple[Array, Array]) -> tuple[Array, Array]:
        unsorted, rank = state
        n_dominators = jnp.where(unsorted, unsorted.astype(dominates.dtype) @ dominates, jnp.inf)
        unsorted &= n_dominators > n_dominators.min()
        return unsorted, rank + unsorted

    def unfinished(state: tuple[Array, Array]) -> Array:
        unsorted, _ = state
        return unsorted.any() & (jnp.sum(counted & ~unsorted) < needed)

    _, rank = lax.while_loop(unfinished, remove_front, (counted, jnp.zeros(len(counted), int)))
    return rank
