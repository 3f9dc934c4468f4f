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

# Lengths are in the unit box, where the weighted sum and each constraint are scaled to a gradient of norm 1.
_FIRST_RADIUS = 0.15
_LARGEST_RADIUS = 0.3
_SHORTEST_STEP = 5e-4
_FIRST_CURVATURE = 2.0
_ELASTIC_PENALTY = 30.0
# A search aims this fraction of its last step inside the limits, so that a curved constraint is met too.
_MARGIN = 0.02
_MOST_EVALS = 30
# The first searches go for the extremes of the front, with this weight on the other objectives.
_LEAST_WEIGHT = 0.05


class SQPSearch(NamedTuple):
    """The state of a search, or of several with one to a row. Goals count as constraints, after the problem's own."""

    iterate: Population
    jacobian: Array
    """Of `f` and `g` at `iterate`."""
    trial: Array
    weights: Array
    hessian: Array
    """Of the Lagrangian, and zero until the first gradient."""
    multipliers: Array
    penalties: Array
    radius: Array
    n_evals: Array
    running: Array


class SQPState(NamedTuple):
    """The state of the searches in one generation."""

    searches: SQPSearch
    steps_left: Array

    @property
    def live(self) -> Array:
        """Which searches want an evaluation."""
        return (self.steps_left > 0) & self.searches.running

    @property
    def best(self) -> Population:
        """The iterate of each."""
        return self.searches.iterate


class SQPStep(NamedTuple):
    """The searches as a `LocalStep` that is told whole Jacobians, and so asks for no merits."""

    steps: int
    goals: Array | None = None

    def launch(
        self, key: Array, population: Population, generation: Array, active: Array, before: SQPState | None
    ) -> SQPState:
        count = len(active)
        n_obj = population.f.shape[1]
        n_con = population.g.shape[1]
        n_var = population.u.shape[1]
        # Each search has its largest weight on an objective of its own, so that they stay apart.
        favoured = jnp.arange(count) % n_obj
        draws = jax.random.exponential(key, (count, n_obj))
        draws = jax.vmap(jnp.roll)(draws, favoured - draws.argmax(axis=1))
        draws = jnp.where(generation > 1, draws, jnp.eye(n_obj)[favoured] + _LEAST_WEIGHT)
        weights = draws / draws.sum(axis=1, keepdims=True) / Scales.of(population).f_range[None]
        best_rows = jax.vmap(lambda row: jnp.lexsort((population.f @ row, population.violations))[0])(weights)
        # The first searches start apart, as the best of a random sample says little.
        starts = population.take(jnp.where(generation > 1, best_rows, jnp.arange(count)))
        zeros = jnp.zeros((count, n_con + n_obj))
        searches = SQPSearch(
            iterate=starts._replace(ok=jnp.zeros(count, bool)),
            jacobian=jnp.zeros((count, n_obj + n_con, n_var)),
            trial=starts.u,
            weights=weights,
            hessian=jnp.zeros((count, n_var, n_var)) if before is None else before.searches.hessian,
            multipliers=zeros,
            penalties=zeros,
            radius=jnp.full(count, _FIRST_RADIUS, float),
            n_evals=jnp.zeros(count, int),
            running=active & starts.ok,
        )
        if before is not None:
            searches = select_rows(before.searches.running, before.searches, searches)
        return SQPState(searches, jnp.full(count, self.steps, int))

    def ask(self, space: Space, state: SQPState) -> Query:
        return Query(state.searches.trial, state.live)

    def tell(self, space: Space, state: SQPState, reply: Reply) -> SQPState:
        tried = Population(state.searches.trial, reply.f, reply.g, reply.ok)
        moved = lax.map(lambda row: self._advance(space, *row), (state.searches, tried, reply.gradients))
        return SQPState(select_rows(state.live, moved, state.searches), state.steps_left - 1)

    def _advance(self, space: Space, search: SQPSearch, tried: Population, jacobian: Array) -> SQPSearch:
        """Accept or reject the trial, update the Hessian either way, and find the next trial."""
        is_finite = tried.ok & jnp.isfinite(jacobian).all()
        is_first = search.n_evals == 0
        step = tried.u - search.iterate.u
        length = jnp.abs(step).max()
        n_obj = len(search.weights)

        def merit(design: Population) -> Array:
            return search.weights @ design.f + search.penalties @ jnp.maximum(self._constraints(design), 0)

        change = jacobian - search.jacobian
        gradient_change = search.weights @ change[:n_obj] + search.multipliers @ jnp.roll(change, -n_obj, axis=0)
        is_informative = is_finite & ~is_first
        hessian = jnp.where(is_informative, _damped_bfgs(search.hessian, step, gradient_change), search.hessian)
        is_accepted = is_finite & (is_first | (merit(tried) < merit(search.iterate)))
        iterate, jacobian = select(is_accepted, (tried, jacobian), (search.iterate, search.jacobian))
        radius = jnp.where(is_accepted, jnp.clip(2 * length, search.radius, _LARGEST_RADIUS), 0.4 * length)
        search = search._replace(
            iterate=iterate, jacobian=jacobian, hessian=hessian, radius=radius, n_evals=search.n_evals + 1
        )
        return self._with_next_trial(space, search, _MARGIN * jnp.clip(length, _SHORTEST_STEP, radius))

    def _with_next_trial(self, space: Space, search: SQPSearch, margin: Array) -> SQPSearch:
        """Solve the quadratic subproblem for the next trial. The search ends if that is too near, or is not finite."""
        u = search.iterate.u
        n_obj = len(search.weights)
        gradient = search.weights @ search.jacobian[:n_obj]
        rows = jnp.roll(search.jacobian, -n_obj, axis=0)
        gradient_norm = _safe_norm(gradient)
        row_norms = _safe_norm(rows)
        identity = jnp.eye(len(u))
        hessian = jnp.where(search.hessian.any(), search.hessian, _FIRST_CURVATURE * gradient_norm * identity)
        lower, upper = space.relaxed_bounds(u)
        lower = jnp.maximum(lower - u, -search.radius)
        upper = jnp.minimum(upper - u, search.radius)
        # A constraint further off than the box is wide cannot bind.
        offsets = jnp.maximum(self._constraints(search.iterate) / row_norms + margin, -len(u))
        step, multipliers = solve_elastic_qp(
            hessian / gradient_norm,
            gradient / gradient_norm,
            jnp.vstack([rows / row_norms[:, None], identity, -identity]),
            jnp.concatenate([offsets, -upper, lower]),
            jnp.concatenate(
                [jnp.full(len(rows), _ELASTIC_PENALTY), jnp.full(2 * len(u), 2 * _ELASTIC_PENALTY * len(rows))]
            ),
        )
        step = jnp.clip(step, lower, upper)
        multipliers = multipliers[: len(rows)] * gradient_norm / row_norms
        is_feasible = jnp.all(self._constraints(search.iterate) <= 0)
        continues = jnp.abs(step).max() > jnp.where(is_feasible, 1, _MARGIN / 10) * _SHORTEST_STEP
        running = search.iterate.ok & continues & (search.n_evals < _MOST_EVALS)
        return search._replace(
            trial=jnp.where(running, jnp.clip(u + step, 0, 1), u),
            hessian=jnp.where(search.iterate.ok & jnp.isfinite(step).all(), hessian, 0),
            multipliers=multipliers,
            # Powell's rule: above the multipliers, so that the step goes downhill, but free to fall with them.
            penalties=jnp.maximum(2 * multipliers, multipliers + search.penalties / 2),
            running=running,
        )

    def _constraints(self, design: Population) -> Array:
        return jnp.concatenate([design.g, design.f - (jnp.inf if self.goals is None else self.goals)])


def _damped_bfgs(hessian: Array, step: Array, gradient_change: Array) -> Array:
    """The Hessian after the gradient has changed by `gradient_change` over `step`. It stays positive definite."""
    expected = hessian @ step
    curvature = step @ expected
    measured = step @ gradient_change
    damping = jnp.where(measured < 0.2 * curvature, 0.8 * curvature / (curvature - measured), 1)
    damped = damping * gradient_change + (1 - damping) * expected
    return hessian - jnp.outer(expected, expected) / curvature + jnp.outer(damped, damped) / (step @ damped)


def _safe_norm(vectors: Array) -> Array:
    """The Euclidean norms, with 1 in place of 0."""
    norms = jnp.linalg.norm(vectors, axis=-1)
    return jnp.where(norms > 0, norms, 1)
