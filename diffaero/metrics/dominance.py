"""Pareto dominance under constraints (Deb 2000): less violation wins, and the objectives decide between equals."""

from functools import reduce

import jax.numpy as jnp
from jax import Array, lax

from diffaero.numerics.xla.ordering import value_ranks

# A set of designs is a row of unsigned integers, with a bit for each design.
_WORD = 64


def violation(g: Array, ok: Array) -> Array:
    """The sum of the positive constraints of each design: 0 if it is feasible, infinite if it failed."""
    return jnp.where(ok, jnp.sum(jnp.maximum(g, 0), axis=-1), jnp.inf)


def no_worse(a: Array, b: Array) -> Array:
    """Whether row i of `a` is at most row j of `b` in every objective, shape (len(a), len(b)).

    Values that agree to about 13 figures count as equal. Otherwise two designs of one mass, summed in a
    different order, would both stay on a front.
    """
    a = _rounded(a)
    b = _rounded(b)
    return reduce(jnp.logical_and, (p[:, None] <= q[None] for p, q in zip(a.T, b.T, strict=True)))


def ranks(f: Array, violations: Array, needed: int) -> Array:
    """Non-dominated sorting: the front of each design, from 0.

    Feasible designs are sorted until `needed` have a front, and the rest share the next. Infeasible designs
    follow in the order of their violation, and failed ones last.
    """
    count = len(f)
    feasible = violations == 0
    weak_dominators, equals = _dominance_sets(f)
    dominators = weak_dominators & ~equals

    def remove_front(state: tuple[Array, Array]) -> tuple[Array, Array]:
        unsorted, rank = state
        unsorted = unsorted & _intersects(dominators, unsorted)
        return unsorted, rank + unsorted

    def unfinished(state: tuple[Array, Array]) -> Array:
        unsorted, _ = state
        return unsorted.any() & (feasible.sum() - unsorted.sum() < needed)

    _, rank = lax.while_loop(unfinished, remove_front, (feasible, jnp.zeros(count, int)))
    return jnp.where(feasible, rank, count + value_ranks(violations))


def non_dominated(f: Array, counted: Array) -> Array:
    """The `counted` rows that no other of them dominates. Of those with equal objectives, only the first."""
    weak_dominators, equals = _dominance_sets(f)
    no_later, itself = _dominance_sets(jnp.arange(len(f), dtype=float)[:, None])
    return counted & ~_intersects(weak_dominators & (~equals | no_later & ~itself), counted)


def non_dominated_by_pairs(f: Array, counted: Array) -> Array:
    """As `non_dominated`. For up to some hundred rows this is as quick to run, and far quicker to compile."""
    weakly = no_worse(f, f)
    index = jnp.arange(len(f))
    excludes = counted[:, None] & weakly & (~weakly.T | (index[:, None] < index[None]))
    return counted & ~jnp.any(excludes, axis=0)


def _rounded(f: Array) -> Array:
    return lax.reduce_precision(f, exponent_bits=11, mantissa_bits=42)


def _intersects(sets: Array, mask: Array) -> Array:
    """Whether each set has a member in `mask`."""
    bits = jnp.pad(mask, (0, -len(mask) % _WORD)).reshape(-1, _WORD).astype(jnp.uint64)
    words = jnp.sum(bits << jnp.arange(_WORD, dtype=jnp.uint64)[None], axis=1)
    return jnp.max(sets & words[None], axis=1) > 0


def _dominance_sets(f: Array) -> tuple[Array, Array]:
    """For each design, the set of those that are no worse in any objective, and of its equals, 64 to a word.

    Along one objective each design's set is that of the design before it and one more, so a running sum gives
    them all without comparing any pair.
    """
    word, bit = jnp.divmod(jnp.arange(len(f), dtype=jnp.uint64), _WORD)
    empty = jnp.zeros((len(f), -(-len(f) // _WORD)), jnp.uint64)

    def intersect(sets: tuple[Array, Array], values: Array) -> tuple[tuple[Array, Array], None]:
        weak_dominators, equals = sets
        place = value_ranks(values)
        tied = empty.at[place, word].add(1 << bit)
        as_good = jnp.cumsum(tied, axis=0)
        return (weak_dominators & as_good[place], equals & tied[place]), None

    return lax.scan(intersect, (~empty, ~empty), _rounded(f).T)[0]
