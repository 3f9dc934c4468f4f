"""One gradient search under constraints, an evaluation at a time.

A search is a series of *stages*. In each a descent lowers one fixed merit, and between them the augmented
Lagrangian is updated. A search that ends between the values of discrete variables rounds them, and runs again on
the other variables.
"""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.variables import Space
from diffaero.numerics.trees import select
from diffaero.optimizers.interface import Population
from diffaero.optimizers.local.lagrangian import Lagrangian

_MOST_STAGES = 40
# A stage under active constraints ends when its gradient has fallen this far, since its merit is about to change.
_EASED = 1e-3


class Stage(NamedTuple):
    """Where a descent may go."""

    origin: Array
    lower: Array
    upper: Array
    reach: Array
    """A fitting length for its steps in any one variable, judged from the stage before."""


class Descent(Protocol):
    """A way down within a box. Its state has the point `trial` to evaluate next, and a flag `running`.

    It is given values and gradients in units in which the stage's first gradient has 1 as its largest component.
    """

    @property
    def tightening(self) -> tuple[float, float]:
        """The `progress` and `growth` of `Lagrangian.updated` that suit it."""

    def open(self, stage: Stage, value: Array, gradient: Array) -> Any:
        """The first state, given the evaluation of the stage's origin."""

    def descend(self, stage: Stage, state: Any, value: Array, gradient: Array) -> Any:
        """The next state, given the evaluation of `state.trial`."""

    def has_settled(self, stage: Stage, state: Any) -> Array:
        """Whether a further stage on the same merit would gain nothing."""


class Search(NamedTuple):
    """The state of a search."""

    live: Array
    opening: Array
    """Waiting for the evaluation with which a stage begins."""
    n_stages: Array
    stage: Stage
    lagrangian: Lagrangian
    slope: Array
    """The unit of the stage's values and gradients."""
    lowest: Population
    """The stage's design of lowest merit."""
    descent: Any

    @property
    def point(self) -> Array:
        """What to evaluate next."""
        return jnp.where(self.opening, self.stage.origin, self.descent.trial)


def launch(method: Descent, start: Population, box: tuple[Array, Array], lagrangian: Lagrangian) -> Search:
    """A search from one design, which is live if that is `ok`."""
    one = jnp.ones(())
    stage = Stage(start.u, *box, one)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(method.open, stage, one, start.u))
    return Search(start.ok, jnp.ones((), bool), jnp.zeros((), int), stage, lagrangian, one, start, blank)


def advance(method: Descent, space: Space, key: Array, search: Search, here: Population, gradient: Array) -> Search:
    """The search after the evaluation of its `point`."""
    stage, opening, merit = search.stage, search.opening, search.lagrangian.merit
    value = jnp.where(here.ok, merit.value(here.f, here.g), jnp.nan)
    gradient = jnp.where(stage.lower < stage.upper, gradient, 0)
    finite = here.ok & jnp.isfinite(gradient).all()
    is_lowest = opening | (finite & (value < merit.value(search.lowest.f, search.lowest.g)))

    free = jnp.where(gradient > 0, here.u > stage.lower, here.u < stage.upper)
    steepest = jnp.max(jnp.abs(gradient), where=free, initial=0)
    slope = jnp.where(opening, jnp.where(steepest > 0, steepest, 1), search.slope)
    scaled = value / slope, gradient / slope
    descent = select(opening, method.open(stage, *scaled), method.descend(stage, search.descent, *scaled))
    search = search._replace(slope=slope, lowest=select(is_lowest, here, search.lowest), descent=descent)

    stationary = is_lowest & (steepest == 0)
    eased = is_lowest & (merit.pull(here.g) > 0).any() & (steepest <= _EASED * slope)
    solved = (stationary | method.has_settled(stage, descent)) & search.lagrangian.is_met(search.lowest.g)
    stuck = opening & ~(finite & gradient.any())
    ended = solved | stuck | (search.n_stages >= _MOST_STAGES)
    following = select(ended, _rounded(method, space, key, search), _next_stage(method, search))
    stage_over = search.live & (~descent.running | stationary | eased | stuck)
    return select(stage_over, following, search._replace(opening=jnp.zeros((), bool)))


def _next_stage(method: Descent, search: Search) -> Search:
    stage, lowest = search.stage, search.lowest
    lagrangian = search.lagrangian.updated(lowest.g, *method.tightening)
    # Steps follow the distance last covered, but shrink gradually, and stay long enough to reach the constraints.
    reach = jnp.maximum(
        0.3 * jnp.abs(lowest.u - stage.origin).max(), 0.1 * jnp.maximum(stage.reach, lagrangian.residual)
    )
    stage = stage._replace(origin=lowest.u, reach=jnp.minimum(reach, 1))
    return search._replace(opening=jnp.ones((), bool), n_stages=search.n_stages + 1, stage=stage, lagrangian=lagrangian)


def _rounded(method: Descent, space: Space, key: Array, search: Search) -> Search:
    """A search of the continuous variables from a legal design near the result. It is live if that was not legal."""
    lowest, discrete = search.lowest, space.levels > 0
    # The nearest value is the likeliest, but may not be feasible: searches that end alike should round differently.
    jitter = jax.random.triangular(key, -0.5, 0, 0.5, lowest.u.shape) / jnp.maximum(space.levels, 1)
    u = space.snap(lowest.u + jnp.where(discrete, jitter, 0))
    start = lowest._replace(u=u, ok=lowest.ok & ~space.is_legal(lowest.u))
    lagrangian = Lagrangian.first(search.lagrangian.f_size, search.lagrangian.g_size, 1.0)
    return launch(method, start, (jnp.where(discrete, u, 0), jnp.where(discrete, u, 1)), lagrangian)
