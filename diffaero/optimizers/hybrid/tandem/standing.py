"""Where a design stands against the front, and so which designs are kept and which are parents."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from diffaero.metrics.dominance import unbeaten_by_pairs
from diffaero.metrics.spacing import drop_least_missed, extent
from diffaero.numerics.xla.ordering import order_by
from diffaero.numerics.xla.vectorized import uniform
from diffaero.optimizers.goals import shortfall, with_shortfall
from diffaero.optimizers.interface import Population
from diffaero.optimizers.local.interface import Scales
from diffaero.optimizers.operators.duplicates import fingerprints, repeats

# Good designs lie on their limits, so one that just breaks a limit is often a step from the front.
_SOFT_PRICE = 2.0
# Until some member meets them all, constraints come before goals, and goals before objectives.
_CONSTRAINT_PRICE, _GOAL_PRICE = 1e6, 1e3
_TIE = 1e-10
_END_SHARE, _FAR = 0.25, 3.0
_SCATTER = (0.05, 1.0)
_SUM_WEIGHT = 0.02


class Standing(NamedTuple):
    """The members as *points*: objectives scaled to the front's range, each raised by a price on any broken limit."""

    members: Population
    """The front first, and the rows that are not `ok` last."""
    n_front: Array
    scales: Scales
    prices: Array
    goals: Array | None

    @classmethod
    def of(cls, members: Population, n_front: Array, goals: Array | None) -> "Standing":
        """With scales from the front, once that has enough members to span the objectives."""
        spanning = jnp.where(n_front >= max(3, members.f.shape[1]), jnp.arange(len(members.ok)) < n_front, members.ok)
        scales = Scales(*extent(members.f, spanning), Scales.of(members).g_size)
        met = members.violations == 0
        met &= True if goals is None else shortfall(members.f, goals) == 0
        prices = jnp.where(met.any(), _SOFT_PRICE, jnp.array([_CONSTRAINT_PRICE, _GOAL_PRICE]))
        return cls(members, n_front, scales, prices, goals)

    @property
    def points(self) -> Array:
        """Those of the members, shape (members, n_obj)."""
        return self.points_of(self.members.f, self.members.g)

    def scaled(self, f: Array) -> Array:
        """Rows of objectives, in which the front spans the unit box."""
        return (f - self.scales.f_lowest[None]) / self.scales.f_range[None]

    def points_of(self, f: Array, g: Array) -> Array:
        """The points of any designs."""
        scaled = self.scaled(f)
        price = self.prices[0] * jnp.sum(jnp.maximum(g, 0) / self.scales.g_size[None], axis=1)
        if self.goals is not None:
            price += self.prices[1] * jnp.sum(jnp.maximum(scaled - self.scaled(self.goals[None]), 0), axis=1)
        return scaled + price[:, None]

    def lead(self, points: Array) -> Array:
        """How much the front would gain by each point: its distance from all that the front dominates.

        For a point that is dominated it is negative: its mean depth behind the member furthest ahead of it.
        """
        return jnp.min(_leads(points, self.points), axis=1, where=self._is_front[None], initial=jnp.inf)

    def advance(self, points: Array) -> Array:
        """How far behind each point leaves the members of the front that it dominates, summed."""
        return jnp.sum(jnp.clip(-_leads(self.points, points), 0, 1), axis=0, where=self._is_front[:, None])

    def draw_aims(self, key: Array, count: int) -> Array:
        """Points scattered about the front, whatever its shape, and some that single out one objective."""
        n_obj = self.members.f.shape[1]
        member, end, scatter, *offsets = uniform(key, (3 + n_obj, count))
        around = self.points[(member * self.n_front).astype(int)]
        near = around + (log_uniform(scatter, *_SCATTER) * 2)[:, None] * (jnp.stack(offsets, axis=1) - 0.5)
        ends = _FAR * (jnp.arange(n_obj)[None] != (end / _END_SHARE * n_obj).astype(int)[:, None])
        return jnp.where((end < _END_SHARE)[:, None], ends, near)

    @property
    def _is_front(self) -> Array:
        return jnp.arange(len(self.members.ok)) < self.n_front


def chebyshev(offsets: Array) -> Array:
    """How badly points suit an aim, given their offsets from it along the last axis."""
    return offsets.max(axis=-1) + _SUM_WEIGHT * offsets.sum(axis=-1)


def log_uniform(draws: Array, lowest: float, highest: float) -> Array:
    """Uniform draws, spread evenly over the orders of magnitude between two numbers."""
    return lowest * jnp.exp(draws * jnp.log(highest / lowest))


def survivors(before: Standing, new: Population, count: Array) -> tuple[Population, Array, Array]:
    """The best `count` of the members and the `new` designs, how many are on the front, and which new ones are.

    A front that is too long loses those that it would miss least. Places that it leaves go to those least deep
    behind it, then to copies.
    """
    size, pool = len(before.members.ok), before.members.join(new).blanked()
    violations = with_shortfall(pool.violations, pool.f, before.goals)
    points = before.points_of(pool.f, pool.g)
    front = unbeaten_by_pairs(pool.f, pool.ok & (violations == violations.min()))
    front = drop_least_missed(before.scaled(pool.f), front, count)
    rows = jnp.nonzero(front, size=size)[0]
    depth = -before._replace(members=pool.take(rows), n_front=front.sum()).lead(points)
    kind = jnp.select([front, ~pool.ok, repeats(fingerprints(pool.u), pool.ok)], [0, 4, 3], 1 + (depth > 0))
    best = pool.take(order_by(kind, jnp.where(depth > 0, depth, points[:, 0] - before.scaled(pool.f)[:, 0]))[:size])
    return best._replace(ok=best.ok & (jnp.arange(size) < count)), front.sum(), front[size:]


def _leads(points: Array, others: Array) -> Array:
    """`Standing.lead` of each point over each of the others alone."""
    gaps = [theirs[None] - own[:, None] for own, theirs in zip(points.T, others.T, strict=True)]
    ahead = jnp.sqrt(sum(jnp.maximum(gap, 0) ** 2 for gap in gaps))
    return jnp.where(ahead > _TIE, ahead, jnp.minimum(sum(gaps) / len(gaps), 0))
