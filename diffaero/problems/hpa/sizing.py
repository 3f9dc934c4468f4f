"""How levels 0 and 1 size the flanges.

Each segment's plies are widened until they are strong enough, trimmed to where they are needed, and anchored to one
end. The rules are those of the author's program, whose results define the benchmark. Nothing here has a derivative.
"""

from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffaero.numerics.trees import select
from diffaero.numerics.xla.rounding import quotient, running_sum
from diffaero.physics.structures.pipe import Pipe
from diffaero.problems.hpa.design import LONGEST, SHORTEST, Allowance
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
from diffaero.problems.hpa.wing import Wing, span_position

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


class _Extents(NamedTuple):
    """Where one segment's plies run, as in `Flanges`."""

    start: Array
    end: Array
    first: Array
    stop: Array


class _Segment(NamedTuple):
    """One segment or, with a leading axis, all of them."""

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
        """Those of a wing, from the root."""
        cells = wing.grid.cells
        first = wing.first_nodes[:-1]
        stop = wing.first_nodes[1:]
        width = min(cells, int(1.1 * cells * LONGEST / (LONGEST + SHORTEST * (len(wing.radius) - 1))))
        window = jnp.minimum(first, cells - width)[:, None] + jnp.arange(width, dtype=first.dtype)[None]
        return cls(
            inner=wing.joints[:-1],
            outer=wing.joints[1:],
            first=first,
            last=stop - 1,
            window=window,
            radius=wing.radius,
            flight_limit=TARGET_STRAIN * allowance.flight,
            parked_limit=TARGET_STRAIN * allowance.parked,
        )

    def position(self, fraction: Array) -> Array:
        """The span positions of fractions of its length."""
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


def narrowest_angles(wing: Wing, plies: int) -> Array:
    """Where sizing starts, with every ply over the whole of its segment."""
    return flange_angles(wing, NARROWEST_STEP * jnp.arange(plies)[None])


def widened(angle: Array, degrees: Array) -> Array:
    """The angles once each segment's have grown by so many degrees."""
    return jnp.minimum(WIDEST, angle + degrees[:, None])


def size(wing: Wing, allowance: Allowance, plies: int, fine: bool) -> Sizing:
    """The flanges of a wing. The fine mode finds the loads again after every change."""
    wing, allowance = lax.stop_gradient((wing, allowance))
    narrowest = narrowest_angles(wing, plies)
    n = len(wing.radius)
    segments = _Segment.all_of(wing, allowance)
    # A segment too long for its window, which is far outside the bounds, fails the design.
    failure = jnp.where(segments.last <= segments.window[:, -1], 0.0, jnp.nan)

    def widen_all(widening: Array) -> Array:
        spar = whole_spar(wing, widened(narrowest, widening))
        loads = bend(wing, spar)
        return failure + lax.map(lambda each: _widening(each[0], each[1], spar, loads), (segments, narrowest))

    def widen_next(k: Array, widening: Array) -> Array:
        """Segment `k` from the tip, under the loads that those outboard of it leave."""
        return widening.at[n - k].set(widen_all(widening)[n - k])

    widening = lax.fori_loop(1, n + 1, widen_next, jnp.zeros(n)) if fine else widen_all(jnp.zeros(n))

    def trim_and_anchor(spars: tuple[Spar, Spar], each: tuple[_Segment, Array, Pipe]) -> tuple[tuple[Spar, Spar], Any]:
        spar, analysed = spars
        segment, angle, base = each
        plies = flange_plies(segment.radius, angle)
        trimmed, analysed = _trim(wing, segment, base, plies, spar, analysed, fine)
        anchored, from_tip = _anchor(wing, segment, trimmed)
        spar = _with_extents(wing, segment, plies, anchored, spar)
        if fine:
            # This mode does not analyse the wing after anchoring, and its results are those of the last analysis.
            return (spar, analysed), (select(segment.first == 0, trimmed, anchored), from_tip)
        return (spar, spar), (anchored, from_tip)

    angle = widened(narrowest, widening)
    whole = whole_spar(wing, angle)
    _, (extents, from_tip) = lax.scan(trim_and_anchor, (whole, whole), (segments, angle, base_pipe(wing)), reverse=True)
    flanges = Flanges(
        angle=angle,
        start=extents.start,
        end=extents.end,
        first=extents.first.swapaxes(0, 1),
        stop=extents.stop.swapaxes(0, 1),
    )
    return Sizing(flanges, widening, from_tip)


def _widening(segment: _Segment, angle: Array, spar: Spar, loads: Loads) -> Array:
    """The fewest whole degrees that bring the segment's worst nodes to their limits."""
    spar = segment.view(spar)
    loads = segment.view(loads)
    strains = [jnp.where(segment.inside, jnp.abs(strain), -1) for strain in loads.strains(spar)]
    flight = jnp.argmax(strains[0])
    parked = jnp.argmax(strains[1])
    enough = (strains[0][flight] <= segment.flight_limit) & (strains[1][parked] <= segment.parked_limit)

    # The sum of the sines of the grown angles follows from two sums, and the plies' formulas are linear in it.
    degrees = np.arange(1.0, WIDEST + 1)
    growth = np.radians(degrees)
    angle = jnp.radians(angle)
    sines = jnp.sum(jnp.sin(angle)) * (np.cos(growth) - 1) + jnp.sum(jnp.cos(angle)) * np.sin(growth)
    half_circle = flange_plies(segment.radius, jnp.array(180.0))
    bending = half_circle.bending / np.pi * (len(angle) * growth + sines)
    axial = half_circle.axial / np.pi * len(angle) * growth
    worst = Loads(loads.moment[flight], loads.compression[flight], loads.parked_moment[parked])
    weak = segment.overstrained(
        worst, spar.bending[flight] + bending, spar.axial[flight] + axial, spar.bending[parked] + bending
    )
    # The program's cap takes radians from degrees.
    return jnp.where(enough, 0, jnp.min(jnp.where(weak, WIDEST, degrees), initial=WIDEST - jnp.floor(jnp.max(angle))))


class _Hull(NamedTuple):
    """The first and last node of the stretch that a ply must cover. While it is empty, `last` is negative."""

    first: Array
    last: Array

    @classmethod
    def around(cls, overstrained: Array, segment: _Segment) -> "_Hull":
        """From the first overstrained cell to the far end of the last."""
        nodes = segment.window
        overstrained = overstrained & segment.inside
        empty = cls.empty()
        each = cls(jnp.where(overstrained, nodes, empty.first), jnp.where(overstrained, nodes + 1, empty.last))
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


def _trim(
    wing: Wing, segment: _Segment, base: Pipe, plies: Pipe, whole: Spar, analysed: Spar, fine: bool
) -> tuple[_Extents, Spar]:
    """Cut a segment's plies back, from the outermost, to where they are needed. Give their extents, and the spar.

    The plies are `whole` at first, and the first loads are those of `analysed`.
    """
    count = len(plies.bending)
    empty = _Hull.empty()
    stiffness = jnp.stack([plies.bending, plies.axial], axis=1)
    below = jnp.stack([base.bending, base.axial])[None] + running_sum(stiffness) - stiffness

    def cut_one(loads: Loads, state: _Trimming) -> _Trimming:
        ply = state.ply
        bending = below[ply, 0] + state.above[0]
        axial = below[ply, 1] + state.above[1]
        needed = _Hull.around(segment.overstrained(loads, bending, axial, bending), segment)
        # If many plies go before one is needed, that one is checked again under new loads.
        again = (state.hull.last < 0) & (needed.last >= 0) & (count - 1 - ply >= _MANY_PLIES) & (not fine)
        hull = state.hull.joined(needed)
        taken = select((needed.last >= 0) & ~again, hull, empty)
        first, stop = taken.nodes(segment)
        covered = (segment.window >= first) & (segment.window < stop)
        return _Trimming(
            ply=jnp.where(again, ply, ply - 1),
            hull=hull,
            hulls=select((jnp.arange(count) == ply) & ~again, taken, state.hulls),
            above=tuple(jnp.where(covered, state.above[k] + stiffness[ply, k], state.above[k]) for k in range(2)),
            stale=again | fine,
        )

    def analyse_and_cut(carry: tuple[_Trimming, Spar]) -> tuple[_Trimming, Spar]:
        state, spar = carry
        state = state._replace(stale=jnp.array(False))
        loads = segment.view(bend(wing, spar, segment.first))
        state = lax.while_loop(lambda state: (state.ply >= 0) & ~state.stale, partial(cut_one, loads), state)
        # Only the fine mode has a use for the spar after the last ply.
        return state, lax.cond(
            (state.ply >= 0) | fine,
            lambda: _with_extents(wing, segment, plies, _cut(wing, segment, state.hulls), whole),
            lambda: whole,
        )

    hulls = _Hull(jnp.full(count, segment.first), jnp.full(count, segment.last))
    zeros = jnp.zeros(len(segment.window))
    start = _Trimming(ply=jnp.int32(count - 1), hull=empty, hulls=hulls, above=(zeros, zeros), stale=jnp.array(True))
    state, spar = lax.while_loop(lambda carry: carry[0].ply >= 0, analyse_and_cut, (start, analysed))
    return _cut(wing, segment, state.hulls), spar


def _cut(wing: Wing, segment: _Segment, hulls: _Hull) -> _Extents:
    """Each ply over its hull."""

    def fraction(node: Array) -> Array:
        between = quotient(wing.grid.position(node) - segment.inner, segment.outer - segment.inner)
        return jnp.where(node == segment.first, 0, jnp.where(node > segment.last, 1, between))

    first, stop = hulls.nodes(segment)
    return _Extents(
        start=fraction(first), end=fraction(stop), first=jnp.stack([first, first]), stop=jnp.stack([stop, first])
    )


def _anchor(wing: Wing, segment: _Segment, extents: _Extents) -> tuple[_Extents, Array]:
    """Run a segment's plies on to one of its ends, and say whether that is the outer one."""
    start = extents.start
    end = extents.end
    kept = end > start
    # The program weighs carry choices by the plies' starts, and counts the four base plies.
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


def _with_extents(wing: Wing, segment: _Segment, plies: Pipe, extents: _Extents, whole: Spar) -> Spar:
    """The spar, as far as its loads go, once one segment's whole plies have these extents."""
    grid = wing.grid

    def over(first: Array, stop: Array, value: Array) -> Array:
        return jnp.where((grid.inner_nodes >= first) & (grid.inner_nodes < stop), value, 0)

    def add(sums: tuple[Array, Array], ply: tuple[Array, ...]) -> tuple[tuple[Array, Array], None]:
        bending, mass = sums
        first, stop, ply_bending, mass_first, mass_stop, ply_mass = ply
        bending = bending + over(first[0], stop[0], ply_bending) + over(first[1], stop[1], ply_bending)
        mass = mass + over(mass_first, mass_stop, ply_mass)
        return (bending, mass), None

    mass_first = grid.first_from(segment.position(extents.start))
    mass_stop = grid.first_past(segment.position(extents.end))
    without = (
        whole.bending - over(segment.first, segment.last + 1, plies.bending.sum()),
        -over(segment.first, grid.first_past(segment.outer), plies.mass.sum()),
    )
    each_ply = extents.first.T, extents.stop.T, plies.bending, mass_first, mass_stop, plies.mass
    bending, mass = lax.scan(add, without, each_ply)[0]
    mass = whole.mass + mass * whole.radius * (wing.step / segment.radius)
    return whole._replace(bending=bending, compliance=1 / bending, mass=mass)
