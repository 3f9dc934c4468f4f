"""TANDEM's offspring: four variation operators, each for its own kind of landscape, and their prescreening.

Several candidates are made for each offspring, and only the one with the best lower confidence bound is evaluated.
The surrogate is kriging with nothing to train, which takes about a millisecond: a linear trend and an exponential
kernel, at the length scale of the known designs.
"""

from enum import IntEnum

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from diffaero.core.variables import Space
from diffaero.numerics.xla.vectorized import uniform
from diffaero.optimizers.hybrid.tandem.selection import NormalizedPopulation, chebyshev, log_uniform
from diffaero.optimizers.interface import Population
from diffaero.optimizers.operators.duplicates import fingerprints, is_among
from diffaero.optimizers.operators.variation import crossover, relabel_unordered

_TOURNAMENT_SIZE = 8
_CROSSOVER_INDEX = 20.0
# The longest mutations end on a bound, and find again any part of the front that has been lost.
_MUTATION_LENGTHS = (0.01, 1.5)
_SECOND_VARIABLE_PROBABILITY = 0.4

_NUGGET = 0.01
# The lower confidence bound is this many standard deviations below the mean. With 0 the search would not explore.
_CONFIDENCE_WIDTH = 2.0
# The surrogate sees normalised values clipped to these. How far beyond them a poor design lies would blur the rest.
_F_RANGE = (-1.0, 3.0)
_G_RANGE = (-2.0, 2.0)


class Operator(IntEnum):
    """How a design is made: by a gradient step, or by one of the four variation operators."""

    ADAM = 0
    CROSSOVER = 1
    """Simulated binary crossover, which hands good values from one part of the front to another."""
    BLEND = 2
    """A point in the plane of three neighbours, which follows a front along which variables move together."""
    MUTATION = 3
    """One or two variables move by a random length."""
    DIFFERENTIAL = 4
    """One or two variables move by the difference of two members, which is often that of two local optima."""


def make_offspring(key: Array, space: Space, population: NormalizedPopulation, operators: Array, seen: Array) -> Array:
    """A legal design from each of `operators`. One that would repeat a fingerprint in `seen` is mutated as well."""
    mating_key, crossover_key, draws_key = jax.random.split(key, 3)
    count = len(operators)
    parent, mate, neighbor, other_neighbor, plus, minus = population.members.u[_parents(mating_key, population, count)]
    draws = uniform(draws_key, (8, count, 1))
    first_draw, second_draw, pair_draw, along, across, mutation_draw, first_length, second_length = draws

    # The one or two variables that a mutation or a difference moves, of those that are not fixed.
    free = (space.levels != 1)[None]
    free_index = jnp.where(free, jnp.cumsum(free, axis=1) - 1, -1)
    is_first = free_index == (first_draw * free.sum()).astype(int)
    is_second = free_index == (second_draw * free.sum()).astype(int)
    moving = is_first | (is_second & (pair_draw < _SECOND_VARIABLE_PROBABILITY))

    ordered = space.ordered[None]
    crossed = crossover(crossover_key, space, jnp.stack([parent, mate]), _CROSSOVER_INDEX)[0]
    blended = parent + 1.5 * (along - 0.5) * (neighbor - parent) + (across - 0.5) * (other_neighbor - parent)
    differential = parent + jnp.minimum(2 * along, 1) * (plus - minus)

    operator = operators[:, None]
    offspring = jnp.select(
        [
            operator == Operator.CROSSOVER,
            (operator == Operator.BLEND) & ordered,
            (operator == Operator.DIFFERENTIAL) & moving,
        ],
        [crossed, blended, jnp.where(ordered, differential, plus)],
        parent,
    )
    offspring = space.snap(offspring)
    is_repeat = is_among(fingerprints(offspring), seen)[:, None]
    mutates = is_repeat | (operator == Operator.MUTATION) | ((operator == Operator.CROSSOVER) & (mutation_draw < 0.5))
    mutates &= moving
    mutated = _mutate(space, offspring, jnp.where(is_first, first_length, second_length))
    return jnp.where(mutates, mutated, offspring)


def screening_scores(population: NormalizedPopulation, known: Population, candidates: Array) -> Array:
    """Each candidate's signed distance from the front, at the lower confidence bound of a model of `known` designs."""
    scales = population.scales
    known_f = jnp.clip(population.normalize(known.f), *_F_RANGE)
    known_g = jnp.clip(known.g / scales.g_size[None], *_G_RANGE)
    mean, deviation = _krige(known.u, jnp.hstack([known_f, known_g]), known.ok, candidates)
    f_bound, g_bound = jnp.split(mean - _CONFIDENCE_WIDTH * deviation, [known.f.shape[1]], axis=1)
    f = scales.f_lowest[None] + scales.f_range[None] * f_bound
    g = scales.g_size[None] * g_bound
    return population.signed_distance(population.points_of(f, g))


def _parents(key: Array, population: NormalizedPopulation, count: int) -> Array:
    """Rows of the members, shape (6, count).

    Two mates win tournaments under a reference point each, two more win by being near the first, and two are random.
    """
    reference_key, tournament_key = jax.random.split(key)
    entrants = (uniform(tournament_key, (5, count, _TOURNAMENT_SIZE)) * population.members.ok.sum()).astype(int)
    points = population.points

    def winners(entrants: Array, costs: Array) -> Array:
        return jnp.take_along_axis(entrants, jnp.argmin(costs, axis=2, keepdims=True), axis=2)[..., 0]

    reference_points = population.draw_reference_points(reference_key, 2 * count).reshape(2, count, 1, -1)
    mates = winners(entrants[:2], chebyshev(points[entrants[:2]] - reference_points))
    distances = jnp.sum((points[entrants[2:4]] - points[mates[:1, :, None]]) ** 2, axis=3)
    neighbors = winners(entrants[2:4], jnp.where(entrants[2:4] == mates[:1, :, None], jnp.inf, distances))
    return jnp.concatenate([mates, neighbors, entrants[4, :, :2].T])


def _mutate(space: Space, u: Array, draws: Array) -> Array:
    """Move every variable: an ordered one by at least one level and away from a bound, and a label to any other."""
    level_width = jnp.where(space.levels > 0, 1 / jnp.maximum(space.levels, 1), 0)[None]
    length = jnp.maximum(log_uniform(2 * draws % 1, *_MUTATION_LENGTHS), level_width)
    goes_up = (u <= 0.75 * level_width) | ((draws < 0.5) & (u < 1 - 0.75 * level_width))
    return space.snap(relabel_unordered(space, u + jnp.where(goes_up, length, -length), u, draws))


def _krige(u: Array, values: Array, counted: Array, candidates: Array) -> tuple[Array, Array]:
    """The mean and the standard deviation of each column of `values` at the candidates, from the `counted` rows."""

    def average(rows: Array) -> Array:
        return jnp.sum(rows, axis=0, where=counted[:, None], keepdims=True) / jnp.maximum(counted.sum(), 1)

    n_known = len(u)
    u_mean = average(u)
    value_mean = average(values)
    length_scale = jnp.sqrt(average((u - u_mean) ** 2).sum()) + 1e-9
    x = (jnp.vstack([u, candidates]) - u_mean) / length_scale

    squares = jnp.sum(x**2, axis=1)
    products = x @ x[:n_known].T
    distances = jnp.sqrt(jnp.maximum(squares[:, None] + squares[None, :n_known] - 2 * products, 0))
    covariance, cross_covariance = jnp.split((jnp.exp(-distances) + products) * counted[None], [n_known])
    factor = jnp.linalg.cholesky(covariance * counted[:, None] + _NUGGET * jnp.eye(n_known), symmetrize_input=False)

    right_sides = jnp.hstack([cross_covariance.T, (values - value_mean) * counted[:, None]])
    solved_cross, residuals = jnp.split(solve_triangular(factor, right_sides, lower=True), [len(candidates)], axis=1)
    variance = jnp.maximum(1 + squares[n_known:] - jnp.sum(solved_cross**2, axis=0), 0)
    mean = value_mean + solved_cross.T @ residuals
    return mean, jnp.sqrt(variance[:, None] * average(residuals**2))
