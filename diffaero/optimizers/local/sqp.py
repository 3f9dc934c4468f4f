"""A batch of searches by sequential quadratic programming, each on its own weighted sum of the objectives.

Where every evaluation brings the whole Jacobian, a step can follow each constraint to first order, where a penalty
would feel its way along them. The method is Fletcher's Sl1QP in a box-shaped trust region, with Powell's damped BFGS
(Nocedal and Wright, Numerical Optimization, sections 18.3 and 18.5). A search lasts many generations. It then starts
again under new weights from the member that suits them best, and keeps the curvature that it has learnt.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.core.variables import Space
from diffaero.numerics.quadratic_program import solve_elastic_qp
from diffaero.numerics.trees import select, select_rows
from diffaero.optimizers.interface import Population, Query, Reply
from diffaero.optimizers.local.interface import Scales

# Lengths are in the unit box, where the weighted sum and each constraint are scaled to a slope of 1.
_FIRST_RADIUS, _LARGEST_RADIUS, _SHORTEST_STEP = 0.15, 0.3, 5e-4
_FIRST_CURVATURE, _PRICE = 2.0, 30.0
# A search aims this share of its last step inside the limits, so that a curved constraint is met too.
_MARGIN = 0.02
_LONGEST_LIFE = 30
# The first searches go for the ends of the front, with this weight on the other objectives.
_LEAST_WEIGHT = 0.05


class Search(NamedTuple):
    """What lasts through a search, one to a row. Goals count as constraints, after the problem's own."""

    here: Population
    jacobian: Array
    """Of `f` and `g` at `here`."""
    trial: Array
    weights: Array
    hessian: Array
    """Of the Lagrangian, and zero until the first gradient."""
    multipliers: Array
    penalties: Array
    radius: Array
    age: Array
    """How many evaluations it has had."""
    running: Array


class Searches(NamedTuple):
    """The state of the searches in one generation."""

    searches: Search
    steps_left: Array

    @property
    def live(self) -> Array:
        """Which searches want an evaluation."""
        return (self.steps_left > 0) & self.searches.running

    @property
    def best(self) -> Population:
        """Where each stands."""
        return self.searches.here


class SQPStep(NamedTuple):
    """The searches as a `LocalStep` that is told whole Jacobians, and so asks for no merits."""

    steps: int
    goals: Array | None = None

    def launch(
        self, key: Array, population: Population, generation: Array, active: Array, before: Searches | None
    ) -> Searches:
        count, (n_obj, n_con, n_var) = len(active), (a.shape[1] for a in (population.f, population.g, population.u))
        # Each search has its largest weight on an objective of its own, so that they stay apart.
        favoured, draws = jnp.arange(count) % n_obj, jax.random.exponential(key, (count, n_obj))
        draws = jax.vmap(jnp.roll)(draws, favoured - draws.argmax(axis=1))
        draws = jnp.where(generation > 1, draws, jnp.eye(n_obj)[favoured] + _LEAST_WEIGHT)
        weights = draws / draws.sum(axis=1, keepdims=True) / Scales.of(population).f_range[None]
        suited = jax.vmap(lambda weights: jnp.lexsort((population.f @ weights, population.violations))[0])(weights)
        # The first searches start apart, as the best of a random sample says little.
        starts = population.take(jnp.where(generation > 1, suited, jnp.arange(count)))
        none = jnp.zeros((count, n_con + n_obj))
        searches = Search(
            here=starts._replace(ok=jnp.zeros(count, bool)),
            jacobian=jnp.zeros((count, n_obj + n_con, n_var)),
            trial=starts.u,
            weights=weights,
            hessian=jnp.zeros((count, n_var, n_var)) if before is None else before.searches.hessian,
            multipliers=none,
            penalties=none,
            radius=jnp.full(count, _FIRST_RADIUS, float),
            age=jnp.zeros(count, int),
            running=active & starts.ok,
        )
        if before is not None:
            searches = select_rows(before.searches.running, before.searches, searches)
        return Searches(searches, jnp.full(count, self.steps, int))

    def ask(self, space: Space, state: Searches) -> Query:
        return Query(state.searches.trial, state.live)

    def tell(self, space: Space, state: Searches, reply: Reply) -> Searches:
        tried = Population(state.searches.trial, reply.f, reply.g, reply.ok)
        moved = lax.map(lambda row: self._advance(space, *row), (state.searches, tried, reply.gradients))
        return Searches(select_rows(state.live, moved, state.searches), state.steps_left - 1)

    def _advance(self, space: Space, search: Search, tried: Population, jacobian: Array) -> Search:
        """Take the trial or refuse it, learn from it either way, and plan the next."""
        is_sound, is_first = tried.ok & jnp.isfinite(jacobian).all(), search.age == 0
        step = tried.u - search.here.u
        length, n_obj = jnp.abs(step).max(), len(search.weights)

        def merit(design: Population) -> Array:
            return search.weights @ design.f + search.penalties @ jnp.maximum(self._constraints(design), 0)

        change = jacobian - search.jacobian
        turn = search.weights @ change[:n_obj] + search.multipliers @ jnp.roll(change, -n_obj, axis=0)
        learnt = jnp.where(is_sound & ~is_first, _damped_bfgs(search.hessian, step, turn), search.hessian)
        is_taken = is_sound & (is_first | (merit(tried) < merit(search.here)))
        here, jacobian = select(is_taken, (tried, jacobian), (search.here, search.jacobian))
        radius = jnp.where(is_taken, jnp.clip(2 * length, search.radius, _LARGEST_RADIUS), 0.4 * length)
        search = search._replace(here=here, jacobian=jacobian, hessian=learnt, radius=radius, age=search.age + 1)
        return self._planned(space, search, _MARGIN * jnp.clip(length, _SHORTEST_STEP, radius))

    def _planned(self, space: Space, search: Search, margin: Array) -> Search:
        """With the next trial. It has ended if that is too near, or is not finite."""
        u, n_obj = search.here.u, len(search.weights)
        slope, rows = search.weights @ search.jacobian[:n_obj], jnp.roll(search.jacobian, -n_obj, axis=0)
        size, sizes, identity = _length(slope), _length(rows), jnp.eye(len(u))
        hessian = jnp.where(search.hessian.any(), search.hessian, _FIRST_CURVATURE * size * identity)
        lower, upper = space.relaxed_bounds(u)
        lower, upper = jnp.maximum(lower - u, -search.radius), jnp.minimum(upper - u, search.radius)
        # A constraint further off than the box is wide cannot bind.
        offsets = jnp.maximum(self._constraints(search.here) / sizes + margin, -len(u))
        step, multipliers = solve_elastic_qp(
            hessian / size,
            slope / size,
            jnp.vstack([rows / sizes[:, None], identity, -identity]),
            jnp.concatenate([offsets, -upper, lower]),
            jnp.concatenate([jnp.full(len(rows), _PRICE), jnp.full(2 * len(u), 2 * _PRICE * len(rows))]),
        )
        step, multipliers = jnp.clip(step, lower, upper), multipliers[: len(rows)] * size / sizes
        is_feasible = jnp.all(self._constraints(search.here) <= 0)
        goes_on = jnp.abs(step).max() > jnp.where(is_feasible, 1, _MARGIN / 10) * _SHORTEST_STEP
        running = search.here.ok & goes_on & (search.age < _LONGEST_LIFE)
        return search._replace(
            trial=jnp.where(running, jnp.clip(u + step, 0, 1), u),
            hessian=jnp.where(search.here.ok & jnp.isfinite(step).all(), hessian, 0),
            multipliers=multipliers,
            # Powell's rule: above the multipliers, so that the step goes downhill, but free to fall with them.
            penalties=jnp.maximum(2 * multipliers, multipliers + search.penalties / 2),
            running=running,
        )

    def _constraints(self, design: Population) -> Array:
        return jnp.concatenate([design.g, design.f - (jnp.inf if self.goals is None else self.goals)])


def _damped_bfgs(hessian: Array, step: Array, turn: Array) -> Array:
    """The Hessian after the gradient has changed by `turn` over `step`. It stays positive definite."""
    expected = hessian @ step
    curvature, found = step @ expected, step @ turn
    share = jnp.where(found < 0.2 * curvature, 0.8 * curvature / (curvature - found), 1)
    turn = share * turn + (1 - share) * expected
    return hessian - jnp.outer(expected, expected) / curvature + jnp.outer(turn, turn) / (step @ turn)


def _length(vectors: Array) -> Array:
    length = jnp.linalg.norm(vectors, axis=-1)
    return jnp.where(length > 0, length, 1)
