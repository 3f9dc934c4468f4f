"""From a design to every named output."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.physics.structures import beam
from diffaero.problems.hpa import directions, performance
from diffaero.problems.hpa.catalogue import GOALS
from diffaero.problems.hpa.design import Design, Drawing
from diffaero.problems.hpa.loads import Loads, bend, weigh
from diffaero.problems.hpa.sizing import narrowest_angles, size, widened
from diffaero.problems.hpa.spar import Flanges, Spar, build_spar, lay, ply_position, ply_shapes, whole_spar
from diffaero.problems.hpa.wing import Wing, build_wing

UNITS = {
    **{goal.name: goal.unit for goal, _ in GOALS.values()},
    **{"g_strain": "", "g_clearance": "m", "g_tip_rise": "m", "g_power": "W", "g_speed": ""},
    **{"flying_mass": "kg", "area": "m²", "mean_chord": "m", "lift_coefficient": "", "profile_drag_area": "m²"},
    **{"tip_height": "m", "parked_tip_height": "m", "peak_strain": "", "dihedral": "deg"},
    **{"wire_position": "m", "wire_diameter": "m", "joints": "m", "pipe_diameter": "m"},
    **{"ply_start": "m", "ply_end": "m", "ply_angle": "deg"},
    **{"section_position": "m", "section_reynolds": "", "section_drag": ""},
    **{"node_position": "m", "node_chord": "m", "node_incidence": "deg", "node_airfoil": "", "node_cl": ""},
    **{"node_lift": "N", "node_mass": "kg", "node_bending_stiffness": "N m²", "node_axial_stiffness": "N"},
    **{"node_compression": "N", "node_moment": "N m", "node_parked_moment": "N m"},
    **{"node_strain": "", "node_parked_strain": "", "node_height": "m", "node_parked_height": "m", "node_twist": "deg"},
}
"""Every output in order, with its unit."""


@partial(jax.jit, static_argnames=("plies", "fine", "searching"))
def analyze(design: Design, drag_table: Array, plies: int, fine: bool, searching: bool) -> dict[str, Array]:
    """The outputs of one design. While `searching`, their derivatives are the search directions."""
    wing = build_wing(design, fine)
    if searching:
        wing = directions.movable_fittings(wing)
    if isinstance(design.flanges, Drawing):
        flanges = lay(wing, ply_shapes(wing, design.flanges))
        spar = twisted = directions.drawn_spar(wing, design.flanges) if searching else build_spar(wing, flanges)
    else:
        sizing, start = size(wing, design.flanges, plies, fine), narrowest_angles(wing, plies)
        # Sizing fixes how much the angles grow, and they still follow the radius.
        flanges = sizing.flanges._replace(angle=widened(start, sizing.widening))
        sizing = sizing._replace(flanges=flanges)
        spar = directions.sized_spar(wing, design.flanges, sizing) if searching else build_spar(wing, flanges)
        # The benchmark twists the wing with the lift that it had before sizing.
        twisted = whole_spar(wing, start)

    loads = bend(wing, spar)
    strain = jnp.maximum(*map(jnp.abs, loads.strains(spar)))
    peak = directions.shared_peak(strain) if searching else jnp.max(strain)
    given = {
        "root_incidence": design.incidence,
        "wire_tension": jnp.zeros(()) if design.tension is None else design.tension,
        "payload": design.payload,
        "dihedral": design.dihedral,
    }
    return (
        performance.flight(wing, spar, drag_table, wing.nodes if fine else wing.stations)
        | performance.structure(wing, spar, loads, peak, weigh(wing, twisted).lift)
        | given
        | _along_span(wing, flanges, spar, loads)
    )


def _along_span(wing: Wing, flanges: Flanges, spar: Spar, loads: Loads) -> dict[str, Array]:
    """Positions are in m from the root. A node's lift and mass are those of the cell outboard of it."""
    weight, (strain, parked_strain), half_span = weigh(wing, spar), loads.strains(spar), wing.half_span
    position = wing.nodes.position * half_span

    def heights(moment: Array) -> Array:
        return position * jnp.sin(wing.dihedral) + beam.bent_shape(moment * spar.compliance, wing.step)

    zero_at_tip = {
        "node_lift": weight.lift,
        "node_mass": weight.cell_mass,
        "node_compression": loads.compression,
        "node_moment": loads.moment,
        "node_parked_moment": loads.parked_moment,
        "node_strain": strain,
        "node_parked_strain": parked_strain,
    }
    return {name: jnp.append(values, 0) for name, values in zero_at_tip.items()} | {
        "wire_position": wing.wire.position * half_span,
        "wire_diameter": wing.wire.diameter,
        "joints": wing.joints * half_span,
        "pipe_diameter": 2 * wing.radius,
        "ply_start": ply_position(wing, flanges.start) * half_span,
        "ply_end": ply_position(wing, flanges.end) * half_span,
        "ply_angle": flanges.angle,
        "node_position": position,
        "node_chord": wing.nodes.chord,
        "node_incidence": wing.nodes.incidence,
        "node_airfoil": wing.nodes.airfoil,
        "node_cl": wing.node_cl,
        "node_bending_stiffness": jnp.append(spar.bending, spar.bending[-1]),
        "node_axial_stiffness": jnp.append(spar.axial, spar.axial[-1]),
        "node_height": heights(loads.moment),
        "node_parked_height": heights(loads.parked_moment),
    }
