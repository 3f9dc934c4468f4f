"""Trim, drag, fuel and range. They are solved together, as the fuel's weight changes the drag that burns it."""

from collections.abc import Callable
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.errors import InputError, unknown_name
from diffaero.io.toml import within
from diffaero.numerics.aggregates import p_norm
from diffaero.numerics.interpolation import midpoints
from diffaero.physics.aero.drag import viscous_drag, wave_drag
from diffaero.physics.aeroelastic.static import UnitLoads
from diffaero.physics.flight.atmosphere import GRAVITY
from diffaero.physics.flight.breguet import MissionFuel, breguet_range, fuel_for_range
from diffaero.physics.geometry.planform import Planform
from diffaero.wing.aerodynamics import atmosphere_of
from diffaero.wing.analyses.airframe import Airframe
from diffaero.wing.analyses.base import NEEDS_CASES, Analysis, Analyzed, Need, Output, WingAnalysis
from diffaero.wing.analyses.statics import Statics
from diffaero.wing.geometry import along, sweep_cosines
from diffaero.wing.parameters import Parametrization, PlainDesign
from diffaero.wing.schema import Fuel, require_all_or_none, require_one
from diffaero.wing.validity.flight import drag_divergence, fuel_warnings, reynolds_number, stall, untrimmed_cruise

_NEEDS_FUEL = Need(lambda wing: wing.fuel, "Add a [fuel] table.")
_NEEDS_CONSUMPTION = Need(lambda wing: wing.fuel and wing.fuel.consumption, "Give fuel.consumption.")


class Trim(NamedTuple):
    """The air load in each case. Coefficients are on the area of both wings."""

    angle_of_attack: Array
    """Radians."""
    pressures: Array
    """Shape (cases, boxes)."""
    lift: Array
    induced_drag: Array
    wave_drag: Array
    drag: Array


def _of_the_fuel(unit: str, value: Callable[["Performance"], Array], *needs: Need) -> Output["Performance"]:
    return Output(unit, value, needs, is_valid=lambda flight: flight.closure.closed)


def _trimmed(
    unit: str, value: Callable[["Performance"], Array], worst: Callable[[Array], Array] | None = None
) -> Output["Performance"]:
    return Output(unit, value, is_valid=lambda flight: flight.is_valid, worst=worst)


class Performance(Analysis):
    """Of `[aircraft]` and `[fuel]`. Arrays have an entry for each case, unless they concern the fuel."""

    airframe: Airframe
    statics: Statics
    cruise: int
    """The index of the case in which the fuel is burnt."""

    outputs: ClassVar[dict[str, Output["Performance"]]] = {
        "gross_mass": _of_the_fuel("kg", lambda flight: flight.airframe.end_mass + flight.closure.fuel),
        "fuel_burn": _of_the_fuel("kg", lambda flight: flight.closure.fuel, _NEEDS_FUEL),
        "range": Output(
            "m",
            lambda flight: flight.range,
            needs=(_NEEDS_FUEL, _NEEDS_CONSUMPTION),
            is_valid=lambda flight: flight.is_valid[flight.cruise],
        ),
        "fuel_fill": _of_the_fuel("", lambda flight: flight.fuel_fill, _NEEDS_FUEL),
        "equilibrium": Output("", lambda flight: flight.disequilibrium < 1, (NEEDS_CASES,), scale=0),
    }
    case_outputs: ClassVar[dict[str, Output["Performance"]]] = {
        "angle_of_attack": _trimmed("deg", lambda flight: jnp.degrees(flight.trim.angle_of_attack)),
        "lift": _trimmed("N", lambda flight: flight.force(flight.trim.lift)),
        "drag": _trimmed("N", lambda flight: flight.force(flight.trim.drag)),
        "lift_to_drag": _trimmed("", lambda flight: flight.trim.lift / flight.trim.drag),
        "power": _trimmed("W", lambda flight: flight.force(flight.trim.drag) * flight.statics.speeds),
        "lift_coefficient": _trimmed("", lambda flight: flight.trim.lift),
        "induced_drag_coefficient": _trimmed("", lambda flight: flight.trim.induced_drag),
        "viscous_drag_coefficient": _trimmed("", lambda flight: flight.viscous_drag),
        "wave_drag_coefficient": _trimmed("", lambda flight: flight.trim.wave_drag),
        "drag_coefficient": _trimmed("", lambda flight: flight.trim.drag),
        "section_lift": _trimmed("", lambda flight: p_norm(flight.section_lifts), worst=jnp.max),
    }

    def __init__(self, wing: WingAnalysis) -> None:
        super().__init__(wing)
        self.airframe = wing[Airframe]
        self.statics = wing[Statics]
        fuel = self.design.fuel
        self.cruise = list(self.design.cases).index(fuel.case) if fuel and fuel.case else 0

    @classmethod
    def check(cls, parametrization: Parametrization) -> None:
        lowest = parametrization.lowest.fuel
        highest = parametrization.highest.fuel
        if lowest is not None and highest is not None:
            with within("fuel"):
                _check_fuel(lowest, highest, list(parametrization.middle.cases))

    @classmethod
    def constraints(cls, middle: PlainDesign) -> dict[str, Callable[[Self], Array]]:
        if not middle.cases:
            return {}
        return {"g_equilibrium": lambda flight: flight.disequilibrium - 1}

    @classmethod
    def warnings(cls, result: Analyzed) -> list[str]:
        if not result.is_buildable:
            return []
        design = result.design
        return [
            *stall(design, result.outputs),
            *drag_divergence(design, result.outputs),
            *reynolds_number(design),
            *fuel_warnings(design, result.outputs),
            *untrimmed_cruise(design, result.outputs),
        ]

    @cached_property
    def closure(self) -> MissionFuel:
        """The fuel to be burnt."""
        fuel = self.design.fuel
        if fuel is None or fuel.range is None:
            return MissionFuel(jnp.asarray(fuel.mass if fuel else 0.0), jnp.array(True), jnp.zeros(()))
        assert fuel.consumption is not None
        trim_with = self._trim_with

        def lift_to_drag(burnt: Array) -> Array:
            trim = trim_with(burnt)
            return (trim.lift / trim.drag)[self.cruise]

        speed = self.statics.speeds[self.cruise]
        found = fuel_for_range(fuel.range, speed, lift_to_drag, fuel.consumption, self.airframe.end_mass)
        return found._replace(closed=found.closed & self.statics.has_equilibrium[self.cruise])

    @cached_property
    def trim(self) -> Trim:
        """With the fuel that each case has on board."""
        return self._trim_with(self.closure.fuel)

    @property
    def range(self) -> Array:
        """That the fuel gives, m."""
        fuel = self.design.fuel
        assert fuel is not None
        assert fuel.consumption is not None
        speed = self.statics.speeds[self.cruise]
        lift_to_drag = (self.trim.lift / self.trim.drag)[self.cruise]
        return breguet_range(speed, lift_to_drag, fuel.consumption, self.closure.fuel, self.airframe.end_mass)

    @property
    def fuel_fill(self) -> Array:
        """The fuel's volume over that of the tanks."""
        assert self.design.fuel is not None
        capacity = self.design.fuel.density * 2 * self.airframe.tank_volumes.sum()
        return (self.closure.fuel + self.airframe.reserve) / capacity

    @property
    def wing_fuel(self) -> Array:
        """In one wing, kg."""
        return self.airframe.fuel_in_a_wing(self._still_to_burn(self.closure.fuel))

    @property
    def is_valid(self) -> Array:
        """Whether a case's numbers mean anything. A rigid case's do past divergence too."""
        return self.statics.has_equilibrium & self.closure.closed

    @property
    def disequilibrium(self) -> Array:
        """One number: at least 1 if a case diverges or no fuel gives the range, and lower as that is mended."""
        shortfall = self.closure.shortfall
        return jnp.maximum(self.statics.loads.divergence_ratio.max(), jnp.where(shortfall > 0, 1 + shortfall, 0))

    @cached_property
    def viscous_drag(self) -> Array:
        """The wing's own coefficient."""
        aero = self.design.aero
        statics = self.statics
        viscosities = statics.each(lambda case: atmosphere_of(case).viscosity)
        chords = midpoints(self._strips.chords)
        reynolds = jnp.outer(statics.densities * statics.speeds / viscosities, chords)
        cosines = sweep_cosines(self._strips, aero.thickest_at)
        sections = viscous_drag(
            reynolds,
            statics.machs[:, None],
            aero.laminar_share,
            self._thickness_ratios[None],
            aero.thickest_at,
            cosines[None],
        )
        return sections @ (2 * chords * self._strips.widths) / self.airframe.area

    @property
    def section_lifts(self) -> Array:
        """Shape (strips, cases): the lift coefficient of each strip."""
        return self.trim.pressures.reshape(-1, *self.airframe.surface.lattice.shape).mean(axis=2).T

    def force(self, coefficients: Array) -> Array:
        """N."""
        return coefficients * self.statics.dynamic_pressures * self.airframe.area

    @cached_property
    def _trim_with(self) -> Callable[[Array], Trim]:
        """`Trim` as a function of the fuel to be burnt. All else is worked out here, outside the loop that calls it."""
        airframe = self.airframe
        statics = self.statics
        loads = statics.loads
        drag_matrices = statics.matrices.drag
        end_mass = airframe.end_mass
        half_area = airframe.area / 2
        aircraft = self.design.aircraft
        other_drag = self.viscous_drag + aircraft.drag_coefficient + aircraft.drag_area / airframe.area
        korn_factor = self.design.aero.korn_factor
        areas = midpoints(self._strips.chords) * self._strips.widths
        thickness = jnp.average(self._thickness_ratios, weights=areas)
        cosine = jnp.average(sweep_cosines(self._strips, 0.25), weights=areas)

        @jax.jit
        def trim(burnt: Array) -> Trim:
            on_board = self._still_to_burn(burnt)
            weights = statics.each(lambda case: case.load_factor) * GRAVITY * (end_mass + on_board)
            required = self._unless_given("lift_coefficient", weights / (2 * half_area * statics.dynamic_pressures))
            fuel = airframe.fuel_in_a_wing(on_board)
            angles = jnp.degrees(jax.vmap(UnitLoads.angle_for)(loads, required * half_area, fuel))
            angles = jnp.radians(self._unless_given("angle_of_attack", angles))
            pressures, lift_areas = jax.vmap(UnitLoads.at)(loads, angles, fuel)
            lifts = lift_areas / half_area
            induced = jnp.einsum("ci,cij,cj->c", pressures, drag_matrices, pressures) / half_area
            if korn_factor is None:
                wave = jnp.zeros_like(lifts)
            else:
                wave = wave_drag(statics.machs, lifts, thickness, cosine, korn_factor)
            return Trim(
                angle_of_attack=angles,
                pressures=pressures,
                lift=lifts,
                induced_drag=induced,
                wave_drag=wave,
                drag=induced + wave + other_drag,
            )

        return trim

    @cached_property
    def _strips(self) -> Planform:
        return self.airframe.outline.at(self.airframe.strips.positions)

    @property
    def _thickness_ratios(self) -> Array:
        return along(self.design.planform.thickness_ratio, self.airframe.strips.middles)

    def _still_to_burn(self, burnt: Array) -> Array:
        return self.statics.each(lambda case: case.fuel) * burnt

    def _unless_given(self, key: str, values: Array) -> Array:
        """The `values`, but in each case that gives its own under this key."""
        given = [getattr(case, key) for case in self.statics.cases]
        return jnp.array([value if own is None else own for own, value in zip(given, values, strict=True)], float)


def _check_fuel(lowest: Fuel[float, np.ndarray], highest: Fuel[float, np.ndarray], cases: list[str]) -> None:
    require_one(lowest, "mass", "range")
    if lowest.range is not None:
        require_all_or_none(lowest, "range", "consumption")
    if lowest.case is not None and lowest.case not in cases:
        raise unknown_name("case", lowest.case, cases)
    if lowest.consumption is not None and not cases:
        raise InputError("It has consumption, but no flight case to burn it in. Add one, such as [cases.cruise].")
    if len(lowest.tank) != 2 or highest.tank[0] >= lowest.tank[1]:
        raise InputError(
            "tank is not a stretch of the wing. Give two rising fractions of the semispan, such as [0, 0.7]."
        )
