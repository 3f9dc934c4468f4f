"""Pareto dominance under constraints (Deb 2000): less violation wins, and the objectives decide between equals."""

from functools import reduce

import jax.numpy as jnp
from jax import Array, lax


def violation(g: Array, ok: Array) -> Array:
    """The sum of the positive constraints of each design: 0 if it is feasible, infinite if it failed."""
    return jnp.where(ok, jnp.sum(jnp.maximum(g, 0), axis=-1), jnp.inf)


def no_worse(a: Array, b: Array) -> Array:
    """Whether row i of `a` is at most row j of `b` in every objective, shape (len(a), len(b)).

    Values that agree to about 13 figures count as equal. Otherwise two designs of one mass, summed in a
    different order, would both stay on a front.
    """
    a, b = (lax.reduce_precision(values, exponent_bits=11, mantissa_bits=42) for values in (a, b))
    return reduce(jnp.logical_and, (p[:, None] <= q[None] for p, q in zip(a.T, b.T, strict=True)))


def ranks(f: Array, violations: Array, needed: int) -> Array:
    """The front of each design, from 0.

    Feasible designs are sorted until `needed` have a front, and the rest share the next. Infeasible designs
    follow in the order of their violation, and failed ones last.
    """
    count, feasible = len(f), violations == 0
    covers = no_worse(f, f)
    dominated_by = covers.T & ~covers

    def peel(state: tuple[Array, Array]) -> tuple[Array, Array]:
        left, rank = state
        left = left & jnp.any(dominated_by & left[None], axis=1)
        return left, rank + left

    def unfinished(state: tuple[Array, Array]) -> Array:
        return state[0].any() & (feasible.sum() - state[0].sum() < needed)

    _, rank = lax.while_loop(unfinished, peel, (feasible, jnp.zeros(count, int)))
    return jnp.where(feasible, rank, count + jnp.searchsorted(jnp.sort(violations), violations))
