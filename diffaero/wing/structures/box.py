"""`kind = "box"`: a beam that is a thin-walled box between two spars. A box of shells shares its parts and checks."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.errors import InputError
from diffaero.numerics.interpolation import midpoints
from diffaero.physics.structures.beam_section import BeamSection, box_section
from diffaero.physics.structures.beam_wing import BeamWing
from diffaero.physics.structures.layup import Layup
from diffaero.wing.geometry import sweep_cosines
from diffaero.wing.parameters import Parametrization, Scalar, Vector
from diffaero.wing.schema import Box
from diffaero.wing.structures.base import Gaps
from diffaero.wing.structures.beam import BeamModel
from diffaero.wing.structures.walls import PartNames

MAX_SPARS = 9


class BoxModel(BeamModel[Box[Scalar, Vector]]):
    """Its sizes are over the outsides of its walls. Its axis is midway between the spars, wherever its shear centre."""

    @property
    def part_names(self) -> PartNames:
        return box_part_names(n_spars=2)

    @property
    def n_strain_points(self) -> int:
        return self.n_bays * 6 * self._n_depths

    def check_table(self, parametrization: Parametrization) -> None:
        check_spars(parametrization, most=2)

    def gaps(self, parametrization: Parametrization, chords: np.ndarray, thicknesses: np.ndarray) -> Gaps:
        return box_gaps(parametrization, chords, thicknesses)

    def members(self) -> Array:
        return jax.vmap(self.planform.points, out_axes=1)(self.table.spars)

    @property
    def _n_depths(self) -> int:
        return max(len(self.table.depth), 2)

    def _build(self) -> BeamWing:
        spars = self.table.spars
        depths = jnp.broadcast_to(self.table.depth, self._n_depths)
        axis = spars.mean()

        def section(chord: Array, airfoil: Array, lower: Layup, upper: Layup, front: Layup, rear: Layup) -> BeamSection:
            first, last = chord * (spars - axis)
            aft = jnp.linspace(first + front.thickness / 2, last - rear.thickness / 2, len(depths))
            below = airfoil * depths - lower.thickness
            above = airfoil * depths - upper.thickness
            return box_section(aft, -below / 2, above / 2, (lower, upper), (front, rear))

        chords = midpoints(self.planform.chords) * sweep_cosines(self.planform, axis)
        walls = self._layups(["lower_skin", "upper_skin", "front_spar", "rear_spar"])
        sections = jax.vmap(section)(chords, self._airfoil_thicknesses(), *walls)
        return BeamWing(self.planform, axis, sections, self.table.rib_pitch, rigid_spline=self._rigid_spline)


def box_part_names(n_spars: int) -> PartNames:
    """Of the skins and spars. All those between the outer two are one part."""
    skins = ("lower_skin", "upper_skin")
    spars = ("front_spar", "middle_spars", "rear_spar") if n_spars > 2 else ("front_spar", "rear_spar")
    return {"skins": skins, "spars": spars} | {part: (part,) for part in (*skins, *spars)}


def check_spars(parametrization: Parametrization, most: int) -> None:
    """Refuse too few spars or too many, and bounds that let them cross."""
    lowest, highest = _extremes(parametrization)
    count = len(lowest.spars)
    if not 2 <= count <= most:
        raise InputError(f'structure.spars has {count} entries. Give 2, or up to {MAX_SPARS} with kind = "shell".')
    if np.any(highest.spars[:-1] >= lowest.spars[1:]):
        raise InputError("structure.spars are out of order, or can be. Keep each one aft of the one before.")


def box_gaps(parametrization: Parametrization, chords: np.ndarray, thicknesses: np.ndarray) -> Gaps:
    """The depth and the width of the largest box."""
    lowest, highest = _extremes(parametrization)
    return {
        ("lower_skin", "upper_skin"): thicknesses * highest.depth.min(),
        ("front_spar", "rear_spar"): chords * (highest.spars[-1] - lowest.spars[0]),
    }


def _extremes(parametrization: Parametrization) -> tuple[Any, Any]:
    """The `Box` or `Shell` table at its lowest and at its highest."""
    return parametrization.lowest.structure, parametrization.highest.structure
