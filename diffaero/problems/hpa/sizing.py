"""How levels 0 and 1 choose the flanges: widen each segment's until they are strong enough, then trim them.

The rules are those of the author's program, whose results define the benchmark. Nothing here has a derivative.
"""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffaero.numerics.rounding import quotient, running_sum
from diffaero.numerics.trees import select
from diffaero.problems.hpa.design import LONGEST, SHORTEST, Allowance
from diffaero.problems.hpa.grid import span_position
from diffaero.problems.hpa.loads import ALLOWED_STRAIN, Loads, bend
from diffaero.problems.hpa.spar import (
    NARROWEST_STEP,
    WIDEST,
    Flanges,
    Spar,
    base_pipe,
    build_spar,
    flange_angles,
    flange_plies,
)
from diffaero.problems.hpa.wing import Wing

TARGET_STRAIN = 0.99 * ALLOWED_STRAIN
# Once this many plies have gone from a segment, its loads are found again.
_MANY_PLIES = 5

_Cells = TypeVar("_Cells", Loads, Spar)


class Sizing(NamedTuple):
    """The flanges, and for each segment how they came about."""

    flanges: Flanges
    widening: Array
    """Degrees added to every ply."""
    from_tip: Array
    """Whether the plies are anchored at the outer end."""


def whole_flanges(wing: Wing, plies: int) -> Flanges:
    """Where sizing starts: the narrowest plies, over the whole of each segment."""
    angle = flange_angles(wing, NARROWEST_STEP * jnp.arange(plies)[None])
    first, stop = (jnp.broadcast_to(a[:, None], angle.shape) for a in (wing.first_nodes[:-1], wing.first_nodes[1:]))
    whole = jnp.zeros_like(angle), jnp.ones_like(angle)
    return Flanges(angle, *whole, jnp.stack([first, first]), jnp.stack([stop, first]))


def widened(flanges: Flanges, degrees: Array) -> Array:
    """The angles once each segment's have grown by so many degrees."""
    return jnp.minimum(WIDEST, flanges.angle + degrees[:, None])


def size(wing: Wing, allowance: Allowance, plies: int, fine: bool) -> Sizing:
    """The flanges of a wing. The fine mode finds the loads again after every change."""
    wing, allowance = lax.stop_gradient((wing, allowance))
    start, n = whole_flanges(wing, plies), len(wing.radius)
    segments = jax.vmap(lambda number: _Segment.of(wing, allowance, number))(jnp.arange(n))
    # A segment too long for its window, which is far outside the bounds, fails the design.
    failure = jnp.where(segments.last <= segments.window[:, -1], 0.0, jnp.nan)

    def widen_all(widening: Array) -> Array:
        spar = build_spar(wing, start._replace(angle=widened(start, widening)))
        return failure + jax.vmap(_widening, (0, 0, None, None))(segments, start.angle, spar, bend(wing, spar))

    if not fine:
        widening = widen_all(jnp.zeros(n))
        flanges, from_tip = lax.scan(
            lambda flanges, segment: _anchor(wing, segment, _trim(wing, segment, flanges)),
            start._replace(angle=widened(start, widening)),
            segments,
            reverse=True,
        )
        return Sizing(flanges, widening, from_tip)

    def trim_and_anchor(before: tuple[Flanges, Flanges], segment: _Segment) -> tuple[tuple[Flanges, Flanges], Array]:
        trimmed = _trim_finely(wing, segment, *before)
        anchored, from_tip = _anchor(wing, segment, trimmed)
        return (anchored, trimmed), from_tip

    widening = lax.fori_loop(1, n + 1, lambda k, done: done.at[n - k].set(widen_all(done)[n - k]), jnp.zeros(n))
    flanges = start._replace(angle=widened(start, widening))
    # The results are those of the last analysis, which comes before the root segment is anchored.
    (_, analysed), from_tip = lax.scan(trim_and_anchor, (flanges, flanges), segments, reverse=True)
    return Sizing(analysed, widening, from_tip)


class _Segment(NamedTuple):
    number: Array
    first: Array
    last: Array
    window: Array
    """A fixed number of consecutive nodes that take in its own. Only these are examined."""
    radius: Array
    flight_limit: Array
    parked_limit: Array

    @classmethod
    def of(cls, wing: Wing, allowance: Allowance, number: Array) -> "_Segment":
        cells, first, stop = wing.grid.cells, wing.first_nodes[number], wing.first_nodes[number + 1]
        width = min(cells, int(1.1 * cells * LONGEST / (LONGEST + SHORTEST * (len(wing.radius) - 1))))
        window = jnp.minimum(first, cells - width) + jnp.arange(width, dtype=first.dtype)
        limits = (TARGET_STRAIN * share[number] for share in allowance)
        return cls(number, first, stop - 1, window, wing.radius[number], *limits)

    @property
    def inside(self) -> Array:
        """Which nodes of the window are its own."""
        return (self.window >= self.first) & (self.window <= self.last)

    def view(self, cells: _Cells) -> _Cells:
        """The window's part of arrays over all cells."""
        return jax.tree.map(lambda a: lax.dynamic_slice_in_dim(a, self.window[0], len(self.window)), cells)

    def overstrained(self, loads: Loads, bending: Array, axial: Array, parked_bending: Array) -> Array:
        """Whether these stiffnesses let either strain reach its limit. Here magnitudes are added."""
        flight = (
            jnp.abs(loads.moment) * self.radius * axial >= (self.flight_limit * axial - loads.compression) * bending
        )
        return flight | (jnp.abs(loads.parked_moment) * self.radius >= self.parked_limit * parked_bending)


class _Hull(NamedTuple):
    """The first and last node of the stretch that a ply must cover. While it is empty, `last` is negative."""

    first: Array
    last: Array

    @classmethod
    def around(cls, needy: Array, segment: _Segment) -> "_Hull":
        """From the first needy cell to the far end of the last."""
        nodes, needy, empty = segment.window, needy & segment.inside, cls.empty()
        last = jnp.minimum(segment.last, jnp.max(jnp.where(needy, nodes + 1, empty.last)))
        return cls(jnp.min(jnp.where(needy, nodes, empty.first)), last)

    @classmethod
    def empty(cls) -> "_Hull":
        return cls(jnp.int32(2**30), jnp.int32(-1))

    def joined(self, other: "_Hull") -> "_Hull":
        return _Hull(jnp.minimum(self.first, other.first), jnp.maximum(self.last, other.last))

    def nodes(self, segment: _Segment) -> tuple[Array, Array]:
        """The range of nodes that a ply over it stiffens. One that gets to the last node goes on to the joint."""
        stop = self.last + (self.last == segment.last)
        return select(self.last < 0, (segment.first, segment.first), (self.first, stop))


def _widening(segment: _Segment, angle: Array, spar: Spar, loads: Loads) -> Array:
    """The fewest whole degrees that bring the segment's worst nodes to their limits."""
    spar, loads = segment.view(spar), segment.view(loads)
    strains = [jnp.where(segment.inside, jnp.abs(strain), -1) for strain in loads.strains(spar)]
    flight, parked = (jnp.argmax(strain) for strain in strains)
    enough = (strains[0][flight] <= segment.flight_limit) & (strains[1][parked] <= segment.parked_limit)

    # The sum of the sines of the grown angles follows from two sums, and the plies' formulas are linear in it.
    degrees = np.arange(1.0, WIDEST + 1)
    turn, angle = np.radians(degrees), jnp.radians(angle)
    sines = jnp.sum(jnp.sin(angle)) * (np.cos(turn) - 1) + jnp.sum(jnp.cos(angle)) * np.sin(turn)
    half_turn = flange_plies(segment.radius, jnp.array(180.0))
    bending = half_turn.bending / np.pi * (len(angle) * turn + sines)
    axial = half_turn.axial / np.pi * len(angle) * turn
    worst = Loads(loads.moment[flight], loads.compression[flight], loads.parked_moment[parked])
    weak = segment.overstrained(
        worst, spar.bending[flight] + bending, spar.axial[flight] + axial, spar.bending[parked] + bending
    )
    # The program's cap takes radians from degrees.
    return jnp.where(enough, 0, jnp.min(jnp.where(weak, WIDEST, degrees), initial=WIDEST - jnp.floor(jnp.max(angle))))


def _trim(wing: Wing, segment: _Segment, flanges: Flanges) -> Flanges:
    """Cut a segment's plies back, from the outermost, to where they are needed."""
    plies, base = flange_plies(segment.radius, flanges.angle[segment.number]), base_pipe(wing)
    order = jnp.arange(len(plies.bending))
    below = [
        whole[segment.number] + running_sum(own) - own
        for whole, own in ((base.bending, plies.bending), (base.axial, plies.axial))
    ]
    loads = segment.view(bend(wing, build_spar(wing, flanges)))

    def hull_of(ply: Array) -> _Hull:
        return _Hull.around(segment.overstrained(loads, below[0][ply], below[1][ply], below[0][ply]), segment)

    top = jnp.max(jnp.where(jax.vmap(hull_of)(order).last >= 0, order, -1))
    hull, empty = hull_of(jnp.maximum(top, 0)), _Hull.empty()

    def without_spare_plies() -> Loads:
        kept = jax.vmap(lambda ply: select(ply <= top, _Hull(segment.first, segment.last), empty))(order)
        return segment.view(bend(wing, build_spar(wing, _cut(wing, segment, flanges, kept))))

    loads = lax.cond((top >= 0) & (len(order) - 1 - top >= _MANY_PLIES), without_spare_plies, lambda: loads)

    def cut_one(state: tuple[_Hull, Array, Array], ply: Array) -> tuple[tuple[_Hull, Array, Array], _Hull]:
        hull, *above = state
        bending, axial = below[0][ply] + above[0], below[1][ply] + above[1]
        needed = select(ply <= top, _Hull.around(segment.overstrained(loads, bending, axial, bending), segment), empty)
        hull = hull.joined(needed)
        taken = select(needed.last >= 0, hull, empty)
        first, stop = taken.nodes(segment)
        covered = (segment.window >= first) & (segment.window < stop)
        return (hull, above[0] + covered * plies.bending[ply], above[1] + covered * plies.axial[ply]), taken

    none = jnp.zeros(len(segment.window))
    return _cut(wing, segment, flanges, lax.scan(cut_one, (hull, none, none), order, reverse=True)[1])


def _trim_finely(wing: Wing, segment: _Segment, flanges: Flanges, analysed: Flanges) -> Flanges:
    """As `_trim`, with new loads for every ply. The first loads are those of `analysed`."""
    plies = flange_plies(segment.radius, flanges.angle[segment.number])
    count, empty = len(plies.bending), _Hull.empty()

    def cut_one(done: Array, state: tuple[_Hull, _Hull, Flanges]) -> tuple[_Hull, _Hull, Flanges]:
        (hull, hulls, analysed), ply = state, count - 1 - done
        spar = build_spar(wing, analysed)
        spar, loads = segment.view(spar), segment.view(bend(wing, spar))
        bending, axial = spar.bending - plies.bending[ply], spar.axial - plies.axial[ply]
        needed = _Hull.around(segment.overstrained(loads, bending, axial, bending), segment)
        hull = hull.joined(needed)
        hulls = jax.tree.map(lambda a, b: a.at[ply].set(b), hulls, select(needed.last >= 0, hull, empty))
        return hull, hulls, _cut(wing, segment, flanges, hulls)

    whole = _Hull(jnp.full(count, segment.first), jnp.full(count, segment.last))
    return lax.fori_loop(0, count, cut_one, (empty, whole, analysed))[2]


def _cut(wing: Wing, segment: _Segment, flanges: Flanges, hulls: _Hull) -> Flanges:
    """The flanges with each ply of one segment over its hull."""
    i, (first, stop) = segment.number, hulls.nodes(segment)
    inner, outer = wing.joints[i], wing.joints[i + 1]

    def fraction(node: Array) -> Array:
        between = quotient(wing.grid.position(node) - inner, outer - inner)
        return jnp.where(node == segment.first, 0, jnp.where(node > segment.last, 1, between))

    return flanges._replace(
        start=flanges.start.at[i].set(fraction(first)),
        end=flanges.end.at[i].set(fraction(stop)),
        first=flanges.first.at[0, i].set(first),
        stop=flanges.stop.at[0, i].set(stop),
    )


def _anchor(wing: Wing, segment: _Segment, flanges: Flanges) -> tuple[Flanges, Array]:
    """Run a segment's plies on to one of its ends, and say whether that is the outer one."""
    i = segment.number
    start, end = flanges.start[i], flanges.end[i]
    kept = end > start
    # The program weighs both choices by the plies' starts, and counts the four base plies.
    to_root = running_sum(jnp.where(kept, start, 0))[-1]
    from_tip = to_root > running_sum(jnp.append(4.0, jnp.where(kept, 1 - start, 0)))[-1]
    moved = kept & jnp.where(from_tip, end < 1, start > 0)
    # An end that was a node comes back from its fraction a last bit high or low, so a node can count twice or not.
    edge = wing.grid.first_from(span_position(wing.joints[i], wing.joints[i + 1], jnp.where(from_tip, end, start)))
    first, stop = select(from_tip, (edge, segment.last + 1), (segment.first, edge))
    anchored = flanges._replace(
        start=flanges.start.at[i].set(jnp.where(moved & ~from_tip, 0, start)),
        end=flanges.end.at[i].set(jnp.where(moved & from_tip, 1, end)),
        first=flanges.first.at[1, i].set(jnp.where(moved, first, 0)),
        stop=flanges.stop.at[1, i].set(jnp.where(moved, stop, 0)),
    )
    return anchored, from_tip
