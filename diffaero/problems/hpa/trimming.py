"""Cutting a segment's plies back to where they are needed, by the rules of the author's program."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from diffaero.numerics.trees import select
from diffaero.numerics.xla.rounding import quotient, running_sum
from diffaero.physics.structures.pipe import Pipe
from diffaero.problems.hpa.loads import Loads, bend
from diffaero.problems.hpa.segment import Extents, Segment, relaid
from diffaero.problems.hpa.spar import Spar
from diffaero.problems.hpa.wing import Wing

# Once this many plies have gone from a segment, its loads are found again.
_MANY_PLIES = 5


class _Hull(NamedTuple):
    """The first and last node of the stretch that a ply must cover. While it is empty, `last` is negative."""

    first: Array
    last: Array

    @classmethod
    def around(cls, needy: Array, segment: Segment) -> "_Hull":
        """From the first needy cell to the far end of the last."""
        nodes, needy, empty = segment.window, needy & segment.inside, cls.empty()
        each = cls(jnp.where(needy, nodes, empty.first), jnp.where(needy, nodes + 1, empty.last))
        first, last = lax.reduce(each, empty, cls.joined, (0,))
        return cls(first, jnp.minimum(segment.last, last))

    @classmethod
    def empty(cls) -> "_Hull":
        return cls(jnp.int32(2**30), jnp.int32(-1))

    def joined(self, other: "_Hull") -> "_Hull":
        return _Hull(jnp.minimum(self.first, other.first), jnp.maximum(self.last, other.last))

    def nodes(self, segment: Segment) -> tuple[Array, Array]:
        """The range of nodes that a ply over it stiffens. One that gets to the last node goes on to the joint."""
        stop = self.last + (self.last == segment.last)
        return select(self.last < 0, (segment.first, segment.first), (self.first, stop))


class _Trimming(NamedTuple):
    """A segment part way through its plies."""

    ply: Array
    """The next to be cut."""
    hull: _Hull
    """Of all that has been needed so far."""
    hulls: _Hull
    """Of each ply."""
    above: tuple[Array, ...]
    """The EI and EA that the plies already cut give to the window."""
    stale: Array
    """Whether the loads must be found again."""


def trim(
    wing: Wing, segment: Segment, base: Pipe, plies: Pipe, whole: Spar, analysed: Spar, fine: bool
) -> tuple[Extents, Spar]:
    """Cut a segment's plies back, from the outermost, to where they are needed. Give their extents, and the spar.

    The plies are `whole` at first, and the first loads are those of `analysed`.
    """
    count, empty = len(plies.bending), _Hull.empty()
    own = jnp.stack([plies.bending, plies.axial], axis=1)
    below = jnp.stack([base.bending, base.axial])[None] + running_sum(own) - own

    def cut_one(loads: Loads, state: _Trimming) -> _Trimming:
        ply = state.ply
        bending, axial = (below[ply, k] + state.above[k] for k in range(2))
        needed = _Hull.around(segment.overstrained(loads, bending, axial, bending), segment)
        # If many plies go before one is needed, that one is judged again under new loads.
        again = (state.hull.last < 0) & (needed.last >= 0) & (count - 1 - ply >= _MANY_PLIES) & (not fine)
        hull = state.hull.joined(needed)
        taken = select((needed.last >= 0) & ~again, hull, empty)
        first, stop = taken.nodes(segment)
        covered = (segment.window >= first) & (segment.window < stop)
        return _Trimming(
            ply=jnp.where(again, ply, ply - 1),
            hull=hull,
            hulls=select((jnp.arange(count) == ply) & ~again, taken, state.hulls),
            above=tuple(jnp.where(covered, state.above[k] + own[ply, k], state.above[k]) for k in range(2)),
            stale=again | fine,
        )

    def analyse_and_cut(before: tuple[_Trimming, Spar]) -> tuple[_Trimming, Spar]:
        state, loads = before[0]._replace(stale=jnp.array(False)), segment.view(bend(wing, before[1], segment.first))
        state = lax.while_loop(lambda state: (state.ply >= 0) & ~state.stale, partial(cut_one, loads), state)
        # Only the fine mode has a use for the spar after the last ply.
        return state, lax.cond(
            (state.ply >= 0) | fine,
            lambda: relaid(wing, segment, plies, _cut(wing, segment, state.hulls), whole),
            lambda: whole,
        )

    hulls, none = _Hull(jnp.full(count, segment.first), jnp.full(count, segment.last)), jnp.zeros(len(segment.window))
    start = _Trimming(jnp.int32(count - 1), empty, hulls, (none, none), jnp.array(True))
    state, spar = lax.while_loop(lambda both: both[0].ply >= 0, analyse_and_cut, (start, analysed))
    return _cut(wing, segment, state.hulls), spar


def _cut(wing: Wing, segment: Segment, hulls: _Hull) -> Extents:
    """Each ply over its hull."""

    def fraction(node: Array) -> Array:
        between = quotient(wing.grid.position(node) - segment.inner, segment.outer - segment.inner)
        return jnp.where(node == segment.first, 0, jnp.where(node > segment.last, 1, between))

    first, stop = hulls.nodes(segment)
    return Extents(fraction(first), fraction(stop), jnp.stack([first, first]), jnp.stack([stop, first]))
