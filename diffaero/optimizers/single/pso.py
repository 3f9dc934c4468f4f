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
from diffaero.optimizers.single.base import beats, is_exhausted
from diffaero.optimizers.single.sampler import Sampler

# The numbers below were chosen by trials on nine test functions in 10 and 30 variables.
_TOP_SPEED = 0.25
# Shares of the swarm: those that lead, each of the two kinds of scout, and those that are pulled nearly straight.
_LEADERS, _SCOUTS, _STRAIGHT = 0.15, 0.12, 0.4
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
        inertia: the share of its velocity that a particle keeps.
        attraction: the greatest pull toward its own best design, and toward that of one of the best particles.
    """

    inertia: float = real_setting("inertia", 0.6, 0, 1)
    attraction: float = real_setting("attraction", 1.6, 0, 4)

    def _usual_size(self, n_var: int) -> int:
        return 25

    def _begin(self, key: Array, sample: Population) -> Swarm:
        return Swarm(sample.u, jax.random.uniform(key, sample.u.shape, minval=-_TOP_SPEED, maxval=_TOP_SPEED), sample)

    def _draw(self, key: Array, model: Swarm, size: int) -> tuple[Swarm, Array]:
        pulling, choosing, scouting = jax.random.split(key, 3)
        (u, velocity, best), ranked = model, model.best.u[model.best.best_first()]
        pulls, (kind, leader) = jax.random.uniform(pulling, (2, *u.shape)), jax.random.uniform(choosing, (2, size))
        # One draw for all variables pulls in a straight line, which can follow a valley or an active constraint.
        pulls += jnp.where(kind < _STRAIGHT, _STRAIGHTNESS, 0)[None, :, None] * (pulls[..., :1] - pulls)
        own, social = self.attraction * pulls
        leaders = ranked[(leader * _LEADERS * size).astype(int)]
        velocity = self.inertia * velocity + own * (best.u - u) + social * (leaders - u)
        velocity = jnp.clip(velocity, -_TOP_SPEED, _TOP_SPEED)

        scouts = _scouts(scouting, ranked, math.ceil(_SCOUTS * size))
        moved = jnp.concatenate([(u + velocity)[: -len(scouts)], scouts])
        inside = jnp.clip(moved, 0, 1)
        return Swarm(inside, jnp.where(inside == moved, velocity, -velocity / 2), best), inside

    def _learn(self, space: Space, model: Swarm, batch: Population) -> tuple[Swarm, Array]:
        best = select_rows(beats(model.best, batch), model.best, batch)
        return model._replace(best=best), is_exhausted(best)


def _scouts(key: Array, ranked: Array, count: int) -> Array:
    """Twice `count` points about the first of the particles' best designs, which keep the swarm from stalling.

    Half take a normal step in one variable, after the elitist learning of Zhan et al. (2009). The others take half
    the difference of two of those designs, after Zhang and Xie (2003).
    """
    (size, n_var), (picking, sizing, stepping, pairing) = ranked.shape, jax.random.split(key, 4)
    picked = jax.nn.one_hot(jax.random.randint(picking, (count,), 0, n_var), n_var)
    lengths = 0.5 * 0.01 ** jax.random.uniform(sizing, (count, 1)) * jax.random.normal(stepping, (count, 1))
    first, second = ranked[jax.random.randint(pairing, (2, count), 0, size)]
    return ranked[:1] + jnp.concatenate([picked * lengths, (first - second) / 2])
