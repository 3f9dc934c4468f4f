"""How levels 0 and 1 choose the flanges: widen each segment's until they are strong enough, then trim them.

The rules are those of the author's program, whose results define the benchmark. Nothing here has a derivative.
"""

from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffaero.numerics.rounding import quotient, running_sum
from diffaero.numerics.trees import select
from diffaero.physics.structures.pipe import Pipe
from diffaero.problems.hpa.design import LONGEST, SHORTEST, Allowance
from diffaero.problems.hpa.grid import span_position
from diffaero.problems.hpa.loads import ALLOWED_STRAIN, Loads, bend
from diffaero.problems.hpa.spar import (
    NARROWEST_STEP,
    WIDEST,
    Flanges,
    Spar,
    base_pipe,
    flange_angles,
    flange_plies,
    whole_spar,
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


def narrowest_angles(wing: Wing, plies: int) -> Array:
    """Where sizing starts, with every ply over the whole of its segment."""
    return flange_angles(wing, NARROWEST_STEP * jnp.arange(plies)[None])


def widened(angle: Array, degrees: Array) -> Array:
    """The angles once each segment's have grown by so many degrees."""
    return jnp.minimum(WIDEST, angle + degrees[:, None])


def size(wing: Wing, allowance: Allowance, plies: int, fine: bool) -> Sizing:
    """The flanges of a wing. The fine mode finds the loads again after every change."""
    wing, allowance = lax.stop_gradient((wing, allowance))
    narrowest, n = narrowest_angles(wing, plies), len(wing.radius)
    segments = _Segment.all_of(wing, allowance)
    # A segment too long for its window, which is far outside the bounds, fails the design.
    failure = jnp.where(segments.last <= segments.window[:, -1], 0.0, jnp.nan)

    def widen_all(widening: Array) -> Array:
        spar = whole_spar(wing, widened(narrowest, widening))
        loads = bend(wing, spar)
        return failure + lax.map(lambda each: _widening(each[0], each[1], spar, loads), (segments, narrowest))

    if fine:
        widening = lax.fori_loop(1, n + 1, lambda k, done: done.at[n - k].set(widen_all(done)[n - k]), jnp.zeros(n))
    else:
        widening = widen_all(jnp.zeros(n))

    def finish(spars: tuple[Spar, Spar], each: tuple[_Segment, Array, Pipe]) -> tuple[tuple[Spar, Spar], Any]:
        (spar, analysed), (segment, angle, base) = spars, each
        plies = flange_plies(segment.radius, angle)
        hulls, analysed = _trim(wing, segment, base, plies, spar, analysed, fine)
        trimmed = _cut(wing, segment, hulls)
        anchored, from_tip = _anchor(wing, segment, trimmed)
        spar = _relaid(wing, segment, plies, anchored, spar)
        # The fine mode does not analyse the wing after anchoring, and its results are those of the last analysis.
        kept = select(segment.first == 0, trimmed, anchored) if fine else anchored
        return (spar, analysed if fine else spar), (kept, from_tip)

    angle = widened(narrowest, widening)
    whole = whole_spar(wing, angle)
    (start, end, first, stop), from_tip = lax.scan(
        finish, (whole, whole), (segments, angle, base_pipe(wing)), reverse=True
    )[1]
    return Sizing(Flanges(angle, start, end, first.swapaxes(0, 1), stop.swapaxes(0, 1)), widening, from_tip)


class _Extents(NamedTuple):
    """Where one segment's plies run, as in `Flanges`."""

    start: Array
    end: Array
    first: Array
    stop: Array


class _Segment(NamedTuple):
    inner: Array
    outer: Array
    """The positions of its joints."""
    first: Array
    last: Array
    window: Array
    """A fixed number of consecutive nodes that take in its own. Only these are examined."""
    radius: Array
    flight_limit: Array
    parked_limit: Array

    @classmethod
    def all_of(cls, wing: Wing, allowance: Allowance) -> "_Segment":
        cells, first, stop = wing.grid.cells, wing.first_nodes[:-1], wing.first_nodes[1:]
        width = min(cells, int(1.1 * cells * LONGEST / (LONGEST + SHORTEST * (len(wing.radius) - 1))))
        window = jnp.minimum(first, cells - width)[:, None] + jnp.arange(width, dtype=first.dtype)[None]
        limits = (TARGET_STRAIN * share for share in allowance)
        return cls(wing.joints[:-1], wing.joints[1:], first, stop - 1, window, wing.radius, *limits)

    def position(self, fraction: Array) -> Array:
        return span_position(self.inner, self.outer, fraction)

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
        each = cls(jnp.where(needy, nodes, empty.first), jnp.where(needy, nodes + 1, empty.last))
        first, last = lax.reduce(each, empty, cls.joined, (0,))
        return cls(first, jnp.minimum(segment.last, last))

    @classmethod
    def empty(cls) -> "_Hull":
        return cls(jnp.int32(2**30), jnp.int32(-1))

    def joined(self, other: "_Hull") -> "_Hull":
        return _Hull(jnp.minimum(self.first, other.first), jnp.maximum(self.last, other.last))

    def nodes(self, segment: _Segment) -> tuple[Array, Array]:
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


def _trim(
    wing: Wing, segment: _Segment, base: Pipe, plies: Pipe, whole: Spar, analysed: Spar, fine: bool
) -> tuple[_Hull, Spar]:
    """Cut a segment's plies back, from the outermost, to where they are needed. Give their hulls, and the spar.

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
            lambda: _relaid(wing, segment, plies, _cut(wing, segment, state.hulls), whole),
            lambda: whole,
        )

    hulls, none = _Hull(jnp.full(count, segment.first), jnp.full(count, segment.last)), jnp.zeros(len(segment.window))
    start = _Trimming(jnp.int32(count - 1), empty, hulls, (none, none), jnp.array(True))
    state, spar = lax.while_loop(lambda both: both[0].ply >= 0, analyse_and_cut, (start, analysed))
    return state.hulls, spar


def _cut(wing: Wing, segment: _Segment, hulls: _Hull) -> _Extents:
    """Each ply over its hull."""

    def fraction(node: Array) -> Array:
        between = quotient(wing.grid.position(node) - segment.inner, segment.outer - segment.inner)
        return jnp.where(node == segment.first, 0, jnp.where(node > segment.last, 1, between))

    first, stop = hulls.nodes(segment)
    return _Extents(fraction(first), fraction(stop), jnp.stack([first, first]), jnp.stack([stop, first]))


def _anchor(wing: Wing, segment: _Segment, extents: _Extents) -> tuple[_Extents, Array]:
    """Run a segment's plies on to one of its ends, and say whether that is the outer one."""
    start, end = extents.start, extents.end
    kept = end > start
    # The program weighs both choices by the plies' starts, and counts the four base plies.
    to_root = running_sum(jnp.where(kept, start, 0))[-1]
    from_tip = to_root > running_sum(jnp.append(4.0, jnp.where(kept, 1 - start, 0)))[-1]
    moved = kept & jnp.where(from_tip, end < 1, start > 0)
    # An end that was a node comes back from its fraction a last bit high or low, so a node can count twice or not.
    edge = wing.grid.first_from(segment.position(jnp.where(from_tip, end, start)))
    first, stop = select(from_tip, (edge, segment.last + 1), (segment.first, edge))
    anchored = _Extents(
        start=jnp.where(moved & ~from_tip, 0, start),
        end=jnp.where(moved & from_tip, 1, end),
        first=jnp.stack([extents.first[0], jnp.where(moved, first, 0)]),
        stop=jnp.stack([extents.stop[0], jnp.where(moved, stop, 0)]),
    )
    return anchored, from_tip


def _relaid(wing: Wing, segment: _Segment, plies: Pipe, extents: _Extents, whole: Spar) -> Spar:
    """The spar, as far as its loads go, once one segment's whole plies have these extents."""
    grid = wing.grid

    def over(first: Array, stop: Array, value: Array) -> Array:
        return jnp.where((grid.inner_nodes >= first) & (grid.inner_nodes < stop), value, 0)

    def add(sums: tuple[Array, Array], ply: tuple[Array, ...]) -> tuple[tuple[Array, Array], None]:
        first, stop, bending, *mass = ply
        return (
            sums[0] + over(first[0], stop[0], bending) + over(first[1], stop[1], bending),
            sums[1] + over(*mass),
        ), None

    weighed = grid.first_from(segment.position(extents.start)), grid.first_past(segment.position(extents.end))
    without = (
        whole.bending - over(segment.first, segment.last + 1, plies.bending.sum()),
        -over(segment.first, grid.first_past(segment.outer), plies.mass.sum()),
    )
    bending, mass = lax.scan(add, without, (extents.first.T, extents.stop.T, plies.bending, *weighed, plies.mass))[0]
    mass = whole.mass + mass * whole.radius * (wing.step / segment.radius)
    return whole._replace(bending=bending, compliance=1 / bending, mass=mass)
