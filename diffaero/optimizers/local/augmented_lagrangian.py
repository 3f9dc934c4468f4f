"""One search by the augmented Lagrangian method for inequalities, an evaluation at a time.

The search solves a series of subproblems, which the manual calls stages. In each an inner solver lowers one fixed merit
within a box, and between them the multipliers and penalties are updated. Left alone, the method nears an active
constraint from outside and is never quite feasible. So each merit here tightens the constraints, by a margin that
shrinks as the multipliers settle. A search that ends between the values of discrete variables rounds them, and runs
again on the other variables.

Source: Nocedal and Wright, Numerical Optimization, sections 17.3 and 17.4.
"""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.variables import Space
from diffaero.numerics.trees import select
from diffaero.optimizers.interface import Merit, Population

_MOST_SUBPROBLEMS = 40
# Under active constraints a subproblem ends when its gradient has fallen this far, since its merit is about to change.
_INEXACT_TOLERANCE = 1e-3
# The margin is this fraction of the residual, and a little more. All three are in units of a constraint's size.
_MARGIN_FRACTION = 0.1
_LEAST_MARGIN = 1e-13
_ACTIVE_TOLERANCE = 1e-9


class Lagrangian(NamedTuple):
    """The augmented Lagrangian of one search. Multipliers and penalties are those of `f / f_size` and `g / g_size`."""

    f_size: Array
    g_size: Array
    multipliers: Array
    penalties: Array
    residual: Array
    """The largest change of a multiplier over its penalty in the last update. It is 0 before the first."""

    @classmethod
    def first(cls, f_size: Array, g_size: Array, penalty: Array | float) -> "Lagrangian":
        """The Lagrangian with no multipliers yet."""
        return cls(
            f_size=f_size,
            g_size=g_size,
            multipliers=jnp.zeros_like(g_size),
            penalties=jnp.full_like(g_size, penalty),
            residual=jnp.zeros(()),
        )

    @property
    def merit(self) -> Merit:
        """The function to lower before the next update."""
        multipliers = self.multipliers + self.penalties * (_MARGIN_FRACTION * self.residual + _LEAST_MARGIN)
        return Merit(1 / self.f_size, multipliers / self.g_size, self.penalties / self.g_size**2)

    def updated(self, g: Array, progress: float, growth: float) -> "Lagrangian":
        """Given `g` at the merit's minimum. A penalty grows unless its residual fell to `progress` times the last."""
        multipliers = self.merit.pull(g) * self.g_size
        residuals = jnp.abs(multipliers - self.multipliers) / self.penalties
        slow = (self.residual > 0) & (residuals > progress * self.residual)
        penalties = jnp.where(slow, growth, 1) * self.penalties
        return self._replace(multipliers=multipliers, penalties=penalties, residual=jnp.max(residuals, initial=0))

    def is_complementary(self, g: Array) -> Array:
        """Whether `g` is feasible, and every constraint with a positive multiplier is active."""
        return jnp.all((g <= 0) & ((self.merit.pull(g) == 0) | (g >= -_ACTIVE_TOLERANCE * self.g_size)))


class Subproblem(NamedTuple):
    """Where the inner solver starts, and where it may go."""

    origin: Array
    lower: Array
    upper: Array
    step_limit: Array
    """A fitting length for its steps in any one variable, judged from the subproblem before."""


class InnerSolver(Protocol):
    """A minimiser within a box. Its state has the point `trial` to evaluate next, and a flag `running`.

    It is given values and gradients in units in which the subproblem's first gradient has 1 as its largest component.
    """

    @property
    def penalty_rule(self) -> tuple[float, float]:
        """The `progress` and `growth` of `Lagrangian.updated` that suit it."""

    def start(self, subproblem: Subproblem, value: Array, gradient: Array) -> Any:
        """The first state, given the evaluation of the subproblem's origin."""

    def advance(self, subproblem: Subproblem, state: Any, value: Array, gradient: Array) -> Any:
        """The next state, given the evaluation of `state.trial`."""

    def has_converged(self, subproblem: Subproblem, state: Any) -> Array:
        """Whether a further subproblem with the same merit would gain nothing."""


class Search(NamedTuple):
    """The state of a search."""

    live: Array
    starting: Array
    """Waiting for the evaluation with which a subproblem begins."""
    n_subproblems: Array
    subproblem: Subproblem
    lagrangian: Lagrangian
    gradient_scale: Array
    """What the subproblem's values and gradients are divided by."""
    lowest: Population
    """The subproblem's design of lowest merit."""
    inner: Any
    """The state of the `InnerSolver`."""

    @property
    def point(self) -> Array:
        """What to evaluate next."""
        return jnp.where(self.starting, self.subproblem.origin, self.inner.trial)


def launch(solver: InnerSolver, start: Population, box: tuple[Array, Array], lagrangian: Lagrangian) -> Search:
    """A search from one design, which is live if that is `ok`."""
    one = jnp.ones(())
    lower, upper = box
    subproblem = Subproblem(origin=start.u, lower=lower, upper=upper, step_limit=one)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(solver.start, subproblem, one, start.u))
    return Search(
        live=start.ok,
        starting=jnp.ones((), bool),
        n_subproblems=jnp.zeros((), int),
        subproblem=subproblem,
        lagrangian=lagrangian,
        gradient_scale=one,
        lowest=start,
        inner=blank,
    )


def advance(
    solver: InnerSolver, space: Space, key: Array, search: Search, evaluated: Population, gradient: Array
) -> Search:
    """The search after the evaluation of its `point`."""
    subproblem = search.subproblem
    starting = search.starting
    merit = search.lagrangian.merit
    value = jnp.where(evaluated.ok, merit.value(evaluated.f, evaluated.g), jnp.nan)
    gradient = jnp.where(subproblem.lower < subproblem.upper, gradient, 0)
    finite = evaluated.ok & jnp.isfinite(gradient).all()
    is_lowest = starting | (finite & (value < merit.value(search.lowest.f, search.lowest.g)))

    free = jnp.where(gradient > 0, evaluated.u > subproblem.lower, evaluated.u < subproblem.upper)
    gradient_norm = jnp.max(jnp.abs(gradient), where=free, initial=0)
    scale = jnp.where(starting, jnp.where(gradient_norm > 0, gradient_norm, 1), search.gradient_scale)
    scaled_value = value / scale
    scaled_gradient = gradient / scale
    started = solver.start(subproblem, scaled_value, scaled_gradient)
    advanced = solver.advance(subproblem, search.inner, scaled_value, scaled_gradient)
    inner = select(starting, started, advanced)
    search = search._replace(gradient_scale=scale, lowest=select(is_lowest, evaluated, search.lowest), inner=inner)

    stationary = is_lowest & (gradient_norm == 0)
    near_enough = is_lowest & (merit.pull(evaluated.g) > 0).any() & (gradient_norm <= _INEXACT_TOLERANCE * scale)
    converged = stationary | solver.has_converged(subproblem, inner)
    solved = converged & search.lagrangian.is_complementary(search.lowest.g)
    stuck = starting & ~(finite & gradient.any())
    search_ended = solved | stuck | (search.n_subproblems >= _MOST_SUBPROBLEMS)
    following = select(search_ended, _rounded(solver, space, key, search), _next_subproblem(solver, search))
    subproblem_ended = search.live & (~inner.running | stationary | near_enough | stuck)
    return select(subproblem_ended, following, search._replace(starting=jnp.zeros((), bool)))


def _next_subproblem(solver: InnerSolver, search: Search) -> Search:
    last = search.subproblem
    lagrangian = search.lagrangian.updated(search.lowest.g, *solver.penalty_rule)
    # Steps follow the distance last covered, but shrink gradually, and stay long enough to reach the constraints.
    distance = jnp.abs(search.lowest.u - last.origin).max()
    step_limit = jnp.maximum(0.3 * distance, 0.1 * jnp.maximum(last.step_limit, lagrangian.residual))
    subproblem = last._replace(origin=search.lowest.u, step_limit=jnp.minimum(step_limit, 1))
    return search._replace(
        starting=jnp.ones((), bool),
        n_subproblems=search.n_subproblems + 1,
        subproblem=subproblem,
        lagrangian=lagrangian,
    )


def _rounded(solver: InnerSolver, space: Space, key: Array, search: Search) -> Search:
    """A search of the continuous variables from a legal design near the result. It is live if that was not legal."""
    lowest = search.lowest
    discrete = space.levels > 0
    # The nearest value is the likeliest, but may not be feasible: searches that end alike should round differently.
    jitter = jax.random.triangular(key, -0.5, 0, 0.5, lowest.u.shape) / jnp.maximum(space.levels, 1)
    u = space.snap(lowest.u + jnp.where(discrete, jitter, 0))
    start = lowest._replace(u=u, ok=lowest.ok & ~space.is_legal(lowest.u))
    lagrangian = Lagrangian.first(search.lagrangian.f_size, search.lagrangian.g_size, 1.0)
    return launch(solver, start, (jnp.where(discrete, u, 0), jnp.where(discrete, u, 1)), lagrangian)
