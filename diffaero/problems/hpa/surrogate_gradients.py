"""Surrogate gradients: the same values, with derivatives that see past the steps of the model.

Joints, ply ends and sized plies act only through which nodes they cover, so their true derivatives are zero, and
most of a level-2 gradient with them. What is added here is zero in value. It is not the derivative of the value, and
fails a finite-difference check by design. The public interface calls these search directions.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Chebyshev, Polynomial

from diffaero.numerics.roots import zero_with_derivative
from diffaero.numerics.xla.rounding import running_sum
from diffaero.physics.structures.pipe import Pipe
from diffaero.problems.hpa.design import MAX_TENSION, Allowance, Drawing
from diffaero.problems.hpa.loads import bend
from diffaero.problems.hpa.sizing import TARGET_STRAIN, Sizing
from diffaero.problems.hpa.spar import (
    WIDEST,
    Flanges,
    PlyShapes,
    Spar,
    base_pipe,
    build_spar,
    flange_plies,
    lay,
    ply_position,
    ply_shapes,
)
from diffaero.problems.hpa.wing import Grid, Wing, wire_diameter

# These were chosen by trials on HPA102 at level 2.
_REACH = 0.1
"""The fraction of a segment over which an overstrained node draws a ply toward itself."""
_ANCHOR_SLOPE = 10.0
_PEAK_SHARPNESS = 20.0
# The logistic function's derivative is x / (1 + x)² with x = exp(-|t|). As this polynomial in x, right to 1 %, the
# pull of all plies on all nodes is one sweep along the span.
_LOGISTIC_DERIVATIVE = Chebyshev.interpolate(lambda x: (1 + x) ** -2, 3, (0, 1)).convert(kind=Polynomial).coef
_POWERS = 1.0 + np.arange(len(_LOGISTIC_DERIVATIVE))


def movable_fittings(wing: Wing) -> Wing:
    """The wing, with its joints and wire sliding between nodes and a finite cost for the first of a wire."""
    wire = wing.wire
    grid = wing.grid
    positions = jnp.append(wing.joints[1:-1], wire.position)
    wing = wing._replace(fixed_mass=wing.fixed_mass + _sliding(grid, positions, wing.fitting_masses))
    if wire.tension is None:
        return wing
    return wing._replace(
        wire=wire._replace(
            pull_fraction=wire.pull_fraction + _sliding(grid, wire.position[None], jnp.ones(1)),
            diameter=_straight_through(wire.diameter, wire_diameter(wire.tension + 1e-4 * MAX_TENSION)),
        )
    )


def peak_strain(strain: Array) -> Array:
    """The largest strain, with a softmax derivative from all that come near it."""
    peak = jnp.max(strain)
    return _straight_through(peak, jnp.sum(lax.stop_gradient(jax.nn.softmax(_PEAK_SHARPNESS * strain / peak)) * strain))


def drawn_spar(wing: Wing, drawing: Drawing) -> Spar:
    """The spar of level 2, with ply ends that move and no plateau behind a cap."""
    exact = ply_shapes(wing, drawing)
    uncapped = jnp.degrees(running_sum(drawing.widening.T).T / lax.stop_gradient(wing.radius)[:, None])
    shapes = PlyShapes(
        length=_straight_through(exact.length, -running_sum(drawing.shortening.T).T),
        anchor=_straight_through(exact.anchor, jax.nn.sigmoid(_ANCHOR_SLOPE * (drawing.anchor[:, None] - 0.5))),
        angle=jnp.where(exact.angle < WIDEST, exact.angle, _straight_through(exact.angle, uncapped)),
    )
    flanges = lay(wing, shapes)
    spar = build_spar(wing, flanges)
    base = base_pipe(wing)
    plies = flange_plies(wing.radius[:, None], flanges.angle)
    below = _stiffness_below(base, plies)
    # The joints are the ends of the base pipe, and a ply's edge is a step from the plies below it.
    ends = jnp.stack(
        [
            jnp.hstack([joint[:, None], _moving_position(wing, fraction)])
            for joint, fraction in ((wing.joints[:-1], flanges.start), (wing.joints[1:], flanges.end))
        ]
    )

    def moved(of_base: Array, of_plies: Array) -> Array:
        values = jnp.hstack([of_base[:, None], of_plies])
        return _moving_edges(wing.grid, ends, jnp.stack([-values, values]))

    return spar._replace(
        bending=spar.bending + _reach(wing, flanges, plies.bending),
        compliance=spar.compliance + moved(1 / base.bending, 1 / (below + plies.bending) - 1 / below),
        twist_compliance=spar.twist_compliance + moved(1 / base.torsional, plies.torsional),
        mass=spar.mass + moved(base.mass * wing.step, plies.mass * wing.step),
    )


def sized_spar(wing: Wing, allowance: Allowance, sizing: Sizing) -> Spar:
    """The spar of levels 0 and 1, changing as a fully stressed one would: more load buys more plies."""
    flanges = sizing.flanges
    segment = wing.segment
    base = base_pipe(wing)
    frozen = _with_moving_joints(wing, build_spar(wing, flanges))
    loads = bend(wing, frozen)
    flight = TARGET_STRAIN * allowance.flight[segment]
    parked = TARGET_STRAIN * allowance.parked[segment]
    left_for_bending = jnp.maximum(flight - loads.compression / frozen.axial, 0.05 * flight)
    needed = frozen.radius * jnp.maximum(
        jnp.abs(loads.moment) / left_for_bending, jnp.abs(loads.parked_moment) / parked
    )
    needed = needed[_critical_cells(wing, needed, sizing.from_tip)]

    # In a widened segment the free angles grow together, so that the whole stack follows the greatest need.
    free = (flanges.angle < WIDEST) & (sizing.widening > 0)[:, None]
    stack, growth = jax.jvp(
        lambda angle: flange_plies(wing.radius[:, None], angle).bending.sum(axis=1),
        (flanges.angle,),
        (free.astype(float),),
    )
    greatest = needed[jnp.where(sizing.from_tip, wing.first_nodes[1:] - 1, wing.first_nodes[:-1])]
    widening = (greatest - base.bending - stack) / lax.stop_gradient(jnp.where(growth > 0, growth, 1))
    flanges = flanges._replace(angle=flanges.angle + free * zero_with_derivative(widening)[:, None])

    spar = _with_moving_joints(wing, build_spar(wing, flanges))
    plies = flange_plies(wing.radius[:, None], flanges.angle)
    below = _stiffness_below(base, plies)
    # At each node one ply takes up a change: the one whose addition rounds the stiffness to the need.
    passed = jnp.sum(needed[:, None] >= (below + plies.bending / 2)[segment], axis=1)
    below, marginal = jax.tree.map(lambda a: a.at[segment, passed].get(mode="clip"), (below, plies))
    fill = (needed - below) / marginal.bending + 0.5
    added = jnp.where((fill > 0) & (fill < 1), zero_with_derivative(fill), 0)
    change = jax.tree.map(lambda part: added * part, lax.stop_gradient(marginal))
    return spar._replace(
        bending=spar.bending + change.bending,
        axial=spar.axial + change.axial,
        compliance=spar.compliance - change.bending * lax.stop_gradient(spar.compliance) ** 2,
        mass=spar.mass + change.mass * lax.stop_gradient(wing.step),
    )


def _straight_through(value: Array, surrogate: Array) -> Array:
    """A straight-through estimator: the value of the first, with the derivative of the second."""
    return lax.stop_gradient(value) + zero_with_derivative(surrogate)


def _moving_position(wing: Wing, fraction: Array) -> Array:
    """As `ply_position`, with a derivative for a ply that has reached the outer joint too."""
    return _straight_through(
        ply_position(wing, fraction), wing.joints[:-1, None] + fraction * jnp.diff(wing.joints)[:, None]
    )


def _moving_edges(grid: Grid, positions: Array, jumps: Array) -> Array:
    """Zero, changing as cells' means do when edges cross them. A jump is the inner side's value less the outer's."""
    return zero_with_derivative(grid.place(grid.cell(positions), grid.cells * positions * lax.stop_gradient(jumps)))


def _sliding(grid: Grid, positions: Array, amounts: Array) -> Array:
    """Zero, changing as amounts do that are split between the nodes on either side of them."""
    cells = grid.cell(positions)
    shift = grid.cells * positions * lax.stop_gradient(amounts)
    return zero_with_derivative(grid.place(jnp.stack([cells, cells + 1]), jnp.stack([-shift, shift])))


def _with_moving_joints(wing: Wing, spar: Spar) -> Spar:
    outer = wing.first_nodes[1:-1]

    def moved(values: Array) -> Array:
        # The cells next to a joint mix the two segments' twist compliance and mass, so look past them.
        return values + _moving_edges(wing.grid, wing.joints[1:-1], values[outer - 2] - values[outer + 1])

    return spar._replace(
        compliance=moved(spar.compliance), twist_compliance=moved(spar.twist_compliance), mass=moved(spar.mass)
    )


def _stiffness_below(base: Pipe, plies: Pipe) -> Array:
    return base.bending[:, None] + running_sum(plies.bending.T).T - plies.bending


def _reach(wing: Wing, flanges: Flanges, stiffness: Array) -> Array:
    """Zero, changing at each node as its EI would if the plies that miss it had logistic ends."""
    grid = wing.grid
    joints = lax.stop_gradient(wing.joints)
    decay_rates = 1 / (_REACH * jnp.diff(joints)[:, None, None]) * _POWERS[None, None]
    ends = jnp.stack([flanges.start, flanges.end])
    positions = lax.stop_gradient(jax.vmap(ply_position, (None, 0))(wing, ends))
    rates = ends * lax.stop_gradient(jnp.stack([-stiffness, stiffness])) / _REACH

    def pull(node: Array, last: Array, *, inward: bool) -> Array:
        """On the nodes to one side of the plies, from the first that each misses to the `last` of its segment."""
        gaps = jnp.abs(grid.position(node)[None] - positions)[..., None]
        missed = node >= last[:, None] if inward else node <= last[:, None]
        at_node = (
            jnp.sum(rates[..., None] * jnp.exp(-decay_rates[None] * gaps), axis=0) * _LOGISTIC_DERIVATIVE[None, None]
        )
        sources = grid.place(jnp.where(missed, node, grid.cells), at_node)
        # Each exponential decays by a fixed factor from node to node, and stops at the joint.
        decays = jnp.exp(-decay_rates[:, 0] / grid.cells)[wing.segment].at[last].set(0)

        def carry(before: Array, cell: tuple[Array, Array]) -> tuple[Array, Array]:
            source, decay = cell
            return (before + source) * decay, before + source

        return lax.scan(carry, jnp.zeros(len(_POWERS)), (sources, decays), reverse=inward)[1].sum(axis=1)

    outboard = pull(flanges.stop[0], wing.first_nodes[1:] - 1, inward=False)
    return zero_with_derivative(outboard + pull(flanges.first[0] - 1, wing.first_nodes[:-1], inward=True))


def _critical_cells(wing: Wing, needed: Array, from_tip: Array) -> Array:
    """For each cell, the most highly loaded of those that a ply from the anchored end reaches through it."""
    cells = (lax.stop_gradient(needed), wing.segment, wing.grid.inner_nodes)

    def keep_best(best: tuple[Array, ...], cell: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        better = (cell[0] > best[0]) | (cell[1] != best[1])
        best = tuple(jnp.where(better, new, old) for new, old in zip(cell, best, strict=True))
        return best, best[2]

    start = tuple(jnp.full_like(column[0], -1) for column in cells)
    _, inboard = lax.scan(keep_best, start, cells)
    _, outboard = lax.scan(keep_best, start, cells, reverse=True)
    return jnp.where(from_tip[wing.segment], inboard, outboard)
