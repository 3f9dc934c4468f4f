"""From a design to every named output: drag, power, deflections, twist, constraints and spanwise distributions."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.numerics.interpolation import lookup, midpoints
from diffaero.physics.structures import beam
from diffaero.problems.hpa import surrogate_gradients
from diffaero.problems.hpa.catalogue import GOALS
from diffaero.problems.hpa.design import Design, Drawing
from diffaero.problems.hpa.drag_table import ANGLES, REYNOLDS
from diffaero.problems.hpa.loads import ALLOWED_STRAIN, Loads, bend, height, weigh
from diffaero.problems.hpa.sizing import narrowest_angles, size, widened
from diffaero.problems.hpa.spar import Flanges, Spar, build_spar, lay, ply_position, ply_shapes, whole_spar
from diffaero.problems.hpa.wing import Sections, Wing, build_wing

_DENSITY = 0.1174 * 9.8
_VISCOSITY = 1.615e-5
_DRIVE_EFFICIENCY = 0.85 * 0.95
_MAX_POWER = 400.0
_MIN_SPEED = 7.3
_MAX_TIP_ANGLE = np.radians(8)

UNITS = {
    **{goal.name: goal.unit for goal, _ in GOALS.values()},
    "g_strain": "",
    "g_clearance": "m",
    "g_tip_rise": "m",
    "g_power": "W",
    "g_speed": "",
    "flying_mass": "kg",
    "area": "m²",
    "mean_chord": "m",
    "lift_coefficient": "",
    "profile_drag_area": "m²",
    "tip_height": "m",
    "parked_tip_height": "m",
    "peak_strain": "",
    "dihedral": "deg",
    "wire_position": "m",
    "wire_diameter": "m",
    "joints": "m",
    "pipe_diameter": "m",
    "ply_start": "m",
    "ply_end": "m",
    "ply_angle": "deg",
    "section_position": "m",
    "section_reynolds": "",
    "section_drag": "",
    "node_position": "m",
    "node_chord": "m",
    "node_incidence": "deg",
    "node_airfoil": "",
    "node_cl": "",
    "node_lift": "N",
    "node_mass": "kg",
    "node_bending_stiffness": "N m²",
    "node_axial_stiffness": "N",
    "node_compression": "N",
    "node_moment": "N m",
    "node_parked_moment": "N m",
    "node_strain": "",
    "node_parked_strain": "",
    "node_height": "m",
    "node_parked_height": "m",
    "node_twist": "deg",
}
"""Every output in order, with its unit."""


@partial(jax.jit, static_argnames=("plies", "fine", "for_search"))
def analyze(design: Design, drag_table: Array, plies: int, fine: bool, for_search: bool) -> dict[str, Array]:
    """The outputs of one design. If `for_search`, their derivatives are the surrogate gradients."""
    wing = build_wing(design, fine)
    if for_search:
        wing = surrogate_gradients.movable_fittings(wing)
    if isinstance(design.flanges, Drawing):
        flanges = lay(wing, ply_shapes(wing, design.flanges))
        spar = surrogate_gradients.drawn_spar(wing, design.flanges) if for_search else build_spar(wing, flanges)
        twisted = spar
    else:
        sizing = size(wing, design.flanges, plies, fine)
        start = narrowest_angles(wing, plies)
        # Sizing fixes how much the angles grow, and they still follow the radius.
        flanges = sizing.flanges._replace(angle=widened(start, sizing.widening))
        sizing = sizing._replace(flanges=flanges)
        spar = surrogate_gradients.sized_spar(wing, design.flanges, sizing) if for_search else build_spar(wing, flanges)
        # The benchmark twists the wing with the lift that it had before sizing.
        twisted = whole_spar(wing, start)

    loads = bend(wing, spar)
    flight_strain, parked_strain = loads.strains(spar)
    strain = jnp.maximum(jnp.abs(flight_strain), jnp.abs(parked_strain))
    peak = surrogate_gradients.peak_strain(strain) if for_search else jnp.max(strain)
    given = {
        "root_incidence": design.incidence,
        "wire_tension": jnp.zeros(()) if design.tension is None else design.tension,
        "payload": design.payload,
        "dihedral": design.dihedral,
    }
    return (
        _flight(wing, spar, drag_table, wing.nodes if fine else wing.stations)
        | _structure(wing, spar, loads, peak, weigh(wing, twisted).lift)
        | given
        | _along_span(wing, flanges, spar, loads)
    )


def _flight(wing: Wing, spar: Spar, drag_table: Array, sections: Sections) -> dict[str, Array]:
    """Speed, drag and power, with the profile drag summed over `sections`."""
    weight = weigh(wing, spar)
    span = 2 * wing.half_span
    chord = sections.chord
    widths = jnp.diff(sections.position)
    speed = jnp.sqrt(2 * weight.dynamic_pressure / _DENSITY)
    reynolds = chord * speed / _VISCOSITY
    # The benchmark reads the table at the geometric angle, and gives each strip its outer chord.
    section_drag = lookup(
        drag_table, sections.airfoil, _table_index(REYNOLDS, reynolds), _table_index(ANGLES, sections.incidence)
    )
    profile = span * jnp.sum(midpoints(section_drag) * chord[1:] * widths)
    mean_chord = span / wing.area * jnp.sum(midpoints(chord**2) * widths)
    tail_area = wing.area * (0.415 * mean_chord / 5.3 + 0.0137 * span / 6.1)
    parasitic = 1.1 * (0.09 + profile + 0.009 * tail_area + wing.wire.length * wing.wire.diameter)
    drag = weight.dynamic_pressure * (parasitic + wing.loading.induced_drag_area)
    power = drag * speed / _DRIVE_EFFICIENCY
    return {
        "power": power,
        "drag": drag,
        "speed": speed,
        "empty_mass": weight.empty_mass,
        "flying_mass": weight.flying_mass,
        "span": span,
        "area": wing.area,
        "mean_chord": mean_chord,
        "lift_coefficient": wing.loading.lift_area / wing.area,
        "span_efficiency": wing.loading.span_efficiency,
        "profile_drag_area": profile,
        "g_power": power - _MAX_POWER,
        "g_speed": 1 - (speed / _MIN_SPEED) ** 3,
        "section_position": sections.position * wing.half_span,
        "section_reynolds": reynolds,
        "section_drag": section_drag,
    }


def _structure(wing: Wing, spar: Spar, loads: Loads, peak_strain: Array, twisting_lift: Array) -> dict[str, Array]:
    """Deflections, twist and strain."""
    tip = height(wing, spar, loads.moment, wing.grid.cells)
    parked_tip = height(wing, spar, loads.parked_moment, wing.grid.cells)
    # The lift acts a hundredth of the chord from the spar.
    twist = jnp.degrees(beam.twist(0.01 * twisting_lift * wing.cell_chord, spar.twist_compliance, wing.step))
    return {
        "deflection": jnp.maximum(jnp.abs(tip), jnp.abs(parked_tip)),
        "tip_height": tip,
        "parked_tip_height": parked_tip,
        "twist": jnp.max(jnp.abs(twist)),
        "peak_strain": peak_strain,
        "g_strain": peak_strain / ALLOWED_STRAIN - 1,
        "g_clearance": -parked_tip,
        "g_tip_rise": tip - wing.half_span * np.sin(_MAX_TIP_ANGLE),
        "node_twist": jnp.concatenate([jnp.zeros(1), twist]),
    }


def _along_span(wing: Wing, flanges: Flanges, spar: Spar, loads: Loads) -> dict[str, Array]:
    """Positions are in m from the root. A node's lift and mass are those of the cell outboard of it."""
    weight = weigh(wing, spar)
    strain, parked_strain = loads.strains(spar)
    half_span = wing.half_span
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


def _table_index(axis: np.ndarray, value: Array) -> Array:
    return (value - axis[0]) / (axis[1] - axis[0])
