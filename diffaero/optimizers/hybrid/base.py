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
from diffaero.optimizers.local.adam import AdamState, AdamStep
from diffaero.optimizers.local.guided import GuidedState, GuidedStep
from diffaero.optimizers.local.interface import LocalStep
from diffaero.optimizers.local.weighted_sum import WeightedSumStep
from diffaero.optimizers.operators.duplicates import fingerprints, is_among, repeats
from diffaero.optimizers.operators.niching import niche_costs

# The feasibility search needs only a fair start.
_FIRST_SAMPLE = 16


class HybridState(NamedTuple):
    """The population and its offspring, and the searches under way."""

    evolution: Generation
    local_search: Any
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

    That last round holds the offspring, and the searches' results where snapping to legal values moved them.
    """

    local_iterations: int = count_setting("local_iterations", 1)
    local_trials: int = count_setting("local_trials", 2)

    @abstractmethod
    def _n_local(self, problem: Problem, size: int, generation: Any) -> Any:
        """How many of `size` members search after this many generations. It is highest after the first."""

    def init(self, problem: Problem, key: Array, known: Population | None = None) -> HybridState:
        evolution = self._first_generation(problem, key, known)
        if evolution.goals is not None and self._seeks_feasibility:
            is_sampled = (jnp.arange(len(evolution.live)) < _FIRST_SAMPLE) | jnp.isinf(evolution.goals).all()
            evolution = evolution._replace(live=evolution.live & is_sampled)
        return self._launch(problem, evolution, None)

    def ask(self, problem: Problem, state: HybridState) -> Query:
        searching = self._guided(self._local(problem), state.evolution).ask(problem.space, state.local_search)
        snapped, snapped_live = self._snapped(problem, state)
        offspring_live = state.evolution.live
        if isinstance(state.local_search, GuidedState):
            offspring_live = offspring_live & ~state.local_search.is_exclusive
        plain = jnp.concatenate([snapped_live, offspring_live]) & ~searching.live.any()
        u = jnp.concatenate([searching.u, snapped, state.evolution.children])
        return Query(u, jnp.concatenate([searching.live, plain]), searching.merits)

    def tell(self, problem: Problem, state: HybridState, reply: Reply) -> HybridState:
        count = len(state.local_search.live)

        def continue_searches() -> HybridState:
            searches_reply = Reply(reply.f[:count], reply.g[:count], reply.ok[:count], reply.gradients)
            step = self._guided(self._local(problem), state.evolution)
            return state._replace(local_search=step.tell(problem.space, state.local_search, searches_reply))

        def select() -> HybridState:
            query = self.ask(problem, state)
            best = state.local_search.best
            evaluated = Population(query.u, reply.f, reply.g, reply.ok & query.live).take(slice(count, None))
            offspring = best._replace(ok=best.ok & problem.space.is_legal(best.u)).join(evaluated)
            evolution = self._next_generation(problem, state.evolution, offspring)
            return self._launch(problem, evolution, state.local_search)

        return lax.cond(state.local_search.live.any(), continue_searches, select)

    def aim(self, state: HybridState, goals: Array) -> HybridState:
        # The searches that were about to start had other goals, so until the next generation only the feasibility
        # search runs.
        evolution = self._with_goals(state.evolution, goals)
        searches = state.local_search.searches if isinstance(state.local_search, GuidedState) else state.local_search
        local = AdamStep() if isinstance(searches, AdamState) else self._line_searches
        step = self._guided(local, evolution)
        key, launch_key = jax.random.split(evolution.key)
        active = jnp.zeros_like(searches.live)
        searches = step.launch(launch_key, evolution.population, evolution.generation, active, None)
        return state._replace(evolution=evolution._replace(key=key), local_search=searches)

    def _launch(self, problem: Problem, evolution: Generation, before: Any) -> HybridState:
        size = len(evolution.ranks)
        key, launch_key = jax.random.split(evolution.key)
        most = min(max(int(self._n_local(problem, size, 1)), 1), size)
        active = (jnp.arange(most) < self._n_local(problem, size, evolution.generation)) & (evolution.generation > 0)
        step = self._guided(self._local(problem), evolution)
        searches = step.launch(launch_key, evolution.population, evolution.generation, active, before)
        return HybridState(evolution._replace(key=key), searches)

    def _snapped(self, problem: Problem, state: HybridState) -> tuple[Array, Array]:
        """The searches' results at legal values, and which of them are new designs."""
        best = state.local_search.best
        if not problem.space.has_discrete:
            return best.u[:0], best.ok[:0]
        u = problem.space.snap(best.u)
        prints = fingerprints(u)
        moved = best.ok & ~problem.space.is_legal(best.u)
        return u, moved & ~is_among(prints, state.evolution.seen) & ~repeats(prints, moved)

    def _tie_costs(self, key: Array, pool: Population, ranks: Array, count: int) -> Array:
        return niche_costs(key, pool.f, pool.ok, ranks, count)

    def _mating_costs(self, state: Generation) -> Array:
        return state.ranks

    def _guided(self, step: LocalStep, evolution: Generation) -> LocalStep:
        return step if evolution.goals is None else GuidedStep(step, evolution.goals, self._seeks_feasibility)

    @property
    def _seeks_feasibility(self) -> bool:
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
        return WeightedSumStep(settings)
