"""Projected Adam (Kingma and Ba 2015) on the Chebyshev function of a reference point, and MOHA's local step by it.

A run never compares values to decide on a step. So it works with surrogate gradients and rough values, which stall a
line search. Its step size falls to zero along a cosine. In MOHA a run lasts several generations, and then restarts
from the best member for a new reference point. TANDEM has its own rules for that.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.variables import Space
from diffaero.numerics.trees import select_rows
from diffaero.optimizers.interface import Merit, Population, Query, Reply
from diffaero.optimizers.local.interface import MARGIN, PENALTY, Scales

# The numbers below were chosen by trials on seven of the HPA problems at level 2. None of them is delicate.
_MOMENTUM_DECAY = 0.85
_VARIANCE_DECAY = 0.99
# The weights of the objectives move at this rate toward a softmax, which smooths the Chebyshev function's derivative.
_WEIGHT_RATE = 0.3
SOFTMAX_SHARPNESS = 10.0
_LARGEST_MULTIPLIER_STEP = 0.1

# MOHA's runs. Each is twice as long as the one before, within these limits.
_FEWEST_ITERATIONS = 160
_MOST_ITERATIONS = 400
_STEPS_IN_GENERATION = 20
_INITIAL_STEP_SIZE = 0.05
# A reference point this far along the other objectives leaves a run only one to lower.
_EXTREME_OFFSET = 100.0


class AdamRun(NamedTuple):
    """The state of a run, or of several with one to a row."""

    u: Array
    momentum: Array
    variance: Array
    iteration: Array
    max_iterations: Array
    reference_point: Array
    """The run lowers the largest of the normalised objectives less this. So it reaches concave fronts too."""
    weights: Array
    """Of the objectives. A merit is fixed before its values are known, so these trail that maximum's derivative."""
    multipliers: Array

    @classmethod
    def start(cls, starts: Population, max_iterations: Array, reference_point: Array, weights: Array) -> "AdamRun":
        """Runs from these designs, before their first step."""
        zeros = jnp.zeros_like(starts.u)
        multipliers = jnp.full_like(starts.g, PENALTY * MARGIN)
        return cls(
            u=starts.u,
            momentum=zeros,
            variance=zeros,
            iteration=jnp.zeros_like(max_iterations),
            max_iterations=max_iterations,
            reference_point=reference_point,
            weights=weights,
            multipliers=multipliers,
        )

    def merits(self, scales: Scales) -> Merit:
        """The one function whose gradient each run wants, with the leading shape (runs, 1)."""
        g_size = scales.g_size[None]
        penalties = jnp.broadcast_to(PENALTY / g_size**2, self.multipliers.shape)
        merits = Merit(self.weights / scales.f_range[None], self.multipliers / g_size, penalties)
        return jax.tree.map(lambda a: a[:, None], merits)


def adam_update(
    space: Space, scales: Scales, run: AdamRun, evaluated: Population, gradient: Array, initial_step_size: Array | float
) -> AdamRun:
    """One run after the evaluation of its `u`."""
    # Only the direction is used: one step into a penalty would otherwise swamp Adam's moments.
    norm = jnp.linalg.norm(gradient)
    unit_gradient = gradient / jnp.where(norm > 0, norm, 1)
    iteration = run.iteration + 1
    momentum = _MOMENTUM_DECAY * run.momentum + (1 - _MOMENTUM_DECAY) * unit_gradient
    variance = _VARIANCE_DECAY * run.variance + (1 - _VARIANCE_DECAY) * unit_gradient**2
    unbiased_momentum = momentum / (1 - _MOMENTUM_DECAY**iteration)
    unbiased_variance = variance / (1 - _VARIANCE_DECAY**iteration)
    direction = unbiased_momentum / (jnp.sqrt(unbiased_variance) + 1e-8)
    step_size = initial_step_size * (1 + jnp.cos(jnp.pi * run.iteration / jnp.maximum(run.max_iterations, 1))) / 2

    offsets = (evaluated.f - scales.f_lowest) / scales.f_range - run.reference_point
    weights = jax.nn.softmax(SOFTMAX_SHARPNESS * offsets)
    multiplier_step = jnp.clip(evaluated.g / scales.g_size, -_LARGEST_MULTIPLIER_STEP, _LARGEST_MULTIPLIER_STEP)
    return run._replace(
        u=jnp.clip(run.u - step_size * direction, *space.relaxed_bounds(run.u)),
        momentum=momentum,
        variance=variance,
        iteration=iteration,
        weights=run.weights + _WEIGHT_RATE * (weights - run.weights),
        multipliers=jnp.maximum(run.multipliers + multiplier_step, 0),
    )


class AdamState(NamedTuple):
    """The state of MOHA's runs in one generation."""

    runs: AdamRun
    steps_left: Array
    best: Population
    scales: Scales

    @property
    def live(self) -> Array:
        """Which runs want an evaluation."""
        return self.steps_left > 0


class AdamStep:
    """Adam runs as a `LocalStep`."""

    def launch(
        self, key: Array, population: Population, generation: Array, active: Array, before: AdamState | None
    ) -> AdamState:
        count = len(active)
        scales = Scales.of(population)

        def best_row(reference_point: Array) -> Array:
            return jnp.lexsort((_chebyshev(population.f, reference_point, scales), population.violations))[0]

        reference_points = _draw_reference_points(key, count, population.f.shape[1])
        best_rows = jax.vmap(best_row)(reference_points)
        zeros = jnp.zeros(count, int)
        last_iterations = zeros if before is None else before.runs.max_iterations
        # The first runs start apart, as the best of a random sample says little.
        starts = population.take(jnp.where(last_iterations > 0, best_rows, jnp.arange(count)))
        active &= starts.ok
        max_iterations = jnp.where(active, jnp.clip(2 * last_iterations, _FEWEST_ITERATIONS, _MOST_ITERATIONS), 0)
        runs = AdamRun.start(starts, max_iterations, reference_points, jax.nn.softmax(-reference_points))
        if before is not None:
            runs = select_rows(before.runs.iteration < last_iterations, before.runs, runs)
        best = starts._replace(ok=jnp.zeros(count, bool))
        steps_left = jnp.where(active, _STEPS_IN_GENERATION, zeros)
        return AdamState(runs=runs, steps_left=steps_left, best=best, scales=scales)

    def ask(self, space: Space, state: AdamState) -> Query:
        return Query(state.runs.u, state.live, state.runs.merits(state.scales))

    def tell(self, space: Space, state: AdamState, reply: Reply) -> AdamState:
        assert reply.gradients is not None
        runs = state.runs
        best = state.best
        gradients = reply.gradients[:, 0]
        new = Population(runs.u, reply.f, reply.g, reply.ok & state.live)
        new_cost = _chebyshev(new.f, runs.reference_point, state.scales)
        is_lower = new_cost < _chebyshev(best.f, runs.reference_point, state.scales)
        is_better = (new.violations < best.violations) | (new.ok & (new.violations == best.violations) & is_lower)
        update = jax.vmap(adam_update, (None, None, 0, 0, 0, None))
        moved = update(space, state.scales, runs, new, gradients, _INITIAL_STEP_SIZE)
        # A failed value or gradient ends a run.
        continues = new.ok & jnp.isfinite(gradients).all(axis=1)
        ended = runs._replace(iteration=jnp.where(state.live, runs.max_iterations, runs.iteration))
        return state._replace(
            runs=select_rows(continues, moved, ended),
            steps_left=jnp.where(continues, state.steps_left - 1, 0),
            best=select_rows(is_better, new, best),
        )


def _draw_reference_points(key: Array, count: int, n_obj: int) -> Array:
    """First those for the extremes of the front, which set its scale, then points spread over the simplex."""
    extremes = _EXTREME_OFFSET * (1 - jnp.eye(n_obj))[: count // 2]
    shuffle, jitter = jax.random.uniform(key, (2, count - len(extremes), n_obj - 1))
    cuts = jnp.sort((jnp.argsort(shuffle, axis=0) + jitter) / len(jitter), axis=1)
    return jnp.concatenate([extremes, jnp.diff(cuts, axis=1, prepend=0.0, append=1.0)])


def _chebyshev(f: Array, reference_point: Array, scales: Scales) -> Array:
    return jnp.max((f - scales.f_lowest[None]) / scales.f_range[None] - jnp.atleast_2d(reference_point), axis=1)
