"""Four ways to make a child, each of which suits its own kind of landscape."""

from enum import IntEnum

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.variables import Space
from diffaero.numerics.xla.vectorized import uniform
from diffaero.optimizers.hybrid.tandem.standing import Standing, chebyshev, log_uniform
from diffaero.optimizers.operators.duplicates import fingerprints, is_among
from diffaero.optimizers.operators.variation import crossover, or_relabelled

_ENTRANTS = 8
_CROSSOVER_INDEX = 20.0
# The longest jumps end on a bound, and find again any part of the front that has been lost.
_JUMPS = (0.01, 1.5)
_SECOND_VARIABLE = 0.4


class Way(IntEnum):
    """How a design is made."""

    WALK = 0
    CROSS = 1
    """Simulated binary crossover, which hands good values from one part of the front to another."""
    BLEND = 2
    """A point in the plane of three neighbours, which follows a front along which variables move together."""
    JUMP = 3
    """One or two variables move by a random length."""
    DIFFER = 4
    """One or two variables move by the difference of two members, which is often that of two local optima."""


def breed(key: Array, space: Space, standing: Standing, ways: Array, seen: Array) -> Array:
    """A legal child for each of `ways`. One that would repeat a fingerprint in `seen` jumps as well."""
    mating, crossing, choosing = jax.random.split(key, 3)
    parent, mate, near, other_near, plus, minus = standing.members.u[_parents(mating, standing, len(ways))]
    first, second, both, along, across, mutates, jump, second_jump = uniform(choosing, (8, len(ways), 1))

    free = (space.levels != 1)[None]
    place = jnp.where(free, jnp.cumsum(free, axis=1) - 1, -1)
    first, second = (place == (draw * free.sum()).astype(int) for draw in (first, second))
    moving, ordered = first | (second & (both < _SECOND_VARIABLE)), space.ordered[None]
    crossed = crossover(crossing, space, jnp.stack([parent, mate]), _CROSSOVER_INDEX)[0]
    blended = parent + 1.5 * (along - 0.5) * (near - parent) + (across - 0.5) * (other_near - parent)
    differing = parent + jnp.minimum(2 * along, 1) * (plus - minus)

    way = ways[:, None]
    children = jnp.select(
        [way == Way.CROSS, (way == Way.BLEND) & ordered, (way == Way.DIFFER) & moving],
        [crossed, blended, jnp.where(ordered, differing, plus)],
        parent,
    )
    children = space.snap(children)
    is_stale = is_among(fingerprints(children), seen)[:, None]
    is_jumping = is_stale | (way == Way.JUMP) | ((way == Way.CROSS) & (mutates < 0.5))
    return jnp.where(is_jumping & moving, _jumped(space, children, jnp.where(first, jump, second_jump)), children)


def _parents(key: Array, standing: Standing, count: int) -> Array:
    """Rows of the members, shape (6, count): two that suit an aim each, two near the first, and two at random."""
    aiming, entering = jax.random.split(key)
    entrants = (uniform(entering, (5, count, _ENTRANTS)) * standing.members.ok.sum()).astype(int)
    points = standing.points

    def winners(entrants: Array, costs: Array) -> Array:
        return jnp.take_along_axis(entrants, jnp.argmin(costs, axis=2, keepdims=True), axis=2)[..., 0]

    aims = standing.draw_aims(aiming, 2 * count).reshape(2, count, 1, -1)
    mates = winners(entrants[:2], chebyshev(points[entrants[:2]] - aims))
    distances = jnp.sum((points[entrants[2:4]] - points[mates[:1, :, None]]) ** 2, axis=3)
    neighbours = winners(entrants[2:4], jnp.where(entrants[2:4] == mates[:1, :, None], jnp.inf, distances))
    return jnp.concatenate([mates, neighbours, entrants[4, :, :2].T])


def _jumped(space: Space, u: Array, draws: Array) -> Array:
    """Every variable moved: an ordered one by at least one level and away from a bound, and a label to any other."""
    level = jnp.where(space.levels > 0, 1 / jnp.maximum(space.levels, 1), 0)[None]
    length = jnp.maximum(log_uniform(2 * draws % 1, *_JUMPS), level)
    up = (u <= 0.75 * level) | ((draws < 0.5) & (u < 1 - 0.75 * level))
    return space.snap(or_relabelled(space, u + jnp.where(up, length, -length), u, draws))
