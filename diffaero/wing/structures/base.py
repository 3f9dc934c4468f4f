"""The structure of a design: a tube, a box beam or a box of shells, with what it carries."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.numerics.interpolation import midway
from diffaero.physics.geometry.planform import Planform
from diffaero.physics.structures.beam_section import BeamSection, box_section, tube_section
from diffaero.physics.structures.beam_wing import BeamWing
from diffaero.physics.structures.box_mesh import Walls
from diffaero.physics.structures.box_wing import BoxWing
from diffaero.physics.structures.layup import Layup
from diffaero.physics.structures.structure import Structure
from diffaero.wing.geometry import Stations, along, outline, section_ends, sweep_cosines
from diffaero.wing.schema import Box, Design, Flutter, Shell, Tube
from diffaero.wing.structures.walls import layups


def build_structure(design: Design, middle: Design) -> Structure:
    """The structure with its point masses, and without fuel. The `middle` design lays out the mesh."""
    stations = Stations.of_structure(middle)
    build = _tube if isinstance(design.structure, Tube) else _box if isinstance(design.structure, Box) else _shell
    structure = build(design, middle, outline(design.planform).at(stations.positions), stations)
    if not design.masses:
        return structure
    masses, inertias = jnp.array([[body.mass, body.pitch_inertia] for body in design.masses], float).T
    return structure.with_masses(mass_places(design, middle), masses, jnp.outer(inertias, np.eye(3)[1]))


def mass_places(design: Design, middle: Design) -> Array:
    """Where the point masses are, shape (masses, 3)."""
    bodies = [[body.span, body.chord, body.height] for body in design.masses]
    (spans, chords, heights), ends = jnp.array(bodies, float).reshape(-1, 3).T, section_ends(middle)
    sections = outline(design.planform).at(jnp.interp(spans, ends, np.arange(float(len(ends)))))
    return sections.points(chords).at[:, 2].add(heights)


def mode_count(design: Design) -> int:
    """How many modes are found: as many as the flutter search asks for, if the mesh has that many."""
    box = design.structure
    nodes = len(box.spars) * (box.ribs - 1) if isinstance(design.structure, Shell) else design.mesh.elements
    return min((design.flutter or Flutter()).modes, 6 * nodes)


def tank_volumes(design: Design, middle: Design, structure: Structure) -> Array:
    """The room for fuel in each bay, m³."""
    shares = Stations.of_structure(middle).shares
    inner, outer = (jnp.clip((end - shares[:-1]) / np.diff(shares), 0, 1) for end in design.fuel.tank)
    return structure.volumes * (outer - inner)


def _tube(design: Design, middle: Design, planform: Planform, stations: Stations) -> Structure:
    diameters = along(design.structure.diameter, stations.middles) * _thicknesses(design, planform, stations)
    (walls,) = layups(design, middle, ["tube"], stations.middles)
    sections = jax.vmap(tube_section)(diameters / 2, walls)
    return BeamWing(planform, design.structure.axis, sections, rigid_spline=design.mesh.spline == "rigid")


def _box(design: Design, middle: Design, planform: Planform, stations: Stations) -> Structure:
    box = design.structure
    depths = jnp.broadcast_to(box.depth, max(len(box.depth), 2))
    # The shear centre lies toward the deeper spar.
    axis = (box.spars[0] * depths[0] + box.spars[1] * depths[-1]) / (depths[0] + depths[-1])

    def section(chord: Array, thickness: Array, lower: Layup, upper: Layup, front: Layup, rear: Layup) -> BeamSection:
        first, last = chord * (box.spars - axis)
        aft = jnp.linspace(first + front.thickness / 2, last - rear.thickness / 2, len(depths))
        below, above = (thickness * depths - skin.thickness for skin in (lower, upper))
        return box_section(aft, -below / 2, above / 2, (lower, upper), (front, rear))

    chords = midway(planform.chords) * sweep_cosines(planform, axis)
    walls = layups(design, middle, ["lower_skin", "upper_skin", "front_spar", "rear_spar"], stations.middles)
    sections = jax.vmap(section)(chords, _thicknesses(design, planform, stations), *walls)
    return BeamWing(planform, axis, sections, box.rib_pitch, rigid_spline=design.mesh.spline == "rigid")


def _shell(design: Design, middle: Design, planform: Planform, stations: Stations) -> Structure:
    box = design.structure
    parts = ["lower_skin", "upper_skin", "ribs", "front_spar", *["middle_spars"] * (len(box.spars) - 2), "rear_spar"]
    lower, upper, ribs, *spars = layups(design, middle, parts, stations.middles)
    thicknesses = planform.chords * along(design.planform.thickness_ratio, stations.shares)
    depths = jnp.outer(thicknesses, box.depth)
    return BoxWing(planform, box.spars, depths, Walls(lower, upper, ribs, spars), mesh=design.mesh.shells)


def _thicknesses(design: Design, planform: Planform, stations: Stations) -> Array:
    """Of the aerofoil at the middle of each bay, m."""
    return midway(planform.chords) * along(design.planform.thickness_ratio, stations.middles)
