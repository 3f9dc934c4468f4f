"""r-NSGA-II (Ben Said, Bechikh and Ghédira 2010). The R-NSGA-II of Deb and Sundar is another method."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from diffaero.core.problem import Problem
from diffaero.core.settings import real_setting
from diffaero.metrics.dominance import no_worse
from diffaero.metrics.spacing import extent, normalized
from diffaero.numerics.xla.ordering import places
from diffaero.optimizers.evolutionary.generation import Generation, size_setting
from diffaero.optimizers.evolutionary.nsga import NSGA2
from diffaero.optimizers.interface import Population, Query, Reply

# Every front takes a pass over all pairs of parents and children.
_MOST_MEMBERS = 2000


class Paced(NamedTuple):
    """The population and its children, and the share of the budget that is spent."""

    evolution: Generation
    spent: Array

    def __getattr__(self, name: str) -> Any:
        """The fields of `evolution` read as its own."""
        return getattr(self.evolution, name)


class RNSGA2(NSGA2):
    """NSGA-II in which a design also beats an incomparable one that is much further from the goals. No derivatives.

    Attributes:
        threshold: how much further, as a share of the range of distances. It falls from 1 to this over the budget.
    """

    population_size: int | None = size_setting("population_size", 2, _MOST_MEMBERS)
    threshold: float = real_setting("threshold", 0.1, 0, 1)

    def init(self, problem: Problem, key: Array, known: Population | None = None) -> Any:
        spent = jnp.zeros((), float)
        return Paced(self._at(spent)._first_generation(problem, key, known), spent)

    def ask(self, problem: Problem, state: Any) -> Query:
        return super().ask(problem, state.evolution)

    def tell(self, problem: Problem, state: Any, reply: Reply) -> Any:
        return state._replace(evolution=NSGA2.tell(self._at(state.spent), problem, state.evolution, reply))

    def aim(self, state: Any, goals: Array) -> Any:
        return state._replace(evolution=self._at(state.spent)._aimed(state.evolution, goals))

    def pace(self, state: Paced, spent: Array) -> Paced:
        return state._replace(spent=jnp.asarray(spent, float))

    def _at(self, spent: Array) -> "RNSGA2":
        """This optimiser with the threshold of the moment."""
        return eqx.tree_at(lambda o: o.threshold, self, 1 - (1 - self.threshold) * jnp.minimum(spent, 1))

    def _ranks(self, f: Array, violations: Array, count: int, goals: Array | None) -> Array:
        if goals is None:
            return super()._ranks(f, violations, count, goals)
        feasible = violations == 0
        fronts = _fronts(_r_dominance(f, feasible, goals, self.threshold), feasible, count)
        return jnp.where(feasible, fronts, len(f) + places(violations))


def _r_dominance(f: Array, counted: Array, goals: Array, threshold: float) -> Array:
    """Whether design i beats design j. An open goal adds nothing to a distance."""
    gaps = jnp.where(jnp.isinf(goals)[None], 0, (f - goals[None]) / extent(f, counted)[1][None])
    distance = normalized(jnp.linalg.norm(gaps, axis=1, keepdims=True), counted)
    covers = no_worse(f, f)
    return ~covers.T & (covers | (distance - distance.T < -threshold))


def _fronts(beats: Array, counted: Array, needed: int) -> Array:
    """The front of each `counted` design, until `needed` have one. The rest share the next.

    Designs can beat each other in a circle, so a front is those that the fewest beat, which is usually none.
    """
    beats = beats.astype(jnp.float32)

    def peel(state: tuple[Array, Array]) -> tuple[Array, Array]:
        left, rank = state
        defeats = jnp.where(left, left.astype(beats.dtype) @ beats, jnp.inf)
        left &= defeats > defeats.min()
        return left, rank + left

    start = counted, jnp.zeros(len(counted), int)
    return lax.while_loop(lambda state: state[0].any() & (jnp.sum(counted & ~state[0]) < needed), peel, start)[1]
