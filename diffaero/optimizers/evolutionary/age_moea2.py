"""AGE-MOEA-II: survival selection by an estimate of the front's geometry."""

import jax.numpy as jnp
from jax import Array, lax

from diffaero.optimizers.evolutionary.generation import Generation, GeneticAlgorithm, LargeTournaments
from diffaero.optimizers.interface import Population
from diffaero.optimizers.operators.niching import scaled_front

# The range of p in the surface sum(f^p) = 1, from deeply convex to nearly a corner of a box.
_MIN_POWER = 0.1
_MAX_POWER = 20.0
_NEWTON_STEPS = 12


class AGEMOEA2(LargeTournaments, GeneticAlgorithm):
    """Non-dominated sorting, with the first front spread evenly over a surface that is fitted to it. No derivatives.

    AGE-MOEA-II (Panichella 2022). The surface is the unit sphere of an Lp norm, and diversity is measured by geodesic
    distances on it. In later fronts, the designs of least norm survive.

    Attributes:
        population_size: by default 50 for one or two objectives, and from 105 to 200 for more.
        crossover_index, mutation_index: the distribution indices of simulated binary crossover and polynomial
            mutation. The higher, the nearer offspring stay to their parents.
        goals: a value to reach in each objective. They count as constraints, after the problem's own.
    """

    def _tie_costs(self, key: Array, pool: Population, ranks: Array, count: int) -> Array:
        points, front = scaled_front(pool.f, pool.ok, ranks, count)
        power = front_power(points, front)
        return jnp.where(front, _pick_order(points, front, power, count), _norm(points.T, power))

    def _mating_costs(self, state: Generation) -> Array:
        return jnp.arange(len(state.ranks))


def front_power(points: Array, front: Array) -> Array:
    """The p for which the surface sum(f^p) = 1 passes through the point of the `front` nearest to the diagonal.

    It is 1, a plane, if there is no such surface.
    """
    inner = front & jnp.all(points < 1 - 1e-3, axis=1) & (jnp.sum(points > 1e-3, axis=1) > 1)
    central = points[jnp.argmin(jnp.where(inner, points.var(axis=1), jnp.inf))]
    logs = jnp.log(jnp.maximum(central, 1e-300))

    # Newton's method on log(sum(f^p)), which falls and is convex, so that from below it cannot overshoot.
    def newton(_: Array, power: Array) -> Array:
        terms = jnp.exp(power * logs)
        return jnp.clip(power - jnp.log(terms.sum()) * terms.sum() / jnp.sum(terms * logs), _MIN_POWER, _MAX_POWER)

    return jnp.where(inner.any(), lax.fori_loop(0, _NEWTON_STEPS, newton, _MIN_POWER), 1)


def _pick_order(points: Array, front: Array, power: Array, count: int) -> Array:
    """When each design of the `front` is picked: the extremes first, then each time that of highest survival score.

    The score is the sum of its distances to the two nearest picked designs, over its distance from the ideal point.
    """
    norms = _norm(points.T, power)
    surface = points.T / norms[None]
    index = jnp.arange(len(points))
    is_extreme = jnp.any(index[:, None] == jnp.argmax(jnp.where(front[:, None], surface.T, -1), axis=0)[None], axis=1)

    def pick(turn: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        order, nearest, second = state
        scores = jnp.where(is_extreme, jnp.inf, (nearest + second) / norms)
        row = jnp.argmax(jnp.where(front & (order == count), scores, -1))
        distance = geodesics(surface, surface[:, row, None], power)
        return order.at[row].set(turn), jnp.minimum(nearest, distance), jnp.clip(distance, nearest, second)

    far = jnp.full(len(points), 2.0 * len(surface))
    n_picks = jnp.minimum(front.sum(), count)
    return lax.fori_loop(0, n_picks, pick, (jnp.full(len(points), count), far, far))[0]


def geodesics(a: Array, b: Array, power: Array) -> Array:
    """Distances between columns on the surface, in two chords that meet on it half way."""
    middle = (a + b) / _norm(a + b, power)[None]
    return jnp.linalg.norm(a - middle, axis=0) + jnp.linalg.norm(b - middle, axis=0)


def _norm(columns: Array, power: Array) -> Array:
    # On a CPU, XLA's exp and log are faster than its powers.
    return jnp.maximum(jnp.exp(jnp.log(sum(jnp.exp(power * jnp.log(row)) for row in columns)) / power), 1e-12)
