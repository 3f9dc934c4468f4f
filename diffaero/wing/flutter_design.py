"""One design of a wing as a `diffaero.flutter.Wing`, which brings the lattice and the air of its file."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.errors import InputError
from diffaero.flutter import wings
from diffaero.flutter.cache import tabulated
from diffaero.numerics.trees import is_traced
from diffaero.physics.aero.lattice import Lattice, Mirror, Motion
from diffaero.physics.aero.limits import check_box_count
from diffaero.physics.aeroelastic.gaf import MACHS
from diffaero.physics.aeroelastic.stability import STRIPS, Aerodynamics, ModalStructure
from diffaero.physics.geometry.planform import Planform
from diffaero.physics.structures.structure import Structure
from diffaero.wing.aerodynamics import Precomputed, atmosphere_of, flutter_mach_knots, mean_semichord
from diffaero.wing.analyses.airframe import Airframe
from diffaero.wing.analyses.base import WingAnalysis
from diffaero.wing.analyses.stability import Stability
from diffaero.wing.geometry import Stations, section_ends
from diffaero.wing.parameters import Parametrization, Scalar
from diffaero.wing.schema import Flutter, Wing
from diffaero.wing.structures import model_of


class FlutterDesign(wings.Wing):
    """With the fuel of the flutter search on board. Its divergence comes from its flexibility, as the file's does.

    Its modes are those of the file's search, with any residual vectors after the natural modes.
    """

    wing: Wing = eqx.field(static=True)
    air_and_damping: dict[str, Scalar | None]
    """The numbers of `[flutter]` that are arguments of `analyze`."""
    structure: Structure
    shapes: Array
    """The displacements of every node in each mode."""
    precomputed: Aerodynamics | None
    """The file's own, if no variable changes it."""

    @property
    def arguments(self) -> dict[str, Any]:
        return {"aero": self._method, "boxes": self._boxes, **self.air_and_damping}

    def discretized(self, asked: wings.Discretization) -> tuple[ModalStructure, Aerodynamics]:
        chordwise, strips = asked.boxes
        check_box_count(chordwise, strips)
        sections = len(self.planform.chords) - 1
        if strips < sections:
            raise InputError(f"boxes has {strips} strips, for {sections} sections. Give {sections} at least.")
        lattice, motion, shapes, flexibility = _coupled(self, chordwise, strips, asked.mirror)
        structure = ModalStructure(2 * np.pi * self.frequencies, shapes, flexibility)

        # The file's table ends where its search does.
        machs = asked.machs
        own_machs = flutter_mach_knots(Parametrization(self.wing))
        if machs == MACHS and asked.has_own_range:
            machs = own_machs
        is_own_lattice = (asked.method, asked.boxes, asked.mirror) == (self._method, self._boxes, Mirror.SYMMETRIC)
        if self.precomputed is not None and is_own_lattice and (machs == own_machs or asked.method == STRIPS):
            return structure, self.precomputed
        return structure, tabulated(Aerodynamics(asked.method, lattice, motion, mean_semichord(lattice), machs))

    @property
    def _method(self) -> str:
        return (self.wing.flutter or Flutter()).aero

    @property
    def _boxes(self) -> tuple[int, int]:
        return self.wing.mesh.boxes, self.wing.mesh.strips


def flutter_design(wing: Wing, precomputed: Precomputed, x: Array) -> FlutterDesign:
    """The design with these variables. One that cannot be built is refused, or if it is traced has NaN frequencies."""
    planform, structure, frequencies, shapes = _natural_modes(wing, precomputed, x)
    if not is_traced(frequencies) and not np.isfinite(frequencies).all():
        raise InputError(
            "This design has no modes: its walls meet, a number is out of range, or no fuel gives its range. "
            "Choose another."
        )
    table = Parametrization(wing).at(x).flutter or Flutter[Scalar]()
    atmosphere = atmosphere_of(table)
    return FlutterDesign(
        planform=planform,
        frequencies=frequencies / (2 * np.pi),
        wing=wing,
        air_and_damping={
            "density": atmosphere.density,
            "speed_of_sound": atmosphere.speed_of_sound,
            "damping_ratio": table.damping_ratio,
            "max_speed": table.max_speed,
        },
        structure=structure,
        shapes=shapes,
        precomputed=precomputed.aerodynamics,
    )


@eqx.filter_jit
def _natural_modes(wing: Wing, precomputed: Precomputed, x: Array) -> tuple[Planform, Structure, Array, Array]:
    analysis = WingAnalysis(Parametrization(wing), precomputed, x)
    airframe = analysis[Airframe]
    stability = analysis[Stability]
    frequencies = jnp.where(airframe.is_buildable & stability.fuel_is_known, stability.frequencies, jnp.nan)
    return airframe.outline, stability.structure, frequencies, stability.vectors.shapes


@eqx.filter_jit
def _coupled(
    design: FlutterDesign, chordwise: int, strips: int, mirror: Mirror
) -> tuple[Lattice, Motion, Array, Array]:
    """A lattice, its motion, and the mode shapes and the flexibility on the coupling coordinates."""
    middle = Parametrization(design.wing).middle
    model = model_of(middle)
    sides = design.planform.at(Stations.even(section_ends(middle), strips).positions)
    lattice = Lattice.on(sides, chordwise, mirror=mirror)
    forces = model.unit_forces(design.structure, lattice)
    flexibility = forces.T @ design.structure.displacements(forces)
    return lattice, model.motion(design.structure, lattice), forces.T @ design.shapes, flexibility
