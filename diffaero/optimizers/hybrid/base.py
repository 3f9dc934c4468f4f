"""Gradient searches from the best members, inside NSGA-III's generation: what MOHA and MOGBA share."""

from abc import abstractmethod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.core.problem import Problem
from diffaero.core.settings import count_setting
from diffaero.optimizers.evolutionary.generation import Generation, Generational
from diffaero.optimizers.interface import Population, Query, Reply
from diffaero.optimizers.local import lbfgsb
from diffaero.optimizers.local.descents import LineSearchStep
from diffaero.optimizers.local.guided import Guided, GuidedStep
from diffaero.optimizers.local.interface import LocalStep
from diffaero.optimizers.local.walks import AdamStep, Walks
from diffaero.optimizers.operators.duplicates import fingerprints, is_among, repeats
from diffaero.optimizers.operators.niching import niche_costs

# An approach to the goals needs only a fair start.
_FIRST_SAMPLE = 16


class HybridState(NamedTuple):
    """The population and its children, and the searches under way."""

    evolution: Generation
    descents: Any
    """The state of the `LocalStep`."""
    samples: Any = None
    """What a surrogate-assisted hybrid learns from."""

    @property
    def population(self) -> Population:
        """The members, best first."""
        return self.evolution.population

    @property
    def generation(self) -> Array:
        """How many generations are finished."""
        return self.evolution.generation


class Hybrid(Generational):
    """A generation is some rounds of gradient searches, then one round of plain evaluations, then selection.

    That last round holds the children, and the searches' results where snapping to legal values moved them.
    """

    local_iterations: int = count_setting("local_iterations", 1)
    local_trials: int = count_setting("local_trials", 2)

    @abstractmethod
    def _n_local(self, problem: Problem, size: int, generation: Any) -> Any:
        """How many of `size` members search after this many generations. It is highest after the first."""

    def init(self, problem: Problem, key: Array, known: Population | None = None) -> HybridState:
        evolution = self._first_generation(problem, key, known)
        if evolution.goals is not None and self._approaches:
            is_sampled = (jnp.arange(len(evolution.live)) < _FIRST_SAMPLE) | jnp.isinf(evolution.goals).all()
            evolution = evolution._replace(live=evolution.live & is_sampled)
        return self._launch(problem, evolution, None)

    def ask(self, problem: Problem, state: HybridState) -> Query:
        searching = self._guided(self._local(problem), state.evolution).ask(problem.space, state.descents)
        (snapped, moved), bred = self._snapped(problem, state), state.evolution.live
        if isinstance(state.descents, Guided):
            bred = bred & ~state.descents.is_alone
        plain = jnp.concatenate([moved, bred]) & ~searching.live.any()
        u = jnp.concatenate([searching.u, snapped, state.evolution.children])
        return Query(u, jnp.concatenate([searching.live, plain]), searching.merits)

    def tell(self, problem: Problem, state: HybridState, reply: Reply) -> HybridState:
        count = len(state.descents.live)

        def search_on() -> HybridState:
            own = Reply(reply.f[:count], reply.g[:count], reply.ok[:count], reply.gradients)
            step = self._guided(self._local(problem), state.evolution)
            return state._replace(descents=step.tell(problem.space, state.descents, own))

        def select() -> HybridState:
            query, best = self.ask(problem, state), state.descents.best
            evaluated = Population(query.u, reply.f, reply.g, reply.ok & query.live).take(slice(count, None))
            offspring = best._replace(ok=best.ok & problem.space.is_legal(best.u)).join(evaluated)
            return self._launch(problem, self._next_generation(problem, state.evolution, offspring), state.descents)

        return lax.cond(state.descents.live.any(), search_on, select)

    def aim(self, state: HybridState, goals: Array) -> HybridState:
        # The searches that were about to start had other goals. Until the next generation only the approach runs.
        evolution = self._aimed(state.evolution, goals)
        searches = state.descents.searches if isinstance(state.descents, Guided) else state.descents
        step = self._guided(AdamStep() if isinstance(searches, Walks) else self._line_searches, evolution)
        key, own = jax.random.split(evolution.key)
        searches = step.launch(own, evolution.population, evolution.generation, jnp.zeros_like(searches.live), None)
        return state._replace(evolution=evolution._replace(key=key), descents=searches)

    def _launch(self, problem: Problem, evolution: Generation, before: Any) -> HybridState:
        size, (key, own) = len(evolution.ranks), jax.random.split(evolution.key)
        most = min(max(int(self._n_local(problem, size, 1)), 1), size)
        active = (jnp.arange(most) < self._n_local(problem, size, evolution.generation)) & (evolution.generation > 0)
        step = self._guided(self._local(problem), evolution)
        searches = step.launch(own, evolution.population, evolution.generation, active, before)
        return HybridState(evolution._replace(key=key), searches)

    def _snapped(self, problem: Problem, state: HybridState) -> tuple[Array, Array]:
        """The searches' results at legal values, and which of them are new designs."""
        best = state.descents.best
        if not problem.space.has_discrete:
            return best.u[:0], best.ok[:0]
        u = problem.space.snap(best.u)
        prints, moved = fingerprints(u), best.ok & ~problem.space.is_legal(best.u)
        return u, moved & ~is_among(prints, state.evolution.seen) & ~repeats(prints, moved)

    def _tie_costs(self, key: Array, pool: Population, ranks: Array, count: int) -> Array:
        return niche_costs(key, pool.f, pool.ok, ranks, count)

    def _mating_costs(self, state: Generation) -> Array:
        return state.ranks

    def _guided(self, step: LocalStep, evolution: Generation) -> LocalStep:
        return step if evolution.goals is None else GuidedStep(step, evolution.goals, self._approaches)

    @property
    def _approaches(self) -> bool:
        """Whether, given goals, it seeks a first design inside them before it spends on a whole population."""
        return True

    def _local(self, problem: Problem) -> LocalStep:
        return self._line_searches

    @property
    def _line_searches(self) -> LocalStep:
        # The merit has been scaled, so fixed tolerances would mean nothing: the counts end a search.
        settings = lbfgsb.Settings(
            self.local_iterations, max_trials=self.local_trials, gradient_tolerance=1e-12, value_tolerance=1e-14
        )
        return LineSearchStep(settings)
