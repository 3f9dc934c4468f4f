"""The bit strings that encode how MM-IPDE makes a child, and the incremental learning of their probabilities."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.numerics.xla.ordering import places

_FIELD_BITS, _SLOTS_PER_ROW = 7, 10
_RANGES = np.array([(1, 2), (0.75, 1.5), (0.1, 0.5), (0.75, 1), (1, 5)])
LENGTH = _FIELD_BITS * len(_RANGES)


class Recipe(NamedTuple):
    """What a string says. F is normal with mean `f1` and deviation `f2` by rule 1, and between them by rule 2."""

    rule: Array
    f1: Array
    f2: Array
    crossover_rate: Array
    scheme: Array

    @classmethod
    def of(cls, string: Array) -> "Recipe":
        """Decode five fields, each with its least significant bit first."""
        integers = string.reshape(-1, _FIELD_BITS) @ 2 ** np.arange(_FIELD_BITS)
        rule, f1, f2, rate, scheme = _RANGES[:, 0] + np.ptp(_RANGES, axis=1) * integers / (2**_FIELD_BITS - 1)
        return cls(_half_up(rule), f1, f2, rate, _half_up(scheme))


def first_probabilities(size: int) -> Array:
    """Even odds for each bit, with a row for every ten slots of the population."""
    return jnp.full((-(-size // _SLOTS_PER_ROW), LENGTH), 0.5, float)


def sample(key: Array, probabilities: Array, size: int) -> Array:
    """`size` strings. In its block of m slots, a row's probability p puts exactly round(m p) ones at random."""
    rows = len(probabilities)
    used = np.arange(rows * -(-size // rows)).reshape(rows, -1, 1) < size
    lots = jnp.where(used, jax.random.uniform(key, (*used.shape[:2], LENGTH)), 1)
    turns = sum(lots[:, slot, None] < lots for slot in range(used.shape[1]))
    return (turns < _half_up(used.sum(axis=1) * probabilities)[:, None]).reshape(-1, LENGTH)[:size]


def learn(key: Array, probabilities: Array, strings: Array, counted: Array) -> Array:
    """Deal the `counted` strings evenly among the rows, and move each row toward the mean of its hand."""
    shuffling, rating = jax.random.split(key)
    each = counted.sum() // len(probabilities)
    dealt_to = places(jnp.where(counted, jax.random.uniform(shuffling, counted.shape), 1)) // jnp.maximum(each, 1)
    hands = (counted[None] & ((dealt_to[None] == jnp.arange(len(probabilities))[:, None]) | (each == 0))).astype(float)
    means = hands @ strings.astype(float) / jnp.maximum(hands.sum(axis=1, keepdims=True), 1)
    rate = jax.random.uniform(rating, minval=0.4, maxval=0.6) * counted.any()
    return jnp.clip((1 - rate) * probabilities + rate * means, 0.1, 0.9)


def _half_up(value: Array) -> Array:
    return jnp.floor(value + 0.5).astype(int)
