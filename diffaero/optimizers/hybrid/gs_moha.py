"""GS-MOHA, the surrogate-assisted MOHA of Cao, Tang, Zhu and Zhao (2023)."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.core.problem import Problem
from diffaero.core.settings import count_setting, real_setting
from diffaero.errors import real_number
from diffaero.metrics.spacing import extent
from diffaero.optimizers.evolutionary.generation import Generation
from diffaero.optimizers.goals import with_shortfall
from diffaero.optimizers.hybrid.base import HybridState
from diffaero.optimizers.hybrid.moha import LOCAL_STEPS, MOHA, local_step_setting
from diffaero.optimizers.interface import Population, Query, Reply
from diffaero.optimizers.local.interface import LocalStep
from diffaero.optimizers.local.sqp import SQPState, SQPStep
from diffaero.optimizers.operators import variation
from diffaero.optimizers.operators.duplicates import fingerprints, repeats
from diffaero.optimizers.surrogate.samples import Samples, choose_surrogate, jacobian_merits, surrogate_name

# Objectives are taken at an upper confidence bound, this many standard deviations worse than predicted. Selection would
# otherwise seek out the surrogates' errors, and with many variables drift off the front that the searches have reached.
_CONFIDENCE_WIDTH = 2.0


class GSMOHA(MOHA):
    """MOHA for costly problems: children evolve on surrogates, and only the most promising are evaluated.

    The local searches take whole Jacobians, from which the surrogates learn too. Without derivatives there are none.

    Attributes:
        local_step: as in MOHA, or "sqp", for long searches that follow each constraint to first order and take
            `local_iterations` steps in a generation. "auto" is "sqp" for a problem that `is_costly`.
        surrogate: the name of a model in `diffaero.surrogates`. "auto" is "gekpls", or "kpls" without derivatives.
        first_sample: the designs evaluated before the first fit, at most `population_size`.
        batch_size: the offspring evaluated in each generation, likewise.
        surrogate_generations: K, the generations on the surrogates between two fits.
        memory: the most designs that a surrogate is trained on.
    """

    local_share: float = eqx.field(
        default=0.02, static=True, converter=partial(real_number, "local_share", lowest=0, highest=1)
    )
    local_step: str = local_step_setting((*LOCAL_STEPS, "sqp"))
    local_iterations: int = count_setting("local_iterations", 2)
    # Offspring cost nothing until they are chosen, so variation is wide.
    crossover_index: float = real_setting("crossover_index", 3.0, 0)
    mutation_index: float = real_setting("mutation_index", 1.0, 0)
    surrogate: str = eqx.field(default="auto", static=True, converter=surrogate_name)
    first_sample: int = count_setting("first_sample", 20)
    batch_size: int = count_setting("batch_size", 10)
    surrogate_generations: int = count_setting("surrogate_generations", 25)
    memory: int = count_setting("memory", 128, 8, 2000)

    def init(self, problem: Problem, key: Array, known: Population | None = None) -> HybridState:
        self._surrogate(problem)
        hybrid_key, sample_key = jax.random.split(key)
        hybrid = super().init(problem, hybrid_key, known)
        evolution = hybrid.evolution
        count = min(self.first_sample, len(evolution.live))
        evolution = evolution._replace(
            children=evolution.children.at[:count].set(variation.latin_hypercube(sample_key, problem.space, count)),
            live=evolution.live & (jnp.arange(len(evolution.live)) < count),
        )
        return hybrid._replace(evolution=evolution, samples=Samples.first(problem, self.memory, known))

    def ask(self, problem: Problem, state: HybridState) -> Query:
        query = super().ask(problem, state)
        rows = len(state.local_search.live)
        return query._replace(merits=jacobian_merits(problem, rows) if problem.has_derivatives else None)

    def tell(self, problem: Problem, state: HybridState, reply: Reply) -> HybridState:
        samples = state.samples.with_reply(self.ask(problem, state), reply)
        merits = super().ask(problem, state).merits
        if merits is not None:
            # The searches want the gradients of their merits, which follow from the Jacobians by the chain rule.
            count = len(merits.weights)
            seeds = jnp.concatenate([merits.weights, merits.pull(reply.g[:count, None])], axis=2)
            gradients = jnp.zeros((count, 1, problem.n_var)) if reply.gradients is None else seeds @ reply.gradients
            reply = reply._replace(gradients=gradients)
        hybrid = super().tell(problem, state._replace(samples=None), reply)
        is_new = (hybrid.generation > state.generation) & samples.designs.ok.any()
        evolution = lax.cond(
            is_new, lambda: self._prescreened(problem, hybrid.evolution, samples), lambda: hybrid.evolution
        )
        return hybrid._replace(evolution=evolution, samples=samples)

    def aim(self, state: HybridState, goals: Array) -> HybridState:
        if isinstance(state.local_search, SQPState):  # They go on, with the new goals as constraints.
            return state._replace(evolution=self._with_goals(state.evolution, goals))
        return super().aim(state, goals)

    def _prescreened(self, problem: Problem, evolution: Generation, samples: Samples) -> Generation:
        """The generation with the offspring that the surrogates favour, of which the first few are live."""
        models = samples.train(self._surrogate(problem))

        def predicted(u: Array) -> Population:
            f, g = jnp.split(models.mean(u), [problem.n_obj], axis=1)
            f += _CONFIDENCE_WIDTH * jnp.sqrt(models.variance(u)[:, : problem.n_obj])
            return Population(u, f, g, jnp.isfinite(jnp.hstack([f, g])).all(axis=1))

        def evolve(_: Array, simulated: Generation) -> Generation:
            return self._next_generation(problem, simulated, predicted(simulated.children))

        key, evolution_key = jax.random.split(evolution.key)
        simulated = evolution._replace(key=evolution_key)
        simulated = lax.fori_loop(0, self.surrogate_generations, evolve, simulated)
        candidates = simulated.population.join(predicted(simulated.children))
        candidates = candidates._replace(ok=candidates.ok & ~samples.holds(candidates.u))
        count = min(self.batch_size, len(evolution.live))
        chosen = _infill_rows(candidates, samples.designs.join(evolution.population), evolution, count)
        u = candidates.u[chosen]
        new = candidates.ok[chosen]
        live = jnp.zeros_like(evolution.live).at[:count].set(new & ~repeats(fingerprints(u), new))
        return evolution._replace(key=key, children=evolution.children.at[:count].set(u), live=live)

    def _mutation_index(self, state: Generation) -> float:
        return self.mutation_index  # It is wide enough at all times.

    @property
    def _seeks_feasibility(self) -> bool:
        return False  # Each step would cost a whole Jacobian, and the surrogates lead to the region for nothing.

    def _surrogate(self, problem: Problem) -> Any:
        return choose_surrogate(self.surrogate, problem, self.memory, "gekpls", "kpls")

    def _uses_sqp(self, problem: Problem) -> bool:
        is_chosen = self.local_step == "sqp" or (self.local_step == "auto" and problem.is_costly)
        return is_chosen and problem.has_derivatives

    def _local(self, problem: Problem) -> LocalStep:
        return SQPStep(self.local_iterations) if self._uses_sqp(problem) else super()._local(problem)

    def _guided(self, step: LocalStep, evolution: Generation) -> LocalStep:
        return step._replace(goals=evolution.goals) if isinstance(step, SQPStep) else super()._guided(step, evolution)

    def _n_local(self, problem: Problem, size: int, generation: Any) -> Any:
        if not (problem.has_derivatives and self.local_share):
            return 0
        if self._uses_sqp(problem):  # A search outlasts a generation, and each end of the front needs one.
            return max(super()._n_local(problem, size, 1), problem.n_obj)
        # The paper's fraction of a small population would round to no search at all.
        count = super()._n_local(problem, size, generation)
        return count + (count == 0)


def _infill_rows(candidates: Population, known: Population, evolution: Generation, count: int) -> Array:
    """Greedy maximin infill: the rows that in turn pass the known and chosen designs by most in some objective."""
    span = extent(evolution.population.f, evolution.population.ok)[1][None]
    f = candidates.f / span
    violations = with_shortfall(candidates.violations, candidates.f, evolution.goals)
    margins = jnp.max(known.f[None] / span[None] - f[:, None], axis=2)
    margin = jnp.min(margins, axis=1, where=(known.violations == 0)[None], initial=jnp.inf)

    def choose(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        margin, taken = state
        row = jnp.lexsort((-margin, violations, taken))[0]
        margin = jnp.minimum(margin, jnp.max(f[row][None] - f, axis=1))
        return (margin, taken.at[row].set(True)), row

    return lax.scan(choose, (margin, jnp.zeros(len(f), bool)), length=count)[1]
