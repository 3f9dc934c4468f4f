"""Arithmetic that rounds as NumPy's does, for results that a last bit decides.

XLA fuses a product into the sum that follows it, turns a division into a product with a reciprocal, and adds in
any order. Right results depend on these forms, so they are used on every version of JAX.
"""

import functools
import operator

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike


def product(a: ArrayLike, b: ArrayLike) -> Array:
    """`a * b`, rounded before anything is added to it."""
    exact = jnp.multiply(a, b)
    return jnp.where(exact < 0, -jnp.abs(exact), jnp.abs(exact))


def quotient(a: Array, b: ArrayLike) -> Array:
    """`a / b` by true division, even where `b` is a constant or is shared by all of `a`."""
    return a / jnp.where(jnp.isnan(a), a, b)


def running_sum(terms: Array, *, reverse: bool = False) -> Array:
    """The cumulative sum along the first axis, a term at a time. On a CPU it is also faster than `jnp.cumsum`."""

    def add(total: Array, term: Array) -> tuple[Array, Array]:
        total = total + term
        return total, total

    return lax.scan(add, jnp.zeros_like(terms[0]), terms, reverse=reverse)[1]


def pairwise_sum(terms: Array) -> Array:
    """The sum of a vector, in the order of `numpy.sum`."""
    count = len(terms)
    if count > 128:
        half = count // 16 * 8
        return pairwise_sum(terms[:half]) + pairwise_sum(terms[half:])
    if count < 8:
        return functools.reduce(operator.add, terms)
    partial_sums = functools.reduce(operator.add, terms[: count // 8 * 8].reshape(-1, 8))
    while len(partial_sums) > 1:
        partial_sums = partial_sums[::2] + partial_sums[1::2]
    return functools.reduce(operator.add, terms[count // 8 * 8 :], partial_sums[0])
