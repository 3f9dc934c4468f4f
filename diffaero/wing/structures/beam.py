"""What the kinds that are beams share: one line of finite elements, which carries rigid strips of the lattice."""

import jax.numpy as jnp
from jax import Array
from typing_extensions import TypeVar

from diffaero.errors import InputError
from diffaero.physics.aero.lattice import Lattice, Motion
from diffaero.physics.structures.beam_wing import BeamWing
from diffaero.wing.structures.base import StructureModel

_Table = TypeVar("_Table")


class BeamModel(StructureModel[_Table, BeamWing]):
    """Its coupling coordinates are each strip's heave at the quarter chord of its first box, then each one's pitch."""

    @property
    def n_bays(self) -> int:
        return self.middle.mesh.elements

    @property
    def n_mass_nodes(self) -> int:
        return self.n_bays

    def check_mesh(self) -> None:
        sections = len(self.middle.planform.sections)
        if self.n_bays < sections:
            raise InputError(f"mesh.elements is {self.n_bays}, for {sections} sections. Give {sections} at least.")

    @staticmethod
    def motion(structure: BeamWing, lattice: Lattice) -> Motion:
        strips, chordwise = lattice.shape
        heave, pitch = jnp.split(jnp.eye(2 * strips), 2)
        return Motion.of_strips(lattice, lattice.points(0.25)[::chordwise, 0], heave, pitch)

    @staticmethod
    def unit_forces(structure: BeamWing, lattice: Lattice) -> Array:
        chordwise = lattice.shape[1]
        motion = structure.motion(lattice)
        heave = motion.at_load[::chordwise]
        pitch = -motion.slopes[::chordwise]
        return structure.surface_forces(jnp.concatenate([heave, pitch]).T)

    def largest_deflection(self, displacements: Array) -> Array:
        """Of the axis."""
        return jnp.abs(self.structure.deflection(displacements)).max(axis=0)

    def chord_displacements(self, shape: Array, points: Array) -> Array:
        translations, rotations = jnp.split(shape.reshape(-1, 1, 6), 2, axis=2)
        return translations + jnp.cross(rotations, points - self.structure.mesh.nodes[:, None])

    @property
    def _rigid_spline(self) -> bool:
        return self.design.mesh.spline == "rigid"
