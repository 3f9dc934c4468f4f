"""A search for any one design that meets the goals and the constraints.

Each gradient, of whatever weighted sum of them, says on which side of a plane that sum is met. A step goes to the
nearest point on the right side of the last few planes: the surrogate constraints of Yang and Murty (1992), within a
trust region. Every step is kept, since a search that only descends is caught wherever an objective jumps.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.core.variables import Space
from diffaero.numerics.trees import select
from diffaero.optimizers.interface import Population

# The numbers below were chosen by trials on LATCON, and checked on DTLZ2 and HPA541.
_PLANES, _SWEEPS, _SOFTNESS = 6, 30, 0.01
_LONGEST_STEP, _GROWTH, _SHRINKAGE = 0.1, 1.5, 0.5
_MARGIN = 0.05
_PATIENCE, _LEAST_GAIN = 15, 0.01


class Approach(NamedTuple):
    """The state of the search. Its designs hold the goals among their constraints."""

    u: Array
    """What to evaluate next."""
    g: Array
    """The constraints at the design before."""
    sizes: Array
    reach: Array
    """The trust region, as a share of the largest."""
    weights: Array
    gradients: Array
    """Of the sums with those weights, newest first."""
    best: Population
    patience: Array
    """The steps left in which to better `best`. The search has ended when there are none."""

    @classmethod
    def start(cls, key: Array, population: Population, limits: Array, is_first: Array) -> "Approach":
        """From the most promising member, or if that has been tried, from one of the better ones.

        A constraint's size is its usual distance from 0 in the population, but no more than its entry of `limits`.
        """
        counted = population.ok[:, None] & (population.g != 0)
        logs = jnp.sum(jnp.log(jnp.abs(population.g)), axis=0, where=counted) / jnp.maximum(counted.sum(axis=0), 1)
        sizes = jnp.minimum(jnp.exp(logs), jnp.where(limits > 0, limits, jnp.inf))
        luck = jnp.where(is_first, 1, jax.random.uniform(key, population.ok.shape))
        first = population.take(
            jnp.argmin(jnp.where(population.ok, luck * _merit(population.g / sizes[None]), jnp.inf))
        )
        weights, gradients = jnp.zeros((_PLANES, len(sizes))), jnp.zeros((_PLANES, len(first.u)))
        return cls(first.u, first.g, sizes, jnp.ones(()), weights, gradients, first, _PATIENCE * first.ok.astype(int))

    @property
    def pull(self) -> Array:
        """The weights of the constraints in the next gradient. A vast excess counts little: its slope misleads."""
        excess = jnp.maximum(self._excess(self.g), 0)
        return excess / (1 + excess) ** 2 / self.sizes

    def advance(self, space: Space, here: Population, gradient: Array) -> "Approach":
        """The search after the evaluation of its `u`. From a design that fails, it goes back to its best."""
        sound = here.ok & jnp.isfinite(gradient).all()
        merit, lowest = (_merit(design.g / self.sizes) for design in (here, self.best))
        is_downhill = sound & (_merit(self._excess(here.g)) <= _merit(self._excess(self.g)))
        best = select(here.ok & (merit < lowest), here, self.best)
        patience = jnp.where(here.ok & (merit < (1 - _LEAST_GAIN) * lowest), _PATIENCE, self.patience - 1)
        origin = select(sound, here, best)
        search = self._replace(
            g=origin.g,
            reach=jnp.where(is_downhill, jnp.minimum(_GROWTH * self.reach, 1), _SHRINKAGE * self.reach),
            weights=jnp.vstack([self.pull, self.weights[:-1]]),
            gradients=jnp.vstack([jnp.where(sound, gradient, 0), self.gradients[:-1]]),
            best=best,
        )
        u = search._step(origin.u, *space.relaxed_bounds(origin.u))
        return search._replace(u=u, patience=jnp.where((best.violations > 0) & search.gradients.any(), patience, 0))

    def _excess(self, g: Array) -> Array:
        """Over a line inside the limits, which nears them as the steps get short."""
        return g / self.sizes + _MARGIN * self.reach

    def _step(self, u: Array, lower: Array, upper: Array) -> Array:
        """The projection of `u` by Hildreth's (1957) method. The planes give a little, as they may have no overlap."""
        radius = self.reach * _LONGEST_STEP * len(u) ** 0.5
        free = jnp.where(self.gradients > 0, (u > lower)[None], (u < upper)[None])
        normals = jnp.where(free, self.gradients, 0)
        lengths = jnp.linalg.norm(normals, axis=1)
        lengths = jnp.where(lengths > 0, lengths, jnp.inf)
        normals /= lengths[:, None]
        distances = jnp.minimum(self.weights @ (self._excess(self.g) * self.sizes) / lengths, radius)
        overlaps = normals @ normals.T + _SOFTNESS * jnp.eye(_PLANES)

        def settle(turn: Array, moves: Array) -> Array:
            i = turn % _PLANES
            return moves.at[i].set(jnp.maximum(moves[i] + (distances[i] - overlaps[i] @ moves) / overlaps[i, i], 0))

        step = lax.fori_loop(0, _SWEEPS * _PLANES, settle, jnp.zeros(_PLANES)) @ normals
        return jnp.clip(u - step * radius / jnp.maximum(jnp.linalg.norm(step), radius), lower, upper)


def _merit(excess: Array) -> Array:
    return jnp.sum(jnp.log1p(jnp.maximum(excess, 0)), axis=-1)
