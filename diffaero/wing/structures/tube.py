"""`kind = "tube"`: a beam that is a round tube."""

import jax
import numpy as np
from jax import Array

from diffaero.physics.structures.beam_section import tube_section
from diffaero.physics.structures.beam_wing import BeamWing
from diffaero.wing.geometry import along
from diffaero.wing.parameters import Parametrization, Scalar, Vector
from diffaero.wing.schema import Tube
from diffaero.wing.structures.base import Gaps
from diffaero.wing.structures.beam import BeamModel
from diffaero.wing.structures.walls import PartNames

_STRAIN_POINTS = 16


class TubeModel(BeamModel[Tube[Scalar, Vector]]):
    """Its one part is the `tube`."""

    span_curves = ("diameter",)
    member_name = "tube"

    @property
    def part_names(self) -> PartNames:
        return {"tube": ("tube",)}

    @property
    def n_strain_points(self) -> int:
        return self.n_bays * _STRAIN_POINTS

    def check_table(self, parametrization: Parametrization) -> None:
        """The ranges of its numbers say it all."""

    def gaps(self, parametrization: Parametrization, chords: np.ndarray, thicknesses: np.ndarray) -> Gaps:
        widest = TubeModel(self.middle, parametrization.highest).table
        return {("tube", "tube"): thicknesses * along(widest.diameter, self.stations.middles)}

    def members(self) -> Array:
        return self.structure.mesh.nodes[:, None]

    def _build(self) -> BeamWing:
        diameters = along(self.table.diameter, self.stations.middles) * self._airfoil_thicknesses()
        (walls,) = self._layups(["tube"])
        sections = jax.vmap(tube_section)(diameters / 2, walls)
        return BeamWing(self.planform, self.table.axis, sections, rigid_spline=self._rigid_spline)
