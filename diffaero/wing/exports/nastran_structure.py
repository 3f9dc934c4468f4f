"""The cards of a wing's structure: shells or beams, and what they carry. Node n is grid n + 1."""

import abc
import functools
import itertools
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.physics.structures.beam_section import BeamSection
from diffaero.physics.structures.beam_wing import BeamWing
from diffaero.physics.structures.laminate import SHEAR_FACTOR, Material
from diffaero.wing.analyses.airframe import Airframe
from diffaero.wing.analyses.base import WingAnalysis
from diffaero.wing.analyses.stability import Stability
from diffaero.wing.exports.nastran_cards import Deck, Field, harmless
from diffaero.wing.parameters import PlainDesign
from diffaero.wing.structures.base import StructureModel
from diffaero.wing.structures.beam import BeamModel
from diffaero.wing.structures.materials import elastic, material_of
from diffaero.wing.structures.shell import ShellModel
from diffaero.wing.structures.walls import Bay, PartWalls

SUPPORT = 1
_COUPLING = "KCOUPLE"
_UPPER_HALF = np.triu_indices(3)


class Elements(eqx.Module):
    """What the cards of one kind of structure need, as plain arrays."""

    root: Any
    """The nodes that are clamped."""
    tied_motions: ClassVar[int]
    """The degrees of freedom by which a point mass follows the nodes."""

    @property
    def requests(self) -> list[str]:
        """Its lines of case control."""
        return []

    @abc.abstractmethod
    def add_elements(self, deck: Deck, design: PlainDesign, frame: "Frame") -> None:
        """With their properties and materials."""

    @abc.abstractmethod
    def add_fuel(self, deck: Deck, frame: "Frame") -> None:
        """As lumped masses."""

    @abc.abstractmethod
    def add_spline(self, deck: Deck, frame: "Frame", stations: np.ndarray, first_box: int, last_box: int) -> None:
        """Join the panel of these boxes to the structure at these stations."""


class Frame(eqx.Module):
    """A structure and what it carries, as plain arrays."""

    mesh: Any
    elements: Elements
    stations: Any
    """Shape (stations, nodes that carry masses), in which a shell box's upper and lower nodes alternate."""
    fuel_in_bays: Any
    """On board in the flutter search, kg."""
    fuel_at_nodes: Any
    """The same at each node of `stations`."""
    bodies: tuple[Any, Any, Any]
    """The place of each point mass, its bay, and how far along that it is."""

    @classmethod
    def of(cls, wing: WingAnalysis) -> "Frame":
        """Inside a `jit`."""
        airframe = wing[Airframe]
        structure = airframe.structure
        in_bays = jnp.zeros_like(structure.volumes)
        if airframe.has_tank:
            in_bays = jnp.where(wing[Stability].fuel_is_known, wing[Stability].fuel_in_bays, jnp.nan)
        rows = structure.masses.rows
        stations = rows[:, rows[0] % 6 == 2] // 6
        weights = (structure.with_fuel(in_bays).weight() - structure.weight())[6 * stations + 2]
        places = airframe.model.mass_places
        return cls(
            mesh=structure.mesh,
            elements=_elements_of(airframe.model),
            stations=stations,
            fuel_in_bays=in_bays,
            fuel_at_nodes=weights * in_bays.sum() / (weights.sum() - 1e-300),
            bodies=(places, *structure.planform.locate(places)),
        )

    def add_to(self, deck: Deck, design: PlainDesign) -> None:
        """Grids, elements, masses and the clamp at the root."""
        for node in self.mesh.nodes:
            deck.new("grid", "GRID", None, *node)
        self.elements.add_elements(deck, design, self)
        if self.fuel_in_bays.any():
            deck.comment("Fuel, as in the flutter search")
            self.elements.add_fuel(deck, self)
        self._add_bodies(deck, design)
        deck.comment("The root is clamped")
        deck.add("SPC1", SUPPORT, 123456, *self.elements.root + 1)

    def _add_bodies(self, deck: Deck, design: PlainDesign) -> None:
        for number, (body, place, bay, along) in enumerate(zip(design.masses, *self.bodies, strict=True), 1):
            deck.comment(f"Point mass {number}, which follows its bay and adds no stiffness")
            grid = deck.new("grid", "GRID", None, *place)
            _add_mass(deck, grid, body.mass, body.pitch_inertia)
            ends = zip((1 - along, along), self.stations[bay : bay + 2], strict=True)
            groups = [(weight, self.elements.tied_motions, *nodes + 1) for weight, nodes in ends if weight > 1e-9]
            deck.new("element", "RBE3", None, grid, 123456, *itertools.chain(*groups))


class Shells(Elements):
    """CQUAD4 elements."""

    parts: list[str]
    """The part that each of `Mesh.walls` stands for."""
    walls: dict[str, PartWalls]
    tied_motions = 123

    def add_elements(self, deck: Deck, design: PlainDesign, frame: Frame) -> None:
        properties = {}
        for wall, part in enumerate(self.parts):
            for index, bay in enumerate(self.walls[part].bays()):
                deck.comment(f"{part}, bay {index + 1}: wall {harmless(bay.wall)}")
                material = elastic(material_of(design, design.walls[bay.wall]), design.structure.mass_factor)
                properties[wall, index] = _shell_property(deck, material, bay)
        deck.comment("Each shell's plies are turned from the x axis of its MCID, projected on it")
        mesh = frame.mesh
        for corners, wall, zone, x_axis in zip(mesh.elements, mesh.walls, mesh.zones, mesh.x_axes, strict=True):
            along = (x_axis / np.linalg.norm(x_axis)).round(12)
            axes = deck.axes(np.zeros(3), np.cross(along, np.cross([0, 0, 1], along)), along)
            deck.new("element", "CQUAD4", properties[wall, zone], *corners + 1, axes)

    def add_fuel(self, deck: Deck, frame: Frame) -> None:
        for node, mass in zip(frame.stations.flat, frame.fuel_at_nodes.flat, strict=True):
            if mass > 1e-12 * frame.fuel_in_bays.sum():
                _add_mass(deck, node + 1, mass)

    def add_spline(self, deck: Deck, frame: Frame, stations: np.ndarray, first_box: int, last_box: int) -> None:
        # The upper skin alone, as two grids over one point of the panel would make the spline singular.
        grids = deck.new("set", "SET1", *frame.stations[stations, 1::2].ravel() + 1)
        deck.new("spline", "SPLINE1", first_box, first_box, last_box, grids, 0.0)


class Beams(Elements):
    """CBEAM elements."""

    sections: BeamSection
    frames: Any
    rigidities: Any
    """Shape (bays, 4): EA, GJ and the two EI, about the shear centre."""
    shear_centres: Any
    """Shape (bays, 3): from the axis, m."""
    coupling: Any
    """Shape (bays, 12, 6): what the sections' coupling adds to each free node's columns of the stiffness matrix, in
    the rows of the node before it and then in its own."""
    tied_motions = 123456

    @property
    def requests(self) -> list[str]:
        return [f"K2GG = {_COUPLING}"] if self.coupling.any() else []

    def add_elements(self, deck: Deck, design: PlainDesign, frame: Frame) -> None:
        # Any modulus would serve. With this one, a beam of one metal has its true area and moments of area.
        first = elastic(material_of(design, next(iter(design.walls.values()))))
        modulus = float(first.e1)
        rigidity = modulus / (2 + 2 * float(first.nu12))
        material = deck.new("material", "MAT1", modulus, rigidity, float(first.nu12))
        deck.comment("A beam's y axis points up and its z axis aft. All its mass is given as NSM")
        deck.comment("Its ends are offset from the grids to its shear centre")
        sections = self.sections
        for bay, ends in enumerate(frame.mesh.elements):
            area, torsion, upward, forward = self.rigidities[bay] / [modulus, rigidity, modulus, modulus]
            mass = sections.mass[bay]
            own_inertia = sections.polar_inertia[bay] - mass * sections.centre[bay] @ sections.centre[bay]
            aft, above = sections.centre[bay] - sections.shear_centre[bay]
            lines = [
                (material, area, upward, forward, 0.0, torsion, mass),
                [0.0] * 8,  # No points for stresses.
                ("NO", 1.0, area, upward, forward, 0.0, torsion, mass),
                (0.0, 0.0, None, None, own_inertia, own_inertia, None, None),  # No shear flexibility.
                (above, aft, above, aft),
            ]
            section = deck.new("property", "PBEAM", *itertools.chain(*lines))
            # The blanks are the default axes for the offsets, and no pins.
            offsets = (None, None, None, *np.tile(self.shear_centres[bay], 2))
            deck.new("element", "CBEAM", section, *ends + 1, *self.frames[bay, 2], *offsets)
        if self.coupling.any():
            self._add_coupling(deck)

    def add_fuel(self, deck: Deck, frame: Frame) -> None:
        for bay in np.flatnonzero(frame.fuel_in_bays).tolist():
            along, _, up = self.frames[bay]
            half = frame.fuel_in_bays[bay] / 2
            axes = deck.axes(np.zeros(3), up, np.cross(along, up))
            aft, above = self.sections.fuel_centre[bay]
            own_inertia = half * (self.sections.fuel_inertia[bay] - aft**2 - above**2)
            for node in (bay, bay + 1):
                _add_mass(deck, node + 1, half, own_inertia, axes, offset=(aft, 0.0, above))

    def add_spline(self, deck: Deck, frame: Frame, stations: np.ndarray, first_box: int, last_box: int) -> None:
        along, _, up = self.frames[stations[0]]
        grids = deck.new("set", "SET1", *stations + 1)
        axes = deck.axes(frame.mesh.nodes[stations[0]], up, np.cross(along, up))
        stiffness = self.sections.stiffness[stations[:-1]].mean(axis=0)
        flexibility_ratio = float(stiffness[2, 2] / stiffness[1, 1])
        deck.new("spline", "SPLINE2", first_box, first_box, last_box, grids, 0.0, flexibility_ratio, axes, 0.0, 0.0)

    def _add_coupling(self, deck: Deck) -> None:
        deck.comment("These PBEAMs do not couple stretch, twist and bending, so this matrix adds that stiffness")
        symmetric = 6
        double_precision = 2
        deck.add("DMIG", _COUPLING, 0, symmetric, double_precision, 0)
        for bay, column in np.ndindex(len(self.coupling), 6):
            values = [f"{value:.9E}".replace("E", "D") for value in self.coupling[bay, :, column]]
            rows = range(0 if bay else 6, 7 + column)
            terms = [(bay + 1 + row // 6, row % 6 + 1, values[row], None) for row in rows]
            deck.add("DMIG", _COUPLING, bay + 2, column + 1, None, *itertools.chain(*terms))


@functools.singledispatch
def _elements_of(model: StructureModel) -> Elements:
    raise NotImplementedError


@_elements_of.register
def _shells_of(model: ShellModel) -> Shells:
    return Shells(root=model.structure.numbering.rib_nodes[0], parts=model.mesh_parts, walls=model.part_walls())


@_elements_of.register
def _beams_of(model: BeamModel) -> Beams:
    beam = model.structure
    sections = beam.sections._replace(contour=None, warping=None)
    axis = (beam.mesh.nodes - beam.planform.leading_edges)[:, 0] / beam.planform.chords
    stiffness = jax.vmap(_moved)(sections.stiffness, sections.shear_centre)
    rigidities = jax.vmap(jnp.diag)(stiffness)
    # Rounding leaves a trace of coupling in a section that has none.
    scales = jnp.sqrt(rigidities[:, :, None] * rigidities[:, None])
    is_coupled = jnp.any(jnp.abs(stiffness / scales - np.eye(4)[None]) > 1e-9)
    diagonal = jax.vmap(_moved)(stiffness * np.eye(4)[None], -sections.shear_centre)
    uncoupled = BeamWing(beam.planform, axis, sections._replace(stiffness=diagonal))
    added = [beam.stiffness.above - uncoupled.stiffness.above, beam.stiffness.diagonal - uncoupled.stiffness.diagonal]
    coupling = jnp.where(is_coupled, jnp.concatenate(added, axis=1), 0)
    return Beams(
        root=np.zeros(1, int),
        sections=sections,
        frames=beam.frames,
        rigidities=rigidities,
        shear_centres=beam.in_wing_axes(sections.shear_centre),
        coupling=coupling,
    )


def _moved(stiffness: Array, offset: Array) -> Array:
    """A section's stiffness, if its stretch is that of a line this far aft of the axis and above it."""
    aft, above = offset
    to_axis = jnp.eye(4).at[0, 2:].set(jnp.array([above, -aft]))
    return to_axis.T @ stiffness @ to_axis


def _shell_property(deck: Deck, material: Material, bay: Bay) -> int:
    t = bay.thickness
    a, _, d, shear, _ = bay.section
    if bay.plies is None:
        # With no plies to list, three anisotropic materials give the stiffnesses exactly.
        membrane = deck.shared("material", "MAT2", *a[_UPPER_HALF] / t, float(material.density))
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


def _add_mass(
    deck: Deck,
    grid: int,
    mass: float,
    inertia: float = 0.0,
    axes: int | None = None,
    offset: tuple[Field, ...] = (None,) * 3,
) -> None:
    """A point mass at an `offset` from its grid in `axes`, with an inertia about their y axis."""
    deck.new("element", "CONM2", grid, axes, float(mass), *offset, *[None] * 3, float(inertia))
