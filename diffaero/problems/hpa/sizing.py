"""How levels 0 and 1 choose the flanges: widen each segment's until they are strong enough, then trim them.

The rules are those of the author's program, whose results define the benchmark. Nothing here has a derivative.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffaero.numerics.trees import select
from diffaero.numerics.xla.rounding import running_sum
from diffaero.physics.structures.pipe import Pipe
from diffaero.problems.hpa.design import Allowance
from diffaero.problems.hpa.loads import Loads, bend
from diffaero.problems.hpa.segment import Extents, Segment, relaid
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
from diffaero.problems.hpa.trimming import trim
from diffaero.problems.hpa.wing import Wing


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
    segments = Segment.all_of(wing, allowance)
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

    def finish(spars: tuple[Spar, Spar], each: tuple[Segment, Array, Pipe]) -> tuple[tuple[Spar, Spar], Any]:
        (spar, analysed), (segment, angle, base) = spars, each
        plies = flange_plies(segment.radius, angle)
        trimmed, analysed = trim(wing, segment, base, plies, spar, analysed, fine)
        anchored, from_tip = _anchor(wing, segment, trimmed)
        spar = relaid(wing, segment, plies, anchored, spar)
        # The fine mode does not analyse the wing after anchoring, and its results are those of the last analysis.
        kept = select(segment.first == 0, trimmed, anchored) if fine else anchored
        return (spar, analysed if fine else spar), (kept, from_tip)

    angle = widened(narrowest, widening)
    whole = whole_spar(wing, angle)
    (start, end, first, stop), from_tip = lax.scan(
        finish, (whole, whole), (segments, angle, base_pipe(wing)), reverse=True
    )[1]
    return Sizing(Flanges(angle, start, end, first.swapaxes(0, 1), stop.swapaxes(0, 1)), widening, from_tip)


def _widening(segment: Segment, angle: Array, spar: Spar, loads: Loads) -> Array:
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


def _anchor(wing: Wing, segment: Segment, extents: Extents) -> tuple[Extents, Array]:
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
    anchored = Extents(
        start=jnp.where(moved & ~from_tip, 0, start),
        end=jnp.where(moved & from_tip, 1, end),
        first=jnp.stack([extents.first[0], jnp.where(moved, first, 0)]),
        stop=jnp.stack([extents.stop[0], jnp.where(moved, stop, 0)]),
    )
    return anchored, from_tip
