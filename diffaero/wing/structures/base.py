"""What every kind of structure answers for: its parts, its mesh, its checks, its finite elements and its coupling."""

import abc
from functools import cached_property
from typing import Any, ClassVar, Generic

import jax.numpy as jnp
import numpy as np
from jax import Array
from typing_extensions import TypeVar

from diffaero.numerics.interpolation import midpoints
from diffaero.physics.aero.lattice import Lattice, Motion
from diffaero.physics.geometry.planform import Planform
from diffaero.physics.structures.layup import Layup
from diffaero.physics.structures.structure import Structure
from diffaero.wing.geometry import Stations, along, outline, section_ends
from diffaero.wing.parameters import Design, Parametrization, PlainDesign
from diffaero.wing.schema import Flutter
from diffaero.wing.structures.walls import PartNames, PartWalls, WallLayout

_Table = TypeVar("_Table", default=Any)
_Structure = TypeVar("_Structure", bound=Structure, default=Any)

_DEFAULT_FREQUENCIES = 8

Gaps = dict[tuple[str, str], np.ndarray]
"""For each two parts that face each other, the most that their walls may be thick together in each bay."""


class StructureModel(abc.ABC, Generic[_Table, _Structure]):
    """The structure of one `design`. Counts come from the `middle` design, and asking for them compiles nothing.

    The air and the structure meet in a few *coupling coordinates*, which each kind chooses.
    """

    span_curves: ClassVar[tuple[str, ...]] = ()
    """The keys of its table that are curves along the span."""
    coupling_keys: ClassVar[tuple[str, ...]] = ()
    """The keys of its table on which `motion` depends."""
    member_name: ClassVar[str] = "spars"
    """What `members` are called in a figure."""
    has_ribs: ClassVar[bool] = False
    """Whether there is a rib at each station."""

    def __init__(self, middle: PlainDesign, design: Design) -> None:
        self.middle = middle
        self.design = design
        self.table: _Table = design.structure  # type: ignore[assignment]

    # The mesh.

    @property
    @abc.abstractmethod
    def part_names(self) -> PartNames:
        """The names by which a wall can claim parts."""

    @property
    @abc.abstractmethod
    def n_bays(self) -> int:
        """How many intervals the stations make."""

    @property
    @abc.abstractmethod
    def n_mass_nodes(self) -> int:
        """How many free nodes carry mass, with six degrees of freedom each."""

    @property
    @abc.abstractmethod
    def n_strain_points(self) -> int:
        """At about how many points the strength is checked."""

    @cached_property
    def stations(self) -> Stations:
        """A shell box's ribs, or a beam's nodes."""
        return Stations.even(section_ends(self.middle), self.n_bays)

    @cached_property
    def walls(self) -> WallLayout:
        """Which wall covers each part, and where."""
        return WallLayout(self.middle, self.part_names)

    @property
    def n_modes(self) -> int:
        """How many natural frequencies are given."""
        return self.at_most_modes((self.middle.flutter or Flutter()).modes or _DEFAULT_FREQUENCIES)

    def at_most_modes(self, count: int) -> int:
        """That many modes, or as many as the mesh has."""
        return min(count, 6 * self.n_mass_nodes)

    # The checks, which are asked of the middle design.

    @abc.abstractmethod
    def check_mesh(self) -> None:
        """Refuse a mesh with too few bays for the planform's sections."""

    @abc.abstractmethod
    def check_table(self, parametrization: Parametrization) -> None:
        """Refuse keys of `[structure]` that do not fit together."""

    @abc.abstractmethod
    def gaps(self, parametrization: Parametrization, chords: np.ndarray, thicknesses: np.ndarray) -> Gaps:
        """The widest that the bounds allow, from the airfoil's chord and thickness in each bay, and in their unit."""

    # The finite elements.

    @cached_property
    def planform(self) -> Planform:
        """With a section at each station."""
        return outline(self.design.planform).at(self.stations.positions)

    @cached_property
    def structure(self) -> _Structure:
        """With its point masses, and without fuel."""
        structure = self._build()
        if not self.design.masses:
            return structure
        masses, inertias = jnp.array([[body.mass, body.pitch_inertia] for body in self.design.masses], float).T
        return structure.with_masses(self.mass_places, masses, jnp.outer(inertias, np.eye(3)[1]))

    @property
    def mass_places(self) -> Array:
        """Where the point masses are, shape (masses, 3)."""
        bodies = [[body.span, body.chord, body.height] for body in self.design.masses]
        spans, chords, heights = jnp.array(bodies, float).reshape(-1, 3).T
        ends = section_ends(self.middle)
        sections = outline(self.design.planform).at(jnp.interp(spans, ends, np.arange(float(len(ends)))))
        return sections.points(chords).at[:, 2].add(heights)

    @staticmethod
    @abc.abstractmethod
    def motion(structure: _Structure, lattice: Lattice) -> Motion:
        """How the coupling coordinates move a lattice."""

    @staticmethod
    @abc.abstractmethod
    def unit_forces(structure: _Structure, lattice: Lattice) -> Array:
        """The structure's load for a unit force on each coupling coordinate. The transpose gives their motion."""

    @abc.abstractmethod
    def largest_deflection(self, displacements: Array) -> Array:
        """Along z, in m, for each column."""

    def buckling(self, displacements: Array) -> Array:
        """`Structure.buckling`, with the table's stringers."""
        pitch = getattr(self.table, "stringer_pitch", None)
        return self.structure.buckling(displacements, np.inf if pitch is None else pitch)

    def part_walls(self) -> dict[str, PartWalls]:
        """The walls of each part, for figures and exports."""
        return self.walls.arrays(self.design, self.stations.middles)

    @abc.abstractmethod
    def members(self) -> Array:
        """The lines of the spars or of the tube, for a figure: shape (stations, members, 3)."""

    @abc.abstractmethod
    def chord_displacements(self, shape: Array, points: Array) -> Array:
        """Of `points` on rigid chords, shape (stations, points on each, 3), for one column of displacements."""

    @abc.abstractmethod
    def _build(self) -> _Structure:
        """The bare structure."""

    def _layups(self, parts: list[str]) -> list[Layup]:
        """For each part, its layup in each bay."""
        return self.walls.layups(self.design, parts, self.stations.middles)

    def _airfoil_thicknesses(self) -> Array:
        """At the middle of each bay, m."""
        return midpoints(self.planform.chords) * along(self.design.planform.thickness_ratio, self.stations.middles)
