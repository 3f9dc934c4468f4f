"""Static aeroelasticity: the flight cases side by side, each solved for any angle of attack and any fuel load."""

from collections.abc import Callable
from functools import cached_property
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffaero.errors import InputError
from diffaero.io.toml import within
from diffaero.physics.aero.strips import compressibility_warnings
from diffaero.physics.aeroelastic.stability import STRIPS
from diffaero.physics.aeroelastic.static import UnitLoads, unit_loads
from diffaero.wing.aerodynamics import Matrices, atmosphere_of, lowest_speed_of_sound, mach_of, matrices_of
from diffaero.wing.analyses.airframe import Airframe
from diffaero.wing.analyses.base import Analysis, Analyzed, Output, WingAnalysis
from diffaero.wing.geometry import built_in_incidences
from diffaero.wing.parameters import Parametrization, PlainDesign, Scalar
from diffaero.wing.schema import Case, given_keys, require_one
from diffaero.wing.validity.flight import coarse_lattice, divergence

_HIGHEST_MACH = 0.95


class Statics(Analysis):
    """Of `[cases]` and `[aero]`. Every array has an entry for each case."""

    case_outputs: ClassVar[dict[str, Output["Statics"]]] = {
        "lift_effectiveness": Output("", lambda statics: statics.loads.lift_effectiveness, worst=jnp.min),
        "divergence_ratio": Output("", lambda statics: statics.loads.divergence_ratio),
    }

    def __init__(self, wing: WingAnalysis) -> None:
        super().__init__(wing)
        self.cases = list(self.design.cases.values())
        self.is_rigid = np.array([case.rigid for case in self.cases])
        self.machs = self.each(mach_of)
        self.speeds = self.machs * self.each(lambda case: atmosphere_of(case).speed_of_sound)
        self.densities = self.each(lambda case: atmosphere_of(case).density)
        self.dynamic_pressures = self.densities * self.speeds**2 / 2
        self.weight_factors = self.each(lambda case: case.load_factor if case.inertia_relief else 0.0)
        """On the wing's own weight."""

    @classmethod
    def check(cls, parametrization: Parametrization) -> None:
        for name in parametrization.middle.cases:
            with within(f"cases.{name}"):
                _check_case(parametrization, name)
        aero = parametrization.middle.aero
        if aero.method == STRIPS and aero.induced_drag == "near-field":
            raise InputError('aero: Strips have no near field. Remove induced_drag, or give method = "vortex-lattice".')

    @classmethod
    def note(cls, middle: PlainDesign) -> str:
        if middle.cases and middle.aero.method == STRIPS:
            return "The flight cases use strip theory: no tip loss or compressibility, and the least induced drag."
        return ""

    @classmethod
    def warnings(cls, result: Analyzed) -> list[str]:
        design = result.design
        if not (design.cases and result.is_buildable):
            return []
        found = [*divergence(design, result.outputs), *coarse_lattice(design)]
        if design.aero.method == STRIPS:
            machs = {name: float(mach_of(case)) for name, case in design.cases.items()}
            fastest = max(machs, key=machs.__getitem__)
            remedy = 'Give aero.method = "vortex-lattice".'
            found += compressibility_warnings(f"cases.{fastest}", machs[fastest], remedy)
        return found

    def each(self, value_of: Callable[[Case[Scalar]], ArrayLike]) -> Array:
        """A number from the table of each case."""
        return jnp.array([value_of(case) for case in self.cases], float)

    @cached_property
    def matrices(self) -> Matrices:
        """The aerodynamic ones."""
        return self.wing.precomputed.matrices or matrices_of(self.design, self.wing[Airframe].surface.lattice)

    @cached_property
    def loads(self) -> UnitLoads:
        """The coupled solution."""
        airframe = self.wing[Airframe]
        lattice, motion = airframe.surface
        incidences = built_in_incidences(self.design.planform, airframe.strips, lattice)
        flexibility = airframe.flexibility
        by_weight = airframe.weight_displacements

        def couple(influence: Array, pressure: Array, factor: Array, rigid: ArrayLike) -> UnitLoads:
            return unit_loads(lattice, motion, influence, flexibility, pressure, incidences, factor * by_weight, rigid)

        return jax.vmap(couple)(self.matrices.influence, self.dynamic_pressures, self.weight_factors, self.is_rigid)

    @property
    def has_equilibrium(self) -> Array:
        """Whether a case is below divergence, or is rigid."""
        return self.is_rigid | (self.loads.divergence_ratio < 1)


def _check_case(parametrization: Parametrization, name: str) -> None:
    wing = parametrization.highest
    case = wing.cases[name]
    require_one(case, "mach", "speed")
    require_one(case, "angle_of_attack", "lift_coefficient", optional=True)
    is_trimmed = not given_keys(case, "angle_of_attack", "lift_coefficient")
    if is_trimmed and not (wing.aircraft.mass or wing.masses or wing.fuel):
        raise InputError("The wing is trimmed, and has nothing to carry. Give aircraft.mass, or an angle_of_attack.")
    limit = _HIGHEST_MACH * lowest_speed_of_sound(parametrization.lowest.cases[name], case)
    if case.speed is not None and case.speed >= limit:
        raise InputError(f"speed reaches {case.speed:g}. Keep it below {limit:.0f} m/s, which is Mach {_HIGHEST_MACH}.")
