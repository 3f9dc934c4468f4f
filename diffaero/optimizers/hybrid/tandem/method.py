"""TANDEM's round: share the batch between the ways of making designs, evaluate, select, and note what paid.

The constants in this package were chosen on the problems that docs/tandem.md names.
"""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.problem import Problem
from diffaero.core.settings import count_setting
from diffaero.errors import within_limit
from diffaero.numerics.xla.vectorized import uniform
from diffaero.optimizers.evolutionary.generation import size_setting
from diffaero.optimizers.goals import Steerable, goal_point
from diffaero.optimizers.hybrid.tandem.breeding import Way, breed
from diffaero.optimizers.hybrid.tandem.screening import promise
from diffaero.optimizers.hybrid.tandem.standing import Standing, survivors
from diffaero.optimizers.hybrid.tandem.walking import Walks
from diffaero.optimizers.interface import Population, Query, Reply
from diffaero.optimizers.local.interface import Scales
from diffaero.optimizers.operators.duplicates import fingerprints, is_among, no_prints, remember, repeats
from diffaero.optimizers.operators.variation import latin_hypercube, or_afresh

_ROUNDS_IN_GENERATION = 4
# A small population converges soonest, and a large one covers the front. So it grows by one for so many evaluations.
_FIRST_SAMPLE, _COST_OF_A_PLACE = 16, 100
# The screen learns from the latest designs and the first members.
_LATEST, _MEMBERS_KNOWN = 128, 64
# With this many continuous variables, walks are expected to be worth half the budget. Where values are rough, and
# derivatives are search directions, children do worse and it takes fewer.
_VARIABLES_FOR_HALF, _ROUGH_VARIABLES_FOR_HALF = 40, 15
_WALKING_SHARES = (0.08, 0.85)
_CREDIT_DECAY, _GAP_CREDIT, _UNEARNED = 0.97, 0.1, 0.5
# Breeding and screening hold about ten copies of the candidates.
_MAX_BRED = 5 * 10**7


class TandemState(NamedTuple):
    """The state between two rounds."""

    key: Array
    rounds: Array
    population: Population
    """The front first."""
    n_front: Array
    room: Array
    """How many members there may be."""
    latest: Population
    seen: Array
    walks: Walks
    scales: Scales
    u: Array
    """The designs to evaluate next: first the walkers', then the children."""
    live: Array
    ways: Array
    gains: Array
    """What each `Way` has lately brought, for its `costs`."""
    costs: Array
    goals: Array | None = None

    @property
    def generation(self) -> Array:
        """How many generations are finished."""
        return (self.rounds + _ROUNDS_IN_GENERATION - 1) // _ROUNDS_IN_GENERATION


class TANDEM(Steerable):
    """Gradient walks and screened breeding, with the budget shifted to whichever pays. The default.

    Attributes:
        population_size: the most members, which are 16 at first. By default 40 for each objective, up to 160.
        batch_size: the evaluations and gradient passes in a round. By default 16, or 24 above two objectives,
            but no more than a `population_size` that is given.
        candidates: how many children are bred for each that is evaluated. With 1 there is no screening.
    """

    thins_by_loss: ClassVar[bool] = True

    population_size: int | None = size_setting("population_size", 2)
    batch_size: int | None = size_setting("batch_size", 2, 1000)
    candidates: int = count_setting("candidates", 6, highest=16)

    def init(self, problem: Problem, key: Array, known: Population | None = None) -> TandemState:
        size, batch = self.population_size or min(40 * problem.n_obj, 160), self._batch(problem)
        bred = batch * self.candidates * (problem.n_var + problem.n_obj + problem.n_con)
        what = "batch_size times candidates times the variables and outputs"
        within_limit(what, bred, _MAX_BRED, "Lower batch_size or candidates.")
        n_first, n_walkers = min(size, _FIRST_SAMPLE), batch // 2 * problem.has_derivatives
        key, sampling = jax.random.split(key)
        goals = None if self.goals is None else goal_point(self.goals, problem.description)
        members, zero = Population.empty(problem, size), jnp.zeros((), int)
        n_front, room, seen = zero, jnp.array(n_first, float), no_prints(problem.space)
        if known is not None:
            room, seen = jnp.clip(known.ok.sum(), room, size), remember(seen, known.u)
            scales = Standing.of(known.blanked(), zero, goals)
            members, n_front, _ = survivors(scales._replace(members=members), known, room.astype(int))
        row = jnp.arange(n_walkers + max(batch, n_first)) - n_walkers
        return TandemState(
            key=key,
            rounds=zero,
            population=members,
            n_front=n_front,
            room=room,
            latest=Population.empty(problem, _LATEST),
            seen=seen,
            walks=Walks.ended(problem, n_walkers),
            scales=Scales.of(members),
            u=latin_hypercube(sampling, problem.space, n_first)[row % n_first],
            live=(row >= members.ok.sum()) & (row < n_first),
            ways=jnp.full(len(row), len(Way), int),
            gains=jnp.zeros(len(Way)),
            costs=jnp.zeros(len(Way)),
            goals=goals,
        )

    def ask(self, problem: Problem, state: TandemState) -> Query:
        return Query(state.u, state.live, state.walks.walkers.merits(state.scales) if problem.has_derivatives else None)

    def tell(self, problem: Problem, state: TandemState, reply: Reply) -> TandemState:
        new, walks = Population(state.u, reply.f, reply.g, reply.ok & state.live).blanked(), state.walks
        if reply.gradients is not None:
            rows = slice(len(reply.gradients))
            walks = walks.advanced(problem.space, state.scales, state.live[rows], new.take(rows), reply.gradients[:, 0])

        # The first designs have no members to take their scales from.
        has_members = state.population.ok.any()
        scaling = state.population.join(new._replace(ok=new.ok & ~has_members))
        before = Standing.of(scaling, state.n_front, state.goals)._replace(members=state.population)
        room = jnp.minimum(state.room + self._batch(problem) / _COST_OF_A_PLACE, len(state.population.ok))
        members, n_front, entered = survivors(before, new, room.astype(int))

        points, made = before.points_of(new.f, new.g), state.ways[None] == jnp.arange(len(Way))[:, None]
        gain = jnp.sqrt(before.advance(points) + _GAP_CREDIT * jnp.clip(before.lead(points), 0, 1))
        cost = state.live * (1 + (state.ways == Way.WALK))
        newest = jnp.nonzero(jnp.append(new.ok, jnp.ones(_LATEST, bool)), size=_LATEST)[0]
        state = state._replace(
            rounds=state.rounds + 1,
            population=members,
            n_front=n_front,
            room=room,
            latest=new.join(state.latest).take(newest),
            seen=remember(state.seen, state.u, state.live),
            walks=walks,
            gains=_CREDIT_DECAY * state.gains + jnp.sum(made * jnp.where(entered, gain, 0)[None], axis=1),
            costs=_CREDIT_DECAY * state.costs + jnp.sum(made * cost[None], axis=1),
        )
        return self._planned(problem, state)

    def aim(self, state: TandemState, goals: Array) -> TandemState:
        return state._replace(goals=goals, walks=state.walks.cut_short())

    def _planned(self, problem: Problem, state: TandemState) -> TandemState:
        """The state with the next round's designs."""
        key, sharing, renewing, rounding, breeding, sampling = jax.random.split(state.key, 6)
        space, batch, n_walkers = problem.space, self._batch(problem), len(state.walks.first_strides)
        standing, has_members = Standing.of(state.population, state.n_front, state.goals), state.population.ok.any()
        shares, (choices, (chance, *_)) = self._shares(problem, state), uniform(sharing, (2, batch))
        walking = (jnp.arange(n_walkers) + chance < shares[Way.WALK] * n_walkers) & has_members
        walks = state.walks.renewed(renewing, problem, standing, walking, state.rounds) if n_walkers else state.walks

        limits = jnp.cumsum(shares[1:-1]) / shares[1:].sum()
        ways = 1 + jnp.sum(choices[:, None] >= limits[None], axis=1)
        children = or_afresh(sampling, space, self._children(breeding, problem, state, standing, ways), has_members)
        row = jnp.arange(len(state.live) - n_walkers)
        return state._replace(
            key=key,
            walks=walks,
            scales=standing.scales,
            u=jnp.vstack([walks.designs(rounding, space), children[row % batch]]),
            live=jnp.append(walking, row < batch - 2 * walking.sum()),
            ways=jnp.append(jnp.full(n_walkers, int(Way.WALK)), ways[row % batch]),
        )

    def _shares(self, problem: Problem, state: TandemState) -> Array:
        """Of the budget, for each `Way`: what the problem leads one to expect, times how well it has lately paid."""
        n_continuous = jnp.sum(problem.space.levels == 0)
        for_half = _ROUGH_VARIABLES_FOR_HALF if problem.has_search_directions else _VARIABLES_FOR_HALF
        # Breeding also fills a front, for which there is no need with one objective.
        expected = n_continuous / (problem.n_var + for_half * (problem.n_obj > 1))
        walking = jnp.clip(expected, *_WALKING_SHARES) * problem.has_derivatives
        shares = jnp.append(walking, jnp.full(len(Way) - 1, (1 - walking) / (len(Way) - 1)))
        shares *= _UNEARNED + self._earnings(state)
        return shares / shares.sum()

    def _earnings(self, state: TandemState) -> Array:
        """The gain for its cost of each `Way`, over the mean of all."""
        rates = state.gains / jnp.maximum(state.costs, 1e-9)
        rates = jnp.where(state.costs > 0, rates, rates.max()) + 1e-100
        return rates / rates.mean()

    def _children(self, key: Array, problem: Problem, state: TandemState, standing: Standing, ways: Array) -> Array:
        """For each of `ways`, the most promising of the candidates that it breeds."""
        seen = jnp.append(state.seen, fingerprints(state.population.u))
        bred = breed(key, problem.space, standing, jnp.repeat(ways, self.candidates), seen)
        if self.candidates == 1:
            return bred
        prints, known = fingerprints(bred), state.population.take(slice(_MEMBERS_KNOWN)).join(state.latest)
        # `breed` made the repeats jump, but a jump may land on another design that has been seen.
        is_new = ~is_among(prints, seen) & ~repeats(prints, jnp.ones(len(bred), bool))
        worth = jnp.where(is_new, promise(standing, known, bred), -jnp.inf).reshape(len(ways), -1)
        return bred[self.candidates * jnp.arange(len(ways)) + jnp.argmax(worth, axis=1)]

    def _batch(self, problem: Problem) -> int:
        return self.batch_size or min(16 if problem.n_obj <= 2 else 24, self.population_size or 24)
