"""TANDEM's round: divide a batch between the operators, evaluate it, select, and reward the operators that gained.

One operator is a step of a projected Adam run. The other four make offspring, as in a genetic algorithm. Their
probabilities follow their recent reward for their cost, which is adaptive operator selection by probability matching.
The constants in this package were chosen on the problems that docs/tandem.md names.
"""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.problem import Problem
from diffaero.core.settings import count_setting
from diffaero.core.variables import Space
from diffaero.errors import within_limit
from diffaero.numerics.trees import select_rows
from diffaero.numerics.xla.vectorized import uniform
from diffaero.optimizers.evolutionary.generation import size_setting
from diffaero.optimizers.goals import Steerable, goal_point
from diffaero.optimizers.hybrid.tandem.offspring import Operator, make_offspring, screening_scores
from diffaero.optimizers.hybrid.tandem.selection import NormalizedPopulation, chebyshev, log_uniform, survivors
from diffaero.optimizers.interface import Population, Query, Reply
from diffaero.optimizers.local.adam import SOFTMAX_SHARPNESS, AdamRun, adam_update
from diffaero.optimizers.local.interface import Scales
from diffaero.optimizers.operators.duplicates import empty_memory, fingerprints, is_among, remember, repeats
from diffaero.optimizers.operators.variation import latin_hypercube, random_if_no_parents

_ROUNDS_IN_GENERATION = 4
# A small population converges soonest, and a large one covers the front. So it grows by one for so many evaluations.
_FIRST_SAMPLE = 16
_EVALS_PER_NEW_MEMBER = 100
# The surrogate is trained on this many of the latest designs, and this many of the first members.
_N_LATEST = 128
_N_TRAINING_MEMBERS = 64
# Variation and prescreening hold about ten copies of the candidates.
_MAX_CANDIDATE_NUMBERS = 5 * 10**7

# With this many continuous variables, Adam's prior probability is a half. Where values are rough, and derivatives are
# surrogate gradients, offspring do worse and it takes fewer.
_VARIABLES_FOR_HALF = 40
_ROUGH_VARIABLES_FOR_HALF = 15
_ADAM_PRIOR_LIMITS = (0.08, 0.85)
_REWARD_DECAY = 0.97
# A design that only fills a gap in the front is rewarded with this fraction of its distance from the front.
_GAP_REWARD = 0.1
# Added to every operator's relative reward, so that none dies out.
_BASE_REWARD = 0.5

_INITIAL_STEP_SIZES = (0.02, 0.1)
# The iterations of an Adam run with the largest step size. On a smooth problem short runs pay first, so they lengthen
# from the one number to the other, by one in each round.
_FEWEST_ITERATIONS = 30
_MOST_ITERATIONS = 200


class TandemState(NamedTuple):
    """The state between two rounds."""

    key: Array
    rounds: Array
    population: Population
    """The front first."""
    n_front: Array
    capacity: Array
    """How many members there may be. It grows by fractions."""
    latest: Population
    """The latest designs that did not fail, newest first."""
    seen: Array
    """Fingerprints of the latest designs."""
    adam: "AdamPool"
    scales: Scales
    u: Array
    """The designs to evaluate next: first the iterates of the Adam runs, then the offspring."""
    live: Array
    operators: Array
    """The `Operator` that made each row of `u`, or `len(Operator)` for the first sample."""
    rewards: Array
    """What each `Operator` has lately gained, for its `costs`. Both sums decay."""
    costs: Array
    goals: Array | None = None

    @property
    def generation(self) -> Array:
        """How many generations are finished."""
        return (self.rounds + _ROUNDS_IN_GENERATION - 1) // _ROUNDS_IN_GENERATION


class TANDEM(Steerable):
    """Adam runs and prescreened offspring, with the budget shifted to whichever pays. The default.

    That is, projected Adam runs and a genetic algorithm's offspring feed one population. Offspring are prescreened by
    kriging, and adaptive operator selection divides the budget.

    Attributes:
        population_size: the most members, which are 16 at first. By default 40 for each objective, up to 160.
        batch_size: the evaluations and gradient passes in a round. By default 16, or 24 above two objectives,
            but no more than a `population_size` that is given.
        candidates: how many offspring are made for each that is evaluated. With 1 there is no prescreening.
    """

    favours_converged: ClassVar[bool] = True

    population_size: int | None = size_setting("population_size", 2)
    batch_size: int | None = size_setting("batch_size", 2, 1000)
    candidates: int = count_setting("candidates", 6, highest=16)

    def init(self, problem: Problem, key: Array, known: Population | None = None) -> TandemState:
        size = self.population_size or min(40 * problem.n_obj, 160)
        batch = self._batch_size(problem)
        within_limit(
            "batch_size times candidates times the variables and outputs",
            batch * self.candidates * (problem.n_var + problem.n_obj + problem.n_con),
            _MAX_CANDIDATE_NUMBERS,
            "Lower batch_size or candidates.",
        )
        n_sampled = min(size, _FIRST_SAMPLE)
        n_runs = batch // 2 if problem.has_derivatives else 0
        key, sample_key = jax.random.split(key)
        goals = None if self.goals is None else goal_point(self.goals, problem.description)

        members = Population.empty(problem, size)
        zero = jnp.zeros((), int)
        n_front = zero
        capacity = jnp.array(n_sampled, float)
        seen = empty_memory(problem.space)
        if known is not None:
            capacity = jnp.clip(known.ok.sum(), capacity, size)
            seen = remember(seen, known.u)
            parents = NormalizedPopulation.of(known.blanked(), zero, goals)._replace(members=members)
            members, n_front, _ = survivors(parents, known, capacity.astype(int))

        # Negative in the rows of the Adam runs, which wait for the first sample.
        sample_row = jnp.arange(n_runs + max(batch, n_sampled)) - n_runs
        return TandemState(
            key=key,
            rounds=zero,
            population=members,
            n_front=n_front,
            capacity=capacity,
            latest=Population.empty(problem, _N_LATEST),
            seen=seen,
            adam=AdamPool.idle(problem, n_runs),
            scales=Scales.of(members),
            u=latin_hypercube(sample_key, problem.space, n_sampled)[sample_row % n_sampled],
            live=(sample_row >= members.ok.sum()) & (sample_row < n_sampled),
            operators=jnp.full(len(sample_row), len(Operator), int),
            rewards=jnp.zeros(len(Operator)),
            costs=jnp.zeros(len(Operator)),
            goals=goals,
        )

    def ask(self, problem: Problem, state: TandemState) -> Query:
        merits = state.adam.runs.merits(state.scales) if problem.has_derivatives else None
        return Query(state.u, state.live, merits)

    def tell(self, problem: Problem, state: TandemState, reply: Reply) -> TandemState:
        new = Population(state.u, reply.f, reply.g, reply.ok & state.live).blanked()
        adam = state.adam
        if reply.gradients is not None:
            rows = slice(len(reply.gradients))
            adam = adam.advance(problem.space, state.scales, state.live[rows], new.take(rows), reply.gradients[:, 0])

        # The first designs have no members to be normalised by, so they give the scales themselves.
        has_members = state.population.ok.any()
        scaled_by = state.population.join(new._replace(ok=new.ok & ~has_members))
        parents = NormalizedPopulation.of(scaled_by, state.n_front, state.goals)._replace(members=state.population)
        growth = self._batch_size(problem) / _EVALS_PER_NEW_MEMBER
        capacity = jnp.minimum(state.capacity + growth, len(state.population.ok))
        members, n_front, entered = survivors(parents, new, capacity.astype(int))

        # An operator is rewarded for the designs that entered the front. An Adam step costs a gradient too.
        points = parents.points_of(new.f, new.g)
        made_by = state.operators[None] == jnp.arange(len(Operator))[:, None]
        reward = jnp.sqrt(parents.improvement(points) + _GAP_REWARD * jnp.clip(parents.signed_distance(points), 0, 1))
        cost = state.live * (1 + (state.operators == Operator.ADAM))

        newest = jnp.nonzero(jnp.append(new.ok, jnp.ones(_N_LATEST, bool)), size=_N_LATEST)[0]
        state = state._replace(
            rounds=state.rounds + 1,
            population=members,
            n_front=n_front,
            capacity=capacity,
            latest=new.join(state.latest).take(newest),
            seen=remember(state.seen, state.u, state.live),
            adam=adam,
            rewards=_REWARD_DECAY * state.rewards + jnp.sum(made_by * jnp.where(entered, reward, 0)[None], axis=1),
            costs=_REWARD_DECAY * state.costs + jnp.sum(made_by * cost[None], axis=1),
        )
        return self._with_next_batch(problem, state)

    def aim(self, state: TandemState, goals: Array) -> TandemState:
        return state._replace(goals=goals, adam=state.adam.end_after_next_step())

    def _with_next_batch(self, problem: Problem, state: TandemState) -> TandemState:
        """The state with the next round's designs."""
        key, operator_key, restart_key, rounding_key, variation_key, sample_key = jax.random.split(state.key, 6)
        batch = self._batch_size(problem)
        n_runs = len(state.adam.initial_step_sizes)
        population = NormalizedPopulation.of(state.population, state.n_front, state.goals)
        has_members = state.population.ok.any()
        probabilities = self._operator_probabilities(problem, state)
        operator_draws, adam_draws = uniform(operator_key, (2, batch))

        # The first few Adam runs take a step. One draw rounds their expected number up or down.
        stepping = (jnp.arange(n_runs) + adam_draws[0] < probabilities[Operator.ADAM] * n_runs) & has_members
        adam = state.adam
        if n_runs:
            adam = adam.restart(restart_key, problem, population, stepping, state.rounds)

        # Offspring take the rest of the batch, each from an operator drawn by roulette wheel.
        thresholds = jnp.cumsum(probabilities[1:-1]) / probabilities[1:].sum()
        operators = 1 + jnp.sum(operator_draws[:, None] >= thresholds[None], axis=1)
        offspring = self._offspring(variation_key, problem, state, population, operators)
        offspring = random_if_no_parents(sample_key, problem.space, offspring, has_members)

        row = jnp.arange(len(state.live) - n_runs)
        return state._replace(
            key=key,
            adam=adam,
            scales=population.scales,
            u=jnp.vstack([adam.designs(rounding_key, problem.space), offspring[row % batch]]),
            live=jnp.append(stepping, row < batch - 2 * stepping.sum()),
            operators=jnp.append(jnp.full(n_runs, int(Operator.ADAM)), operators[row % batch]),
        )

    def _operator_probabilities(self, problem: Problem, state: TandemState) -> Array:
        """Each `Operator`'s fraction of the budget: a prior from the kind of problem, weighted by its recent reward."""
        n_continuous = jnp.sum(problem.space.levels == 0)
        if problem.n_obj == 1:
            variables_for_half = 0  # Offspring also fill a front, and one objective has none to fill.
        elif problem.has_search_directions:
            variables_for_half = _ROUGH_VARIABLES_FOR_HALF
        else:
            variables_for_half = _VARIABLES_FOR_HALF
        adam_prior = jnp.clip(n_continuous / (problem.n_var + variables_for_half), *_ADAM_PRIOR_LIMITS)
        if not problem.has_derivatives:
            adam_prior = jnp.zeros_like(adam_prior)
        n_variations = len(Operator) - 1
        priors = jnp.append(adam_prior, jnp.full(n_variations, (1 - adam_prior) / n_variations))
        weights = priors * (_BASE_REWARD + self._relative_rewards(state))
        return weights / weights.sum()

    def _relative_rewards(self, state: TandemState) -> Array:
        """Each `Operator`'s reward for its cost, over the mean of all. One that is untried counts as the best."""
        rates = state.rewards / jnp.maximum(state.costs, 1e-9)
        rates = jnp.where(state.costs > 0, rates, rates.max()) + 1e-100
        return rates / rates.mean()

    def _offspring(
        self, key: Array, problem: Problem, state: TandemState, population: NormalizedPopulation, operators: Array
    ) -> Array:
        """For each of `operators`, the one of its candidates that prescreening scores highest."""
        seen = jnp.append(state.seen, fingerprints(state.population.u))
        candidates = make_offspring(key, problem.space, population, jnp.repeat(operators, self.candidates), seen)
        if self.candidates == 1:
            return candidates
        prints = fingerprints(candidates)
        known = state.population.take(slice(_N_TRAINING_MEMBERS)).join(state.latest)
        # Repeats have been mutated, but a mutation may land on another design that has been seen.
        is_new = ~is_among(prints, seen) & ~repeats(prints, jnp.ones(len(candidates), bool))
        scores = jnp.where(is_new, screening_scores(population, known, candidates), -jnp.inf)
        scores = scores.reshape(len(operators), -1)
        return candidates[self.candidates * jnp.arange(len(operators)) + jnp.argmax(scores, axis=1)]

    def _batch_size(self, problem: Problem) -> int:
        return self.batch_size or min(16 if problem.n_obj <= 2 else 24, self.population_size or 24)


class AdamPool(NamedTuple):
    """TANDEM's Adam runs, one to a row. A run may pause for any number of rounds, and one that has ended restarts."""

    runs: AdamRun
    initial_step_sizes: Array

    @classmethod
    def idle(cls, problem: Problem, count: int) -> "AdamPool":
        """A pool in which no run has begun."""
        empty = Population.empty(problem, count)
        runs = AdamRun.start(empty, max_iterations=jnp.zeros(count, int), reference_point=empty.f, weights=empty.f)
        return cls(runs, jnp.zeros(count))

    def restart(
        self, key: Array, problem: Problem, population: NormalizedPopulation, live: Array, rounds: Array
    ) -> "AdamPool":
        """Give each `live` row that has ended a new reference point, and start it from the best member for that."""
        reference_key, step_key = jax.random.split(key)
        count = len(live)
        members = population.members
        points = population.points
        reference_points = population.draw_reference_points(reference_key, count)
        if population.goals is not None:
            reference_points = jnp.minimum(reference_points, population.normalize(population.goals[None]))
        costs = jnp.where(members.ok[None], chebyshev(points[None] - reference_points[:, None]), jnp.inf)
        best_rows = jnp.argmin(costs, axis=1)
        # The first runs start apart and with the largest step, as the best of a random sample says little.
        rows = jnp.where(rounds == 1, jnp.arange(count) % jnp.maximum(members.ok.sum(), 1), best_rows)
        step_draws = jnp.where(rounds == 1, 1, uniform(step_key, (2, count))[0])
        step_sizes = log_uniform(step_draws, *_INITIAL_STEP_SIZES)

        longest: Array | int = _MOST_ITERATIONS
        if not problem.has_search_directions:
            longest = jnp.minimum(_FEWEST_ITERATIONS + rounds, _MOST_ITERATIONS)
        max_iterations = jnp.round(longest * jnp.sqrt(step_sizes / _INITIAL_STEP_SIZES[1])).astype(int)
        weights = jax.nn.softmax(SOFTMAX_SHARPNESS * (points[rows] - reference_points))
        new = AdamPool(AdamRun.start(members.take(rows), max_iterations, reference_points, weights), step_sizes)
        return select_rows(live & (self.runs.iteration >= self.runs.max_iterations), new, self)

    def designs(self, key: Array, space: Space) -> Array:
        """Where the runs are evaluated. Stochastic rounding makes each a legal design, and is right on average."""
        u = self.runs.u
        if not space.has_discrete:
            return u
        level_width = jnp.where(space.ordered & (space.levels > 0), 1 / jnp.maximum(space.levels, 1), 0)
        return space.snap(u + level_width[None] * (jax.random.uniform(key, u.shape) - 0.5))

    def advance(self, space: Space, scales: Scales, live: Array, evaluated: Population, gradients: Array) -> "AdamPool":
        """Step the `live` runs. A failed value or gradient ends a run, as does a projected gradient of zero."""
        runs = self.runs
        lower, upper = space.relaxed_bounds(runs.u)
        is_free = jnp.where(gradients > 0, runs.u > lower, runs.u < upper)
        projected = jnp.where(is_free, gradients, 0)
        update = jax.vmap(adam_update, (None, None, 0, 0, 0, 0))
        moved = update(space, scales, runs, evaluated, projected, self.initial_step_sizes)
        continues = evaluated.ok & jnp.isfinite(gradients).all(axis=1) & projected.any(axis=1)
        ended = runs._replace(max_iterations=jnp.where(live, 0, runs.max_iterations))
        return self._replace(runs=select_rows(continues, moved, ended))

    def end_after_next_step(self) -> "AdamPool":
        """The pool with no more than one step left to each run."""
        return self._replace(runs=self.runs._replace(max_iterations=jnp.minimum(self.runs.max_iterations, 1)))
