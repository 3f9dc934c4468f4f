"""The round that EGO and TuRBO share: evaluate a batch, train the surrogates, choose the next batch in a region."""

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.core.problem import Problem
from diffaero.core.settings import count_setting
from diffaero.numerics.trees import select
from diffaero.optimizers.interface import Optimizer, Population, Query, Reply
from diffaero.optimizers.operators.duplicates import fingerprints, repeats
from diffaero.optimizers.operators.variation import latin_hypercube
from diffaero.optimizers.single.base import require_one_objective
from diffaero.optimizers.surrogate.improvement import most_improving
from diffaero.optimizers.surrogate.samples import Models, Samples, choose_surrogate, jacobian_merits, surrogate_name

_CANDIDATES = 256
# A candidate near the best design differs from it in about this many variables (Regis and Shoemaker 2013).
_PERTURBED = 20


class BayesianState(NamedTuple):
    """The state between two batches."""

    key: Array
    generation: Array
    samples: Samples
    earlier: Population
    """One row: the best design from before the search last started afresh."""
    region: Any
    u: Array
    """The designs to evaluate next."""
    live: Array

    @property
    def population(self) -> Population:
        """The designs that the surrogates learn from, and the `earlier` one, best first."""
        designs = self.samples.designs.join(self.earlier)
        return designs.take(designs.best_first())


class Bayesian(Optimizer):
    """Expected improvement for one objective. A kind of it says in which region to look.

    Attributes:
        surrogate: the name of a model in `diffaero.surrogates`. "auto" is "gek", or "kriging" without derivatives.
            Gradients are asked for if it uses them.
        first_sample: the designs evaluated before the first fit.
        batch_size: the designs evaluated in each later round. Make it the number of workers.
        memory: the most designs that a surrogate is trained on.
    """

    one_objective: ClassVar[bool] = True

    surrogate: str = eqx.field(default="auto", static=True, converter=surrogate_name)
    first_sample: int = count_setting("first_sample", 10)
    batch_size: int = count_setting("batch_size", 1)
    memory: int = count_setting("memory", 64, 8, 2000)

    @abstractmethod
    def _first_region(self) -> Any:
        """What is carried from round to round to decide the region."""

    @abstractmethod
    def _learn(self, problem: Problem, state: BayesianState, batch: Population) -> tuple[Any, Array]:
        """The next region, given a batch that is not yet among the samples, and whether to start afresh."""

    @abstractmethod
    def _box(self, region: Any, best: Array, models: Models) -> tuple[Array, Array]:
        """The corners of the region in the unit box."""

    def init(self, problem: Problem, key: Array, known: Population | None = None) -> BayesianState:
        require_one_objective(problem, "Use gs-moha.")
        self._surrogate(problem)
        key, sampling = jax.random.split(key)
        samples, (u, live) = Samples.first(problem, self.memory, known), self._sample(sampling, problem)
        live &= jnp.arange(len(live)) >= samples.designs.ok.sum()
        return BayesianState(
            key, jnp.zeros((), int), samples, Population.empty(problem, 1), self._first_region(), u, live
        )

    def ask(self, problem: Problem, state: BayesianState) -> Query:
        merits = jacobian_merits(problem, len(state.u)) if self._surrogate(problem).uses_gradients else None
        return Query(state.u, state.live, merits)

    def tell(self, problem: Problem, state: BayesianState, reply: Reply) -> BayesianState:
        key, own = jax.random.split(state.key)
        region, afresh = self._learn(problem, state, Population(state.u, reply.f, reply.g, reply.ok & state.live))
        samples = state.samples.told(self.ask(problem, state), reply)
        earlier = select(afresh, state._replace(samples=samples).population.take(slice(1)), state.earlier)
        samples = select(afresh, Samples.first(problem, self.memory, None), samples)
        u, live = lax.cond(
            samples.designs.ok.any(),
            lambda: self._propose(own, problem, samples, region),
            lambda: self._sample(own, problem),
        )
        return BayesianState(key, state.generation + 1, samples, earlier, region, u, live)

    def _sample(self, key: Array, problem: Problem) -> tuple[Array, Array]:
        return self._padded(latin_hypercube(key, problem.space, self.first_sample))

    def _propose(self, key: Array, problem: Problem, samples: Samples, region: Any) -> tuple[Array, Array]:
        models, best = samples.train(self._surrogate(problem)), samples.designs.u[samples.designs.best_first()[0]]
        lower, upper = box = self._box(region, best, models)
        count = max(_CANDIDATES, 2 * self.batch_size)
        places, lots = jax.random.uniform(key, (2, count, problem.n_var))
        anywhere = lower[None] + (upper - lower)[None] * places
        # Every other candidate is drawn toward the best design, by up to a thousand times.
        closeness = jnp.where(jnp.arange(count) % 2, jnp.logspace(-3, 0, count), 1)[:, None]
        steps = jnp.where(lots < _PERTURBED / problem.n_var, closeness * (anywhere - best[None]), 0)
        candidates = problem.space.snap(best[None] + steps)
        u, live = self._padded(most_improving(problem.space, models, samples, candidates, box, self.batch_size))
        return u, live & ~samples.holds(u) & ~repeats(fingerprints(u), live)

    def _padded(self, u: Array) -> tuple[Array, Array]:
        rows = jnp.arange(max(self.first_sample, self.batch_size))
        return u[rows % len(u)], rows < len(u)

    def _surrogate(self, problem: Problem) -> Any:
        return choose_surrogate(self.surrogate, problem, self.memory, "gek", "kriging")
