"""`kind = "shell"`: a box of shell elements, with two or more spars and a rib at each station."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.errors import InputError
from diffaero.io.toml import within
from diffaero.physics.aero.lattice import Lattice, Motion
from diffaero.physics.structures.box_mesh import BoxMesh, Walls, check_mesh
from diffaero.physics.structures.box_wing import BoxWing
from diffaero.wing.geometry import along
from diffaero.wing.parameters import Parametrization, Scalar, Vector
from diffaero.wing.schema import Shell
from diffaero.wing.structures.base import Gaps, StructureModel
from diffaero.wing.structures.box import MAX_SPARS, box_gaps, box_part_names, check_spars
from diffaero.wing.structures.walls import PartNames


class ShellModel(StructureModel[Shell[Scalar, Vector], BoxWing]):
    """Its sizes are between the middles of its walls. Its coupling coordinates are the heaves of its junctions."""

    has_ribs = True
    coupling_keys = ("spars",)

    @property
    def part_names(self) -> PartNames:
        return box_part_names(self._n_spars) | {"ribs": ("ribs",)}

    @property
    def mesh_parts(self) -> list[str]:
        """The part that each of `Mesh.walls` stands for."""
        middle_spars = ["middle_spars"] * (self._n_spars - 2)
        return ["lower_skin", "upper_skin", "ribs", "front_spar", *middle_spars, "rear_spar"]

    @property
    def n_bays(self) -> int:
        return self.table.ribs - 1

    @property
    def n_mass_nodes(self) -> int:
        # A spar meets a rib at two junctions, each with three translations.
        return self._n_spars * self.n_bays

    @property
    def n_strain_points(self) -> int:
        return BoxMesh(self._n_spars, self.n_bays, *self.middle.mesh.shells).n_elements

    def check_mesh(self) -> None:
        sections = len(self.middle.planform.sections)
        if self.n_bays < sections:
            ribs = self.table.ribs
            raise InputError(f"structure.ribs is {ribs}, for {sections} sections. Give {sections + 1} at least.")

    def check_table(self, parametrization: Parametrization) -> None:
        check_spars(parametrization, most=MAX_SPARS)
        depths = len(self.table.depth)
        if depths not in (1, self._n_spars):
            raise InputError(
                f"structure.depth has {depths} entries. Give one, or one for each of {self._n_spars} spars."
            )
        with within("mesh.shells"):
            check_mesh(self.middle.mesh.shells, self._n_spars, self.table.ribs)

    def gaps(self, parametrization: Parametrization, chords: np.ndarray, thicknesses: np.ndarray) -> Gaps:
        # Only half of each wall lies inside the box.
        return {parts: 2 * gap for parts, gap in box_gaps(parametrization, chords, thicknesses).items()}

    @staticmethod
    def motion(structure: BoxWing, lattice: Lattice) -> Motion:
        return structure.motion(lattice)

    @staticmethod
    def unit_forces(structure: BoxWing, lattice: Lattice) -> Array:
        count = len(structure.surface(jnp.zeros((structure.size, 1))))
        return structure.surface_forces(jnp.eye(count))

    def largest_deflection(self, displacements: Array) -> Array:
        """Of any spar."""
        return jnp.abs(displacements[6 * self.structure.grid + 2].mean(axis=2)).max(axis=(0, 1))

    def members(self) -> Array:
        return self.structure.mesh.nodes[self.structure.grid].mean(axis=2)

    def chord_displacements(self, shape: Array, points: Array) -> Array:
        outer_spars = self.structure.grid[:, [0, -1]]
        front, rear = jnp.split(shape.reshape(-1, 6)[outer_spars, :3].mean(axis=2), 2, axis=1)
        start, end = jnp.split(self.structure.mesh.nodes[outer_spars[..., 0], :1], 2, axis=1)
        return front + (rear - front) * (points[..., :1] - start) / (end - start)

    @property
    def _n_spars(self) -> int:
        return len(self.table.spars)

    def _build(self) -> BoxWing:
        lower, upper, ribs, *spars = self._layups(self.mesh_parts)
        thicknesses = self.planform.chords * along(self.design.planform.thickness_ratio, self.stations.fractions)
        depths = jnp.outer(thicknesses, jnp.asarray(self.table.depth))
        walls = Walls(lower, upper, ribs, spars)
        return BoxWing(self.planform, self.table.spars, depths, walls, mesh=self.design.mesh.shells)
