"""Bayesian optimisation of one objective: EGO over the whole box, and TuRBO in a trust region.

A round evaluates a batch, trains a surrogate of each output, and takes the next batch where the constrained expected
improvement is greatest (Jones, Schonlau and Welch 1998; Schonlau et al. 1998).
"""

import math
from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import log_ndtr
from jax.scipy.stats import norm

from diffaero.core.problem import Problem
from diffaero.core.settings import count_setting
from diffaero.core.variables import Space
from diffaero.metrics.spacing import extent
from diffaero.numerics.trees import select
from diffaero.optimizers.interface import Optimizer, Population, Query, Reply
from diffaero.optimizers.operators.duplicates import fingerprints, repeats
from diffaero.optimizers.operators.variation import latin_hypercube
from diffaero.optimizers.single.base import require_one_objective
from diffaero.optimizers.surrogate.samples import Models, Samples, choose_surrogate, jacobian_merits, surrogate_name

_CANDIDATES = 256
# A candidate near the best design differs from it in about this many variables (Regis and Shoemaker 2013).
_PERTURBED = 20
# The best few candidates each start a gradient ascent of the acquisition function.
_ASCENTS = 8
_ASCENT_STEPS = 30
# Below this the exact formula of the expected improvement cancels to nothing, and its limit is right to 2 %.
_FAR_TAIL = -12.0

# TuRBO's paper gives the sides of the trust region, in the unit box, and the run of successes that doubles it.
_FIRST_SIDE = 0.8
_MIN_SIDE = 2.0**-7
_MAX_SIDE = 1.6
_SUCCESS_TOLERANCE = 3
_MIN_FAILURE_TOLERANCE = 4
# The most by which the length scales stretch or shrink a side.
_MAX_STRETCH = 4.0


class BayesianState(NamedTuple):
    """The state between two batches."""

    key: Array
    generation: Array
    samples: Samples
    earlier: Population
    """One row: the best design from before the last restart."""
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
    """The round that EGO and TuRBO share, and their settings. A subclass says in which region to look."""

    one_objective: ClassVar[bool] = True

    surrogate: str = eqx.field(default="auto", static=True, converter=surrogate_name)
    first_sample: int = count_setting("first_sample", 10)
    batch_size: int = count_setting("batch_size", 1)
    memory: int = count_setting("memory", 64, 8, 2000)

    @abstractmethod
    def _first_region(self) -> Any:
        """What is carried from round to round to decide the region."""

    @abstractmethod
    def _next_region(self, problem: Problem, state: BayesianState, batch: Population) -> tuple[Any, Array]:
        """The region after a batch that is not yet among the samples, and whether to restart."""

    @abstractmethod
    def _box(self, region: Any, best: Array, models: Models) -> tuple[Array, Array]:
        """The corners of the region in the unit box."""

    def init(self, problem: Problem, key: Array, known: Population | None = None) -> BayesianState:
        require_one_objective(problem, "Use gs-moha.")
        self._surrogate(problem)  # This refuses one that does not suit the problem.
        key, sampling_key = jax.random.split(key)
        samples = Samples.first(problem, self.memory, known)
        u, live = self._sample(sampling_key, problem)
        live &= jnp.arange(len(live)) >= samples.designs.ok.sum()
        return BayesianState(
            key=key,
            generation=jnp.zeros((), int),
            samples=samples,
            earlier=Population.empty(problem, 1),
            region=self._first_region(),
            u=u,
            live=live,
        )

    def ask(self, problem: Problem, state: BayesianState) -> Query:
        merits = jacobian_merits(problem, len(state.u)) if self._surrogate(problem).uses_gradients else None
        return Query(state.u, state.live, merits)

    def tell(self, problem: Problem, state: BayesianState, reply: Reply) -> BayesianState:
        key, batch_key = jax.random.split(state.key)
        batch = Population(state.u, reply.f, reply.g, reply.ok & state.live)
        region, restart = self._next_region(problem, state, batch)
        samples = state.samples.with_reply(self.ask(problem, state), reply)
        best = state._replace(samples=samples).population.take(slice(1))
        earlier = select(restart, best, state.earlier)
        samples = select(restart, Samples.first(problem, self.memory, None), samples)
        u, live = lax.cond(
            samples.designs.ok.any(),
            lambda: self._propose(batch_key, problem, samples, region),
            lambda: self._sample(batch_key, problem),
        )
        return BayesianState(
            key=key, generation=state.generation + 1, samples=samples, earlier=earlier, region=region, u=u, live=live
        )

    def _sample(self, key: Array, problem: Problem) -> tuple[Array, Array]:
        return self._padded(latin_hypercube(key, problem.space, self.first_sample))

    def _propose(self, key: Array, problem: Problem, samples: Samples, region: Any) -> tuple[Array, Array]:
        models = samples.train(self._surrogate(problem))
        best = samples.designs.u[samples.designs.best_first()[0]]
        box = self._box(region, best, models)
        lower, upper = box
        count = max(_CANDIDATES, 2 * self.batch_size)
        position_draws, perturbation_draws = jax.random.uniform(key, (2, count, problem.n_var))
        anywhere = lower[None] + (upper - lower)[None] * position_draws
        # Every other candidate is drawn toward the best design, by up to a thousand times.
        shrinkage = jnp.where(jnp.arange(count) % 2, jnp.logspace(-3, 0, count), 1)[:, None]
        is_perturbed = perturbation_draws < _PERTURBED / problem.n_var
        steps = jnp.where(is_perturbed, shrinkage * (anywhere - best[None]), 0)
        candidates = problem.space.snap(best[None] + steps)
        u, live = self._padded(_maximise_acquisition(problem.space, models, samples, candidates, box, self.batch_size))
        return u, live & ~samples.holds(u) & ~repeats(fingerprints(u), live)

    def _padded(self, u: Array) -> tuple[Array, Array]:
        """These designs in the one shape that every query has, and which rows they are."""
        rows = jnp.arange(max(self.first_sample, self.batch_size))
        return u[rows % len(u)], rows < len(u)

    def _surrogate(self, problem: Problem) -> Any:
        return choose_surrogate(self.surrogate, problem, self.memory, "gek", "kriging")


class EGO(Bayesian):
    """Expected improvement over the whole box. For one costly objective of up to about ten variables.

    The efficient global optimisation of Jones, Schonlau and Welch (1998).

    Attributes:
        surrogate: the name of a model in `diffaero.surrogates`. "auto" is "gek", or "kriging" without derivatives.
            Gradients are asked for if it uses them.
        first_sample: the designs evaluated before the first fit.
        batch_size: the designs evaluated in each later round. Make it the number of workers.
        memory: the most designs that a surrogate is trained on.
    """

    def _first_region(self) -> None:
        return None

    def _next_region(self, problem: Problem, state: BayesianState, batch: Population) -> tuple[None, Array]:
        return None, jnp.array(False)

    def _box(self, region: Any, best: Array, models: Models) -> tuple[Array, Array]:
        return jnp.zeros_like(best), jnp.ones_like(best)


class TrustRegion(NamedTuple):
    """The size of the region, and how the latest rounds went."""

    side: Array
    streak: Array
    """Successes in a row, or minus the failures."""


class TURBO(Bayesian):
    """Expected improvement in a trust region around the best design. For one costly objective of many variables.

    The trust-region Bayesian optimisation of Eriksson, Pearce, Gardner, Turner and Poloczek (2019). The region doubles
    after a run of successes and halves after a run of failures. When it has collapsed, the search restarts.

    Attributes:
        surrogate: the name of a model in `diffaero.surrogates`. "auto" is "gek", or "kriging" without derivatives.
            Gradients are asked for if it uses them.
        first_sample: the designs evaluated before the first fit.
        batch_size: the designs evaluated in each later round. Make it the number of workers.
        memory: the most designs that a surrogate is trained on.
    """

    def _first_region(self) -> TrustRegion:
        return TrustRegion(jnp.array(_FIRST_SIDE, float), jnp.zeros((), int))

    def _next_region(self, problem: Problem, state: BayesianState, batch: Population) -> tuple[TrustRegion, Array]:
        side, streak = state.region
        before = state.samples.designs
        success = before.join(batch).best_first()[0] >= len(before.ok)
        streak = jnp.where(success, jnp.maximum(streak, 0) + 1, jnp.minimum(streak, 0) - 1) * before.ok.any()
        # The paper waits for as many failures as there are variables. One gradient tells as much as those do.
        failure_tolerance = _MIN_FAILURE_TOLERANCE
        if not self._surrogate(problem).uses_gradients:
            failure_tolerance = max(failure_tolerance, problem.n_var)
        grow = streak >= _SUCCESS_TOLERANCE
        shrink = -streak >= math.ceil(failure_tolerance / self.batch_size)
        side = jnp.where(grow, jnp.minimum(2 * side, _MAX_SIDE), jnp.where(shrink, side / 2, side))
        collapsed = side < _MIN_SIDE
        return select(collapsed, self._first_region(), TrustRegion(side, streak * ~(grow | shrink))), collapsed

    def _box(self, region: TrustRegion, best: Array, models: Models) -> tuple[Array, Array]:
        logarithms = jnp.log(jnp.clip(models.trained.length_scales[0], 1e-3, 1e3))
        stretch = jnp.clip(jnp.exp(logarithms - logarithms.mean()), 1 / _MAX_STRETCH, _MAX_STRETCH)
        lower = jnp.maximum(best - region.side / 2 * stretch, 0)
        upper = jnp.minimum(best + region.side / 2 * stretch, 1)
        return lower, upper


def log_expected_improvement(z: Array) -> Array:
    """The logarithm of the mean of max(0, z + a standard normal). It has a derivative where that mean underflows."""
    near = jnp.maximum(z, _FAR_TAIL)
    far = jnp.minimum(z, _FAR_TAIL)
    tail = norm.logpdf(far) - jnp.log(far**2 + 3)
    return jnp.where(z > _FAR_TAIL, jnp.log(norm.pdf(near) + near * norm.cdf(near)), tail)


def _log_acquisition(models: Models, samples: Samples, u: Array) -> Array:
    """The logarithm of each design's expected improvement times its probability of feasibility.

    Until a feasible design is known, it is that of the probability alone.
    """
    known = samples.designs
    spans = extent(jnp.hstack([known.f, known.g]), known.ok)[1][None]
    mean = models.mean(u) / spans
    deviation = jnp.sqrt(models.variance(u) / spans**2 + 1e-18)
    feasible = known.violations == 0
    best = jnp.where(feasible.any(), jnp.min(known.f[:, 0], where=feasible, initial=jnp.inf), 0) / spans[0, 0]
    improvement = jnp.log(deviation[:, 0]) + log_expected_improvement((best - mean[:, 0]) / deviation[:, 0])
    return jnp.where(feasible.any(), improvement, 0) + jnp.sum(log_ndtr(-mean[:, 1:] / deviation[:, 1:]), axis=1)


def _maximise_acquisition(
    space: Space, models: Models, samples: Samples, candidates: Array, box: tuple[Array, Array], count: int
) -> Array:
    """`count` new legal designs in the box, apart from each other and from failures, found from these candidates."""
    lower, upper = box

    def acquisition(u: Array) -> Array:
        return jnp.nan_to_num(_log_acquisition(models, samples, u), nan=-jnp.inf)

    starts = candidates[jnp.argsort(-acquisition(candidates))[: max(_ASCENTS, count)]]
    lowest, highest = space.relaxed_bounds(starts)
    lowest = jnp.maximum(lowest, lower[None])
    highest = jnp.minimum(highest, upper[None])

    def ascend(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        # Rprop: each variable's step size grows until its derivative changes sign.
        u, step_sizes, last_signs = state
        gradient = jax.grad(lambda u: _log_acquisition(models, samples, u).sum())(u)
        signs = jnp.sign(jnp.nan_to_num(gradient))
        step_sizes *= jnp.where(signs * last_signs < 0, 0.5, 1.2)
        return jnp.clip(u + step_sizes * signs, lowest, highest), step_sizes, signs

    maxima, _, _ = lax.fori_loop(0, _ASCENT_STEPS, ascend, (starts, 0.02 * (highest - lowest), jnp.zeros_like(starts)))
    pool = jnp.concatenate([space.snap(maxima), candidates])
    radius = 0.1 * jnp.maximum(upper - lower, 1e-12)[None]

    def local_penalty(u: Array) -> Array:
        """The logarithm of a factor that is 0 at `u` and 1 well away from it."""
        return jnp.log(-jnp.expm1(-jnp.sum(((pool - u[None]) / radius) ** 2, axis=1)))

    def choose(scores: Array, _: None) -> tuple[Array, Array]:
        chosen = pool[jnp.argmax(scores)]
        return scores + local_penalty(chosen), chosen

    # A failure teaches the surrogate nothing, so the acquisition would stay as high around it as it was.
    known = samples.designs
    distances = jnp.sum(pool**2, axis=1)[:, None] - 2 * pool @ known.u.T + jnp.sum(known.u**2, axis=1)[None]
    nearest_is_ok = known.ok[jnp.argmin(jnp.where(samples.filled[None], distances, jnp.inf), axis=1)]
    scores = jnp.where(samples.holds(pool), -jnp.inf, jnp.where(nearest_is_ok, acquisition(pool), -1e300))
    return lax.scan(choose, scores, length=count)[1]
