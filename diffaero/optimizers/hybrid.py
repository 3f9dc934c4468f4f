"""Gradient searches from the best members, inside NSGA-III's generation: what MOHA and MOGBA share."""

from abc import abstractmethod
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.optimizers.evolution import Generation
from diffaero.optimizers.interface import Population, Query, Reply
from diffaero.optimizers.local import descents, lbfgsb
from diffaero.optimizers.local.descents import Descents, E
from diffaero.optimizers.nsga3 import NSGA3
from diffaero.optimizers.operators.duplicates import fingerprints, is_among, repeats
from diffaero.problem import Problem


class HybridState(NamedTuple):
    """The population and its children, and the searches under way."""

    evolution: Generation
    descents: Descents

    @property
    def population(self) -> Population:
        """The members, best first."""
        return self.evolution.population

    @property
    def generation(self) -> Array:
        """How many generations are finished."""
        return self.evolution.generation


class Hybrid(NSGA3):
    """A generation is some rounds of gradient searches, then one round of plain evaluations, then selection.

    That last round holds the children, and the searches' results where snapping to legal values moved them.
    """

    local_iterations: eqx.AbstractVar[int]

    @abstractmethod
    def _n_local(self, size: int, generation: Any) -> Any:
        """How many of `size` members search after this many generations. It is highest after the first."""

    def init(self, problem: Problem, key: Array, known: Population | None = None) -> HybridState:  # type: ignore[override]
        return self._launch(problem, super().init(problem, key, known))

    def ask(self, problem: Problem, state: HybridState) -> Query:  # type: ignore[override]
        searching = descents.ask(state.descents)
        snapped, moved = self._snapped(problem, state)
        plain = jnp.concatenate([moved, state.evolution.live]) & ~searching.live.any()
        u = jnp.concatenate([searching.u, snapped, state.evolution.children])
        return Query(u, jnp.concatenate([searching.live, plain]), searching.merits)

    def tell(self, problem: Problem, state: HybridState, reply: Reply) -> HybridState:  # type: ignore[override]
        count = len(state.descents.gain)

        def search_on() -> HybridState:
            own = Reply(reply.f[:count], reply.g[:count], reply.ok[:count], reply.gradients)
            return state._replace(descents=descents.tell(self._settings(problem), state.descents, own))

        def select() -> HybridState:
            query, best = self.ask(problem, state), state.descents.best
            evaluated = Population(query.u, reply.f, reply.g, reply.ok & query.live).take(slice(count, None))
            offspring = best._replace(ok=best.ok & problem.space.is_legal(best.u)).join(evaluated)
            return self._launch(problem, self._next_generation(problem, state.evolution, offspring))

        return lax.cond(state.descents.live.any(), search_on, select)

    def _launch(self, problem: Problem, evolution: Generation) -> HybridState:
        size, (key, own) = len(evolution.ranks), jax.random.split(evolution.key)
        most = min(max(int(self._n_local(size, 1)), 1), size)
        active = (jnp.arange(most) < self._n_local(size, evolution.generation)) & (evolution.generation > 0)
        searches = descents.launch(own, self._settings(problem), problem.space, evolution.population, most, active)
        return HybridState(evolution._replace(key=key), searches)

    def _snapped(self, problem: Problem, state: HybridState) -> tuple[Array, Array]:
        """The searches' results at legal values, and which of them are new designs."""
        best = state.descents.best
        if not problem.space.has_discrete:
            return best.u[:0], best.ok[:0]
        u = problem.space.snap(best.u)
        prints, moved = fingerprints(u), best.ok & ~problem.space.is_legal(best.u)
        return u, moved & ~is_among(prints, state.evolution.seen) & ~repeats(prints, moved)

    def _mating_costs(self, state):
        return state.ranks if E('MATE',1) else state.population.violations

    def _settings(self, problem: Problem) -> lbfgsb.Settings:
        return lbfgsb.Settings(max_iterations=self.local_iterations, max_trials=int(E('TRIALS',5)), value_tolerance=0.0)
