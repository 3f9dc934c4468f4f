"""Gradient searches under goals: the usual ones, for which the goals are constraints, and a feasibility search.

The feasibility search seeks any one design that meets the goals and the constraints. Each gradient, of whatever
weighted sum of them, gives a half-space in which that sum is met to first order. A step projects the design onto the
last few half-spaces: the surrogate constraints of Yang and Murty (1992), within a trust region. Every step is accepted,
since a search that only descends is caught wherever an objective jumps.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.core.variables import Space
from diffaero.numerics.trees import select, select_rows
from diffaero.optimizers.interface import Merit, Population, Query, Reply
from diffaero.optimizers.local.interface import SLACK, LocalStep

_STEPS_IN_GENERATION = 40
_EXCLUSIVE_GENERATIONS = 8
# The feasibility search runs until this many members are inside the region. The offspring of a single design would
# take long to spread over it.
_ENOUGH_INSIDE = 6

# The numbers below were chosen by trials on LATCON, and checked on DTLZ2 and HPA541.
_PLANES = 6
_SWEEPS = 30
_REGULARIZATION = 0.01
_LONGEST_STEP = 0.1
_RADIUS_GROWTH = 1.5
_RADIUS_SHRINKAGE = 0.5
_MARGIN = 0.05
# A feasibility search ends after this many steps without lowering its merit by this fraction.
_PATIENCE = 15
_LEAST_DECREASE = 0.01


class GuidedState(NamedTuple):
    """The state of the searches, the feasibility search first. All but `best` has a constraint for each goal."""

    n_generations: Array
    """In how many the feasibility search has run since the goals were set."""
    feasibility: "FeasibilitySearch"
    steps_left: Array
    is_exclusive: Array
    """Whether the feasibility search has this generation to itself, as it costs far less than a population."""
    searches: Any
    """The state of the usual searches."""
    g: Array
    """The constraints that each of the `searches` was last told."""
    best: Population

    @property
    def live(self) -> Array:
        """Which searches want an evaluation."""
        return jnp.append(self.steps_left > 0, self.searches.live)


class GuidedStep(NamedTuple):
    """A `LocalStep` made to follow goals."""

    step: LocalStep
    goals: Array
    seeks_feasibility: bool
    """Whether the feasibility search runs, whenever few members are inside the region."""

    def launch(
        self, key: Array, population: Population, generation: Array, active: Array, before: GuidedState | None
    ) -> GuidedState:
        members = self._with_goal_constraints(population)
        feasibility_key, searches_key = jax.random.split(key)
        size_limits = jnp.concatenate([jnp.zeros(population.g.shape[1]), jnp.abs(self.goals)])
        n_generations = jnp.zeros((), int) if before is None else before.n_generations
        is_inside = members.violations == 0
        outside = members._replace(ok=members.ok & ~is_inside)
        feasibility = FeasibilitySearch.start(feasibility_key, outside, size_limits, n_generations == 0)
        if before is not None:
            is_under_way = (n_generations > 0) & (before.feasibility.patience > 0)
            feasibility = select(is_under_way, before.feasibility, feasibility)
        is_needed = (is_inside.sum() < _ENOUGH_INSIDE) & jnp.isfinite(self.goals).any()
        is_running = self.seeks_feasibility & is_needed & (feasibility.patience > 0) & (generation > 0)

        count = 1 + len(active)
        best = population.take(jnp.zeros(count, int))._replace(ok=jnp.zeros(count, bool))
        is_exclusive = is_running & (n_generations < _EXCLUSIVE_GENERATIONS)
        searches_before = None if before is None else before.searches
        searches = self.step.launch(searches_key, members, generation, active & ~is_exclusive, searches_before)
        steps_left = jnp.where(is_running, _STEPS_IN_GENERATION, jnp.zeros_like(n_generations))
        return GuidedState(
            n_generations=n_generations + is_running,
            feasibility=feasibility,
            steps_left=steps_left,
            is_exclusive=is_exclusive,
            searches=searches,
            g=searches.best.g,
            best=best,
        )

    def ask(self, space: Space, state: GuidedState) -> Query:
        query = self.step.ask(space, state.searches)
        assert query.merits is not None
        n_con = state.best.g.shape[1]
        multipliers = state.feasibility.constraint_weights
        first = Merit(jnp.zeros_like(self.goals), multipliers, jnp.zeros_like(multipliers))
        merits = jax.tree.map(lambda a, b: jnp.concatenate([a[None, None], b]), first, query.merits)
        # The problem knows no goals, so their terms become weights on the objectives. A merit's weights are fixed
        # before its values are known, so these trail by one evaluation.
        last_g = jnp.vstack([state.feasibility.g, state.g])
        weights = merits.weights + merits.pull(last_g[:, None])[..., n_con:]
        merits = Merit(weights, merits.multipliers[..., :n_con], merits.penalties[..., :n_con])
        return Query(jnp.vstack([state.feasibility.u, query.u]), state.live, merits)

    def tell(self, space: Space, state: GuidedState, reply: Reply) -> GuidedState:
        assert reply.gradients is not None
        evaluated = Population(self.ask(space, state).u, reply.f, reply.g, reply.ok & state.live)
        evaluated = self._with_goal_constraints(evaluated)
        is_running = state.live[0]
        rest = evaluated.take(slice(1, None))
        advanced = state.feasibility.advance(space, evaluated.take(jnp.array(0)), reply.gradients[0, 0])
        feasibility = select(is_running, advanced, state.feasibility)
        searches = self.step.tell(space, state.searches, Reply(rest.f, rest.g, rest.ok, reply.gradients[1:]))
        first_best = feasibility.best._replace(ok=is_running | state.best.ok[0])
        best = jax.tree.map(lambda a: a[None], first_best).join(searches.best)
        return state._replace(
            feasibility=feasibility,
            steps_left=jnp.where(is_running & (feasibility.patience > 0), state.steps_left - 1, 0),
            searches=searches,
            g=select_rows(rest.ok, rest.g, state.g),
            best=best._replace(g=best.g[:, : reply.g.shape[1]]),
        )

    def _with_goal_constraints(self, designs: Population) -> Population:
        excess = jnp.where(jnp.isfinite(self.goals)[None], designs.f - self.goals[None], SLACK)
        return designs._replace(g=jnp.hstack([designs.g, excess]))


class FeasibilitySearch(NamedTuple):
    """The state of the feasibility search. Its designs hold the goals among their constraints."""

    u: Array
    """What to evaluate next."""
    g: Array
    """The constraints at the design before."""
    g_size: Array
    radius: Array
    """Of the trust region, as a fraction of the largest."""
    weights: Array
    gradients: Array
    """Of the sums of the constraints with those weights, newest first."""
    best: Population
    patience: Array
    """The steps left in which to improve on `best`. The search has ended when there are none."""

    @classmethod
    def start(cls, key: Array, population: Population, size_limits: Array, is_first: Array) -> "FeasibilitySearch":
        """A search from the member of lowest merit, or if that has been tried, from one of the better ones.

        A constraint's size is the geometric mean of its magnitudes, but no more than a positive entry of `size_limits`.
        """
        counted = population.ok[:, None] & (population.g != 0)
        logs = jnp.sum(jnp.log(jnp.abs(population.g)), axis=0, where=counted) / jnp.maximum(counted.sum(axis=0), 1)
        g_size = jnp.minimum(jnp.exp(logs), jnp.where(size_limits > 0, size_limits, jnp.inf))
        noise = jnp.where(is_first, 1, jax.random.uniform(key, population.ok.shape))
        costs = jnp.where(population.ok, noise * _merit(population.g / g_size[None]), jnp.inf)
        first = population.take(jnp.argmin(costs))
        weights = jnp.zeros((_PLANES, len(g_size)))
        gradients = jnp.zeros((_PLANES, len(first.u)))
        return cls(
            u=first.u,
            g=first.g,
            g_size=g_size,
            radius=jnp.ones(()),
            weights=weights,
            gradients=gradients,
            best=first,
            patience=_PATIENCE * first.ok.astype(int),
        )

    @property
    def constraint_weights(self) -> Array:
        """Those of the next gradient. A vast violation counts little, since its derivative misleads."""
        excess = jnp.maximum(self._excess(self.g), 0)
        return excess / (1 + excess) ** 2 / self.g_size

    def advance(self, space: Space, evaluated: Population, gradient: Array) -> "FeasibilitySearch":
        """The search after the evaluation of its `u`. From a design that fails, it goes back to its best."""
        is_finite = evaluated.ok & jnp.isfinite(gradient).all()
        merit = _merit(evaluated.g / self.g_size)
        lowest = _merit(self.best.g / self.g_size)
        is_downhill = is_finite & (_merit(self._excess(evaluated.g)) <= _merit(self._excess(self.g)))
        best = select(evaluated.ok & (merit < lowest), evaluated, self.best)
        patience = jnp.where(evaluated.ok & (merit < (1 - _LEAST_DECREASE) * lowest), _PATIENCE, self.patience - 1)
        origin = select(is_finite, evaluated, best)
        radius = jnp.where(is_downhill, jnp.minimum(_RADIUS_GROWTH * self.radius, 1), _RADIUS_SHRINKAGE * self.radius)
        search = self._replace(
            g=origin.g,
            radius=radius,
            weights=jnp.vstack([self.constraint_weights, self.weights[:-1]]),
            gradients=jnp.vstack([jnp.where(is_finite, gradient, 0), self.gradients[:-1]]),
            best=best,
        )
        u = search._project(origin.u, *space.relaxed_bounds(origin.u))
        continues = (best.violations > 0) & search.gradients.any()
        return search._replace(u=u, patience=jnp.where(continues, patience, 0))

    def _excess(self, g: Array) -> Array:
        """The normalised constraints, tightened by a margin that shrinks with the trust region."""
        return g / self.g_size + _MARGIN * self.radius

    def _project(self, u: Array, lower: Array, upper: Array) -> Array:
        """Project `u` by Hildreth's (1957) method. It is regularised, as the half-spaces may have no overlap."""
        longest = self.radius * _LONGEST_STEP * len(u) ** 0.5
        free = jnp.where(self.gradients > 0, (u > lower)[None], (u < upper)[None])
        normals = jnp.where(free, self.gradients, 0)
        norms = jnp.linalg.norm(normals, axis=1)
        norms = jnp.where(norms > 0, norms, jnp.inf)
        normals /= norms[:, None]
        distances = jnp.minimum(self.weights @ (self._excess(self.g) * self.g_size) / norms, longest)
        gram = normals @ normals.T + _REGULARIZATION * jnp.eye(_PLANES)

        def update_one(iteration: Array, duals: Array) -> Array:
            i = iteration % _PLANES
            return duals.at[i].set(jnp.maximum(duals[i] + (distances[i] - gram[i] @ duals) / gram[i, i], 0))

        step = lax.fori_loop(0, _SWEEPS * _PLANES, update_one, jnp.zeros(_PLANES)) @ normals
        return jnp.clip(u - step * longest / jnp.maximum(jnp.linalg.norm(step), longest), lower, upper)


def _merit(excess: Array) -> Array:
    return jnp.sum(jnp.log1p(jnp.maximum(excess, 0)), axis=-1)
