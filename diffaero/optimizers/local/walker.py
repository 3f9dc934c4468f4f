"""One Adam walk (Kingma and Ba 2015), aimed at a part of the front.

A walk never compares values to decide on a step, so it works where derivatives are only directions and values are
rough, which stalls a line search. Its steps shrink to nothing along a cosine.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.variables import Space
from diffaero.optimizers.interface import Merit, Population
from diffaero.optimizers.local.interface import MARGIN, PENALTY, Scales

# The numbers below were chosen by trials on seven of the HPA problems at level 2. None of them is delicate.
_MOMENTUM_DECAY, _VARIANCE_DECAY = 0.85, 0.99
SHARPNESS, _WEIGHT_RATE = 10.0, 0.3
_LARGEST_MULTIPLIER_STEP = 0.1


class Walker(NamedTuple):
    """What lasts through a walk, one to a row."""

    u: Array
    momentum: Array
    variance: Array
    age: Array
    length: Array
    """The age at which it ends."""
    aim: Array
    """It lowers the largest of the normalised objectives less this. So it reaches concave fronts too."""
    weights: Array
    """Of the objectives. A merit is fixed before its values are known, so these trail that maximum's derivative."""
    multipliers: Array

    @classmethod
    def leaving(cls, starts: Population, length: Array, aim: Array, weights: Array) -> "Walker":
        """Before their first step."""
        still = jnp.zeros_like(starts.u)
        multipliers = jnp.full_like(starts.g, PENALTY * MARGIN)
        return cls(starts.u, still, still, jnp.zeros_like(length), length, aim, weights, multipliers)

    def merits(self, scales: Scales) -> Merit:
        """The one gradient that each wants, with the leading shape (walkers, 1)."""
        g_size = scales.g_size[None]
        penalties = jnp.broadcast_to(PENALTY / g_size**2, self.multipliers.shape)
        merits = Merit(self.weights / scales.f_range[None], self.multipliers / g_size, penalties)
        return jax.tree.map(lambda a: a[:, None], merits)


def step(
    space: Space, scales: Scales, walker: Walker, here: Population, gradient: Array, first_stride: Array | float
) -> Walker:
    """One walker after its evaluation."""
    # Only the direction is used: one step into a penalty would otherwise fill Adam's memory.
    size = jnp.linalg.norm(gradient)
    direction, age = gradient / jnp.where(size > 0, size, 1), walker.age + 1
    momentum = _MOMENTUM_DECAY * walker.momentum + (1 - _MOMENTUM_DECAY) * direction
    variance = _VARIANCE_DECAY * walker.variance + (1 - _VARIANCE_DECAY) * direction**2
    heading = momentum / (1 - _MOMENTUM_DECAY**age) / (jnp.sqrt(variance / (1 - _VARIANCE_DECAY**age)) + 1e-8)
    stride = first_stride * (1 + jnp.cos(jnp.pi * walker.age / jnp.maximum(walker.length, 1))) / 2
    weights = jax.nn.softmax(SHARPNESS * ((here.f - scales.f_lowest) / scales.f_range - walker.aim))
    pressure = jnp.clip(here.g / scales.g_size, -_LARGEST_MULTIPLIER_STEP, _LARGEST_MULTIPLIER_STEP)
    return walker._replace(
        u=jnp.clip(walker.u - stride * heading, *space.relaxed_bounds(walker.u)),
        momentum=momentum,
        variance=variance,
        age=age,
        weights=walker.weights + _WEIGHT_RATE * (weights - walker.weights),
        multipliers=jnp.maximum(walker.multipliers + pressure, 0),
    )
