"""The cards of a wing's structure: shells or beams, and what they carry. Node n is grid n + 1."""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from diffaero.physics.structures.beam_section import BeamSection
from diffaero.physics.structures.beam_wing import BeamWing
from diffaero.physics.structures.box_wing import BoxWing
from diffaero.physics.structures.laminate import SHEAR_FACTOR, Material
from diffaero.wing.analyses.stability import WingAnalysis
from diffaero.wing.details import Bay, bays_of, wall_arrays
from diffaero.wing.exports.nastran_cards import Deck, harmless
from diffaero.wing.schema import Design
from diffaero.wing.structures.base import mass_places
from diffaero.wing.structures.materials import elastic, material_of

SUPPORT, COUPLING = 1, "KCOUPLE"
_UPPER_HALF = np.triu_indices(3)


class Beam(NamedTuple):
    """What a beam's cards need beyond its mesh."""

    sections: BeamSection
    frames: Any
    coupling: Any
    """Shape (bays, 12, 6): what the sections' coupling adds to each free node's columns of the stiffness matrix, in
    the rows of the node before it and then in its own."""


class Frame(NamedTuple):
    """A structure as plain arrays."""

    mesh: Any
    root: Any
    """The nodes that are clamped."""
    stations: Any
    """Shape (stations, nodes that carry masses), in which a shell box's upper and lower nodes alternate."""
    walls: dict[str, Any]
    beam: Beam | None
    fuel: Any
    """On board in the flutter search, kg: at each node of `stations`, and in each bay."""
    bodies: Any
    """The place of each point mass, its bay, and how far along that it is."""

    @classmethod
    def of(cls, analysis: WingAnalysis) -> "Frame":
        """Inside a `jit`."""
        airframe, structure = analysis.airframe, analysis.airframe.structure
        rows, in_bays = structure.masses.rows, jnp.zeros_like(structure.volumes)
        if airframe.has_tank:
            closure = analysis.flight.closure
            fuel = airframe.fuel_in_a_wing(closure.fuel * analysis.search.fuel)
            in_bays = jnp.where(closure.closed, fuel, jnp.nan) * airframe.fuel_shares
        stations = rows[:, rows[0] % 6 == 2] // 6
        at_nodes = (structure.with_fuel(in_bays).weight() - structure.weight())[6 * stations + 2]
        at_nodes = at_nodes * in_bays.sum() / (at_nodes.sum() - 1e-300)
        places = mass_places(analysis.design, airframe.middle)
        carried = (at_nodes, in_bays), (places, *structure.planform.locate(places))
        if isinstance(structure, BoxWing):
            return cls(
                structure.mesh, structure.numbering.rib_nodes[0], stations, wall_arrays(analysis), None, *carried
            )
        assert isinstance(structure, BeamWing)
        return cls(structure.mesh, stations[0], stations, {}, _beam_of(structure), *carried)


def _beam_of(beam: BeamWing) -> Beam:
    sections, planform = beam.sections._replace(contour=None), beam.planform
    axis = (beam.mesh.nodes - planform.leading_edges)[:, 0] / planform.chords
    # Rounding leaves a trace of coupling in a section that has none.
    scales = jnp.sqrt(jax.vmap(lambda k: jnp.outer(jnp.diag(k), jnp.diag(k)))(sections.stiffness))
    coupled = jnp.any(jnp.abs(sections.stiffness / scales - np.eye(4)[None]) > 1e-9)
    plain = BeamWing(planform, axis, sections._replace(stiffness=sections.stiffness * np.eye(4)[None])).stiffness
    added = [beam.stiffness.above - plain.above, beam.stiffness.diagonal - plain.diagonal]
    return Beam(sections, beam.frames, coupled * jnp.concatenate(added, axis=1))


def add_structure(deck: Deck, design: Design, frame: Frame) -> None:
    """Grids, elements, masses and the clamp at the root."""
    for node in frame.mesh.nodes:
        deck.new("grid", "GRID", None, *node)
    if frame.beam is None:
        _add_shells(deck, design, frame)
    else:
        _add_beams(deck, design, frame.mesh.elements, frame.beam)
    _add_fuel(deck, frame)
    _add_bodies(deck, design, frame)
    deck.comment("The root is clamped")
    deck.add("SPC1", SUPPORT, 123456, *frame.root + 1)


def _add_shells(deck: Deck, design: Design, frame: Frame) -> None:
    mesh, properties = frame.mesh, {}
    spars = ["front_spar", *["middle_spars"] * (len(design.structure.spars) - 2), "rear_spar"]
    for wall, part in enumerate(["lower_skin", "upper_skin", "ribs", *spars]):
        for index, bay in enumerate(bays_of(frame.walls, part)):
            deck.comment(f"{part}, bay {index + 1}: wall {harmless(bay.wall)}")
            material = elastic(material_of(design, design.walls[bay.wall]), design.structure.mass_factor)
            properties[wall, index] = _shell_property(deck, material, bay)
    deck.comment("Each shell's plies are turned from the x axis of its MCID, projected on it")
    for corners, wall, zone, x_axis in zip(*mesh[1:], strict=True):
        along = (x_axis / np.linalg.norm(x_axis)).round(12)
        axes = deck.axes(np.zeros(3), np.cross(along, np.cross([0, 0, 1], along)), along)
        deck.new("element", "CQUAD4", properties[wall, zone], *corners + 1, axes)


def _shell_property(deck: Deck, material: Material, bay: Bay) -> int:
    t, (a, _, d, shear, _) = bay.thickness, bay.section
    if bay.plies is None:
        # With no plies to list, three anisotropic materials give the stiffnesses exactly.
        membrane = deck.shared("material", "MAT2", *a[_UPPER_HALF] / t, material.density)
        bending = deck.shared("material", "MAT2", *d[_UPPER_HALF] * 12 / t**3)
        (xz, both), (_, yz) = shear / (SHEAR_FACTOR * t)
        transverse = deck.shared("material", "MAT2", xz, both, None, yz)
        return deck.new("property", "PSHELL", membrane, t, bending, 1.0, transverse, SHEAR_FACTOR)
    e1, e2, g12, g13, g23, poisson, density = map(float, material)
    if e1 != e2 or g12 != g23:
        own = deck.shared("material", "MAT8", e1, e2, poisson, g12, g13, g23, density)
    else:
        own = deck.shared("material", "MAT1", e1, g12, poisson, density)
        if not bay.plies[:, 1].any():
            return deck.new("property", "PSHELL", own, t, own, 1.0, own, SHEAR_FACTOR)
    plies = [(own, thickness, np.degrees(angle), None) for thickness, angle in bay.plies if thickness > 0]
    return deck.new("property", "PCOMP", *[None] * 7, *itertools.chain(*plies))


def _add_beams(deck: Deck, design: Design, elements: np.ndarray, beam: Beam) -> None:
    # Any modulus would serve. With this one, a beam of one metal has its true area and moments of area.
    first = elastic(material_of(design, next(iter(design.walls.values()))))
    modulus = float(first.e1)
    rigidity = modulus / (2 + 2 * first.nu12)
    material = deck.new("material", "MAT1", modulus, rigidity, float(first.nu12))
    deck.comment("A beam's y axis points up and its z axis aft. All its mass is given as NSM")
    for ends, (_, _, up), *section in zip(elements, beam.frames, *beam.sections[:4], strict=True):
        stiffness, mass, (aft, above), polar_inertia = section
        area, torsion, upward, forward = np.diag(stiffness) / [modulus, rigidity, modulus, modulus]
        own_inertia = polar_inertia - mass * (aft**2 + above**2)
        lines = [
            (material, area, upward, forward, 0.0, torsion, mass),
            [0.0] * 8,  # No points for stresses.
            ("NO", 1.0, area, upward, forward, 0.0, torsion, mass),
            (0.0, 0.0, None, None, own_inertia, own_inertia, None, None),  # No shear flexibility.
            (above, aft, above, aft),
        ]
        deck.new("element", "CBEAM", deck.new("property", "PBEAM", *itertools.chain(*lines)), *ends + 1, *up)
    if beam.coupling.any():
        _add_coupling(deck, beam.coupling)


def _add_coupling(deck: Deck, coupling: np.ndarray) -> None:
    deck.comment("A PBEAM cannot couple bending and twist, so this matrix adds that stiffness")
    symmetric, double_precision = 6, 2
    deck.add("DMIG", COUPLING, 0, symmetric, double_precision, 0)
    for bay, column in np.ndindex(len(coupling), 6):
        values = [f"{value:.9E}".replace("E", "D") for value in coupling[bay, :, column]]
        terms = [(bay + 1 + row // 6, row % 6 + 1, values[row], None) for row in range(0 if bay else 6, 7 + column)]
        deck.add("DMIG", COUPLING, bay + 2, column + 1, None, *itertools.chain(*terms))


def _add_fuel(deck: Deck, frame: Frame) -> None:
    at_nodes, in_bays = frame.fuel
    if in_bays.any():
        deck.comment("Fuel, as in the flutter search")
    if frame.beam is None:
        for node, mass in zip(frame.stations.flat, at_nodes.flat, strict=True):
            if mass > 1e-12 * in_bays.sum():
                _add_mass(deck, node + 1, mass)
        return
    for bay in np.flatnonzero(in_bays).tolist():
        (along, _, up), half = frame.beam.frames[bay], in_bays[bay] / 2
        axes = deck.axes(np.zeros(3), up, np.cross(along, up))
        for node in (bay, bay + 1):
            _add_mass(deck, node + 1, half, half * frame.beam.sections.fuel_inertia[bay], axes)


def _add_bodies(deck: Deck, design: Design, frame: Frame) -> None:
    for number, (body, place, bay, along) in enumerate(zip(design.masses, *frame.bodies, strict=True), 1):
        deck.comment(f"Point mass {number}, which follows its bay and adds no stiffness")
        grid = deck.new("grid", "GRID", None, *place)
        _add_mass(deck, grid, body.mass, body.pitch_inertia)
        motions = 123 if frame.beam is None else 123456
        ends = zip((1 - along, along), frame.stations[bay : bay + 2], strict=True)
        groups = [(share, motions, *nodes + 1) for share, nodes in ends if share > 1e-9]
        deck.new("element", "RBE3", None, grid, 123456, *itertools.chain(*groups))


def _add_mass(deck: Deck, grid: int, mass: float, inertia: float = 0.0, axes: int | None = None) -> None:
    """A point mass, with an inertia about the y axis of `axes`."""
    deck.new("element", "CONM2", grid, axes, float(mass), *[None] * 6, float(inertia))
