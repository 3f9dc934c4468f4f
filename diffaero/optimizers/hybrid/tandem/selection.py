"""TANDEM's selection: normalised objectives, a design's distance from the Pareto front, and the survivors."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from diffaero.metrics.dominance import non_dominated_by_pairs
from diffaero.metrics.spacing import drop_by_shifted_distance, extent
from diffaero.numerics.xla.ordering import order_by
from diffaero.numerics.xla.vectorized import uniform
from diffaero.optimizers.goals import shortfall, with_shortfall
from diffaero.optimizers.interface import Population
from diffaero.optimizers.local.interface import Scales
from diffaero.optimizers.operators.duplicates import fingerprints, repeats

# Good designs lie on their constraints, so one that is slightly infeasible is often a step from the front.
_SOFT_PENALTY = 2.0
# Until some member meets them all, constraints come before goals, and goals before objectives.
_CONSTRAINT_PENALTY = 1e6
_GOAL_PENALTY = 1e3
# Points that are nearer than this count as equal.
_TIE = 1e-10
# This fraction of the reference points single out one objective, by lying this far along all the others.
_EXTREME_FRACTION = 0.25
_EXTREME_OFFSET = 3.0
# The other reference points lie in a box about a member of the front, with a half-width in this range.
_SCATTER = (0.05, 1.0)
# The weight of the sum in the augmented Chebyshev function.
_AUGMENTATION = 0.02


class NormalizedPopulation(NamedTuple):
    """A population with the scales and penalty weights that turn any design into a *point*.

    A point is the design's objectives, normalised so that the front spans the unit box, with one penalty for violated
    constraints and missed goals added to each.
    """

    members: Population
    """The front first, and the rows that are not `ok` last."""
    n_front: Array
    scales: Scales
    penalty_weights: Array
    """Shape (2,): of the constraints, and of the goals."""
    goals: Array | None

    @classmethod
    def of(cls, members: Population, n_front: Array, goals: Array | None) -> "NormalizedPopulation":
        """Normalise by the front once that has enough members to span the objectives, and until then by them all."""
        front_spans = n_front >= max(3, members.f.shape[1])
        spanning = jnp.where(front_spans, jnp.arange(len(members.ok)) < n_front, members.ok)
        f_lowest, f_range = extent(members.f, spanning)
        scales = Scales(f_lowest, f_range, Scales.of(members).g_size)
        feasible = members.violations == 0
        if goals is not None:
            feasible &= shortfall(members.f, goals) == 0
        weights = jnp.where(feasible.any(), _SOFT_PENALTY, jnp.array([_CONSTRAINT_PENALTY, _GOAL_PENALTY]))
        return cls(members=members, n_front=n_front, scales=scales, penalty_weights=weights, goals=goals)

    @property
    def points(self) -> Array:
        """The members' points, shape (members, n_obj)."""
        return self.points_of(self.members.f, self.members.g)

    def normalize(self, f: Array) -> Array:
        """Rows of objectives, scaled so that the front spans the unit box."""
        return (f - self.scales.f_lowest[None]) / self.scales.f_range[None]

    def points_of(self, f: Array, g: Array) -> Array:
        """The points of any designs: their normalised objectives plus their penalty."""
        objectives = self.normalize(f)
        penalty = self.penalty_weights[0] * jnp.sum(jnp.maximum(g, 0) / self.scales.g_size[None], axis=1)
        if self.goals is not None:
            goal_weight = self.penalty_weights[1]
            missed = jnp.maximum(objectives - self.normalize(self.goals[None]), 0)
            penalty += goal_weight * jnp.sum(missed, axis=1)
        return objectives + penalty[:, None]

    def signed_distance(self, points: Array) -> Array:
        """Each point's distance from the region that the front dominates.

        For a dominated point it is negative: minus its mean depth behind the member that is furthest ahead of it.
        """
        return jnp.min(_signed_distances(points, self.points), axis=1, where=self._is_front[None], initial=jnp.inf)

    def improvement(self, points: Array) -> Array:
        """For each point, the summed depths behind it of the members of the front that it dominates."""
        depths = jnp.clip(-_signed_distances(self.points, points), 0, 1)
        return jnp.sum(depths, axis=0, where=self._is_front[:, None])

    def draw_reference_points(self, key: Array, count: int) -> Array:
        """Points scattered about the front, whatever its shape, and some that single out one objective."""
        n_obj = self.members.f.shape[1]
        member_draws, extreme_draws, scatter_draws, *offset_draws = uniform(key, (3 + n_obj, count))
        centres = self.points[(member_draws * self.n_front).astype(int)]
        widths = log_uniform(scatter_draws, *_SCATTER) * 2
        scattered = centres + widths[:, None] * (jnp.stack(offset_draws, axis=1) - 0.5)
        is_other = jnp.arange(n_obj)[None] != (extreme_draws / _EXTREME_FRACTION * n_obj).astype(int)[:, None]
        extremes = _EXTREME_OFFSET * is_other
        return jnp.where((extreme_draws < _EXTREME_FRACTION)[:, None], extremes, scattered)

    @property
    def _is_front(self) -> Array:
        return jnp.arange(len(self.members.ok)) < self.n_front


def survivors(parents: NormalizedPopulation, new: Population, count: Array) -> tuple[Population, Array, Array]:
    """The best `count` of the parents and the `new` designs, how many are on the front, and which new ones are.

    A front that is too long is truncated by shift-based density estimation (Li, Yang and Liu 2014). Places that it
    leaves go to the designs that are least deep behind it, and then to duplicates.
    """
    size = len(parents.members.ok)
    pool = parents.members.join(new).blanked()
    violations = with_shortfall(pool.violations, pool.f, parents.goals)
    points = parents.points_of(pool.f, pool.g)
    front = non_dominated_by_pairs(pool.f, pool.ok & (violations == violations.min()))
    front = drop_by_shifted_distance(parents.normalize(pool.f), front, count)

    front_rows = jnp.nonzero(front, size=size)[0]
    new_front = parents._replace(members=pool.take(front_rows), n_front=front.sum())
    depth = -new_front.signed_distance(points)
    # The ranks: 0 the front; 1 not dominated by it, by penalty; 2 dominated, by depth; 3 duplicates; 4 failures.
    rank = jnp.select([front, ~pool.ok, repeats(fingerprints(pool.u), pool.ok)], [0, 4, 3], 1 + (depth > 0))
    tie_cost = jnp.where(depth > 0, depth, points[:, 0] - parents.normalize(pool.f)[:, 0])
    best = pool.take(order_by(rank, tie_cost)[:size])
    best = best._replace(ok=best.ok & (jnp.arange(size) < count))
    return best, front.sum(), front[size:]


def chebyshev(offsets: Array) -> Array:
    """The augmented Chebyshev function of offsets from a reference point, along the last axis. Lower is better."""
    return offsets.max(axis=-1) + _AUGMENTATION * offsets.sum(axis=-1)


def log_uniform(draws: Array, lowest: float, highest: float) -> Array:
    """Uniform draws, spread evenly over the orders of magnitude between two numbers."""
    return lowest * jnp.exp(draws * jnp.log(highest / lowest))


def _signed_distances(points: Array, others: Array) -> Array:
    """Shape (points, others): each point's signed distance from the region that each of the others dominates."""
    gaps = [theirs[None] - own[:, None] for own, theirs in zip(points.T, others.T, strict=True)]
    ahead = jnp.sqrt(sum(jnp.maximum(gap, 0) ** 2 for gap in gaps))
    return jnp.where(ahead > _TIE, ahead, jnp.minimum(sum(gaps) / len(gaps), 0))
