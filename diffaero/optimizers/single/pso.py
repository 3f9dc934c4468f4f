"""Particle swarm optimisation (Kennedy and Eberhart 1995)."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.settings import real_setting
from diffaero.core.variables import Space
from diffaero.numerics.trees import select_rows
from diffaero.optimizers.interface import Population
from diffaero.optimizers.single.base import beats, has_collapsed
from diffaero.optimizers.single.sampler import Sampler

# The numbers below were chosen by trials on nine test functions in 10 and 30 variables.
_MAX_VELOCITY = 0.25
# Fractions of the swarm: those that lead, each of the two kinds of scout, and those that are pulled nearly straight.
_LEADER_FRACTION = 0.15
_SCOUT_FRACTION = 0.12
_STRAIGHT_FRACTION = 0.4
_STRAIGHTNESS = 0.7


class Swarm(NamedTuple):
    """The particles, one to a row."""

    u: Array
    velocity: Array
    best: Population
    """The best design that each has visited."""


class PSO(Sampler):
    """A particle swarm, with scouts that try changes to its best design. One objective.

    Attributes:
        inertia: the fraction of its velocity that a particle keeps.
        attraction: the greatest pull toward its own best design, and toward that of one of the best particles.
    """

    inertia: float = real_setting("inertia", 0.6, 0, 1)
    attraction: float = real_setting("attraction", 1.6, 0, 4)

    def _usual_size(self, n_var: int) -> int:
        return 25

    def _first_model(self, key: Array, sample: Population) -> Swarm:
        velocity = jax.random.uniform(key, sample.u.shape, minval=-_MAX_VELOCITY, maxval=_MAX_VELOCITY)
        return Swarm(u=sample.u, velocity=velocity, best=sample)

    def _draw(self, key: Array, model: Swarm, size: int) -> tuple[Swarm, Array]:
        coefficient_key, leader_key, scout_key = jax.random.split(key, 3)
        u, velocity, best = model
        ranked = best.u[best.best_first()]
        coefficients = jax.random.uniform(coefficient_key, (2, *u.shape))
        kind_draws, leader_draws = jax.random.uniform(leader_key, (2, size))
        # One draw for all variables pulls in a straight line, which can follow a valley or an active constraint.
        straightness = jnp.where(kind_draws < _STRAIGHT_FRACTION, _STRAIGHTNESS, 0)
        coefficients += straightness[None, :, None] * (coefficients[..., :1] - coefficients)
        cognitive, social = self.attraction * coefficients
        leaders = ranked[(leader_draws * _LEADER_FRACTION * size).astype(int)]
        velocity = self.inertia * velocity + cognitive * (best.u - u) + social * (leaders - u)
        velocity = jnp.clip(velocity, -_MAX_VELOCITY, _MAX_VELOCITY)

        scouts = _scouts(scout_key, ranked, math.ceil(_SCOUT_FRACTION * size))
        moved = jnp.concatenate([(u + velocity)[: -len(scouts)], scouts])
        inside = jnp.clip(moved, 0, 1)
        # A particle that meets a bound rebounds at half its speed.
        velocity = jnp.where(inside == moved, velocity, -velocity / 2)
        return Swarm(u=inside, velocity=velocity, best=best), inside

    def _update(self, space: Space, model: Swarm, batch: Population) -> tuple[Swarm, Array]:
        best = select_rows(beats(model.best, batch), model.best, batch)
        return model._replace(best=best), has_collapsed(best)


def _scouts(key: Array, ranked: Array, count: int) -> Array:
    """Twice `count` points about the first of the particles' best designs, which keep the swarm from stalling.

    Half take a normal step in one variable, after the elitist learning of Zhan et al. (2009). The others take half
    the difference of two of those designs, after Zhang and Xie (2003).
    """
    size, n_var = ranked.shape
    variable_key, scale_key, step_key, pair_key = jax.random.split(key, 4)
    picked = jax.nn.one_hot(jax.random.randint(variable_key, (count,), 0, n_var), n_var)
    lengths = 0.5 * 0.01 ** jax.random.uniform(scale_key, (count, 1)) * jax.random.normal(step_key, (count, 1))
    first, second = ranked[jax.random.randint(pair_key, (2, count), 0, size)]
    return ranked[:1] + jnp.concatenate([picked * lengths, (first - second) / 2])
