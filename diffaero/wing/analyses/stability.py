"""Natural modes, flutter and divergence of a design, by the stability chain of `physics.aeroelastic`."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from msgspec.structs import replace

from diffaero.core.description import Objective
from diffaero.errors import InputError
from diffaero.io.toml import within
from diffaero.numerics.modes import Modes
from diffaero.physics.aeroelastic.gaf import MAX_MACH, Air
from diffaero.physics.aeroelastic.stability import (
    DOUBLET_LATTICE,
    MARGIN_TOLERANCES,
    QUASI_STEADY,
    STRIPS,
    Margins,
    StabilityAnalysis,
)
from diffaero.physics.aeroelastic.system import Onset
from diffaero.physics.structures.flutter_basis import DEFAULT_BASIS, Basis, air_loads
from diffaero.physics.structures.structure import Structure
from diffaero.wing.aerodynamics import (
    Precomputed,
    atmosphere_of,
    flutter_aerodynamics,
    lowest_speed_of_sound,
    precompute,
)
from diffaero.wing.analyses.airframe import Airframe
from diffaero.wing.analyses.base import Analysis, Analyzed, Need, Output, WingAnalysis
from diffaero.wing.analyses.performance import Performance
from diffaero.wing.parameters import Parametrization, PlainDesign, Scalar
from diffaero.wing.schema import Flutter, Wing, given_keys
from diffaero.wing.validity.flutter import FlutterCheck, flutter_warnings

_NEEDS_SEARCH = Need(lambda wing: wing.flutter, "Add a [flutter] table, which may be empty.")
_NEEDS_SPEED = Need(lambda wing: wing.flutter and wing.flutter.required_speed, "Give flutter.required_speed.")
_NEEDS_MARGINS = Need(lambda wing: wing.flutter and wing.flutter.margins, "Give flutter.margins = true.")

# Past a steep crossing, 1 % of the speed takes 0.01 from a damping ratio, which is 0.2 in `g`. A flutter speed that
# falls far, as a hump mode's does, is flagged by the loss in `critical_speed`.
_DAMPING_TOLERANCE = 0.5

_NOTES = {
    DOUBLET_LATTICE: "",
    STRIPS: "Flutter speeds come from strip theory, which has no tip loss or compressibility.",
    QUASI_STEADY: "Flutter speeds come from quasi-steady aerodynamics, which an optimiser can exploit.",
}


def _hertz(radians_per_second: Array) -> Array:
    return radians_per_second / (2 * jnp.pi)


def _searched(unit: str, value: Callable[[StabilityAnalysis], Array], scale: float = 1.0) -> Output["Stability"]:
    """An output that holds whatever the fuel."""
    return Output(unit, lambda stability: value(stability.chain), (_NEEDS_SEARCH,), scale=scale)


def _of_the_modes(unit: str, value: Callable[["Stability"], Array], *needs: Need, scale: float = 1.0) -> Output:
    return Output(unit, value, needs, is_valid=lambda stability: stability.fuel_is_known, scale=scale)


class Stability(Analysis):
    """Of `[flutter]`. It is the `ElasticStructure` of its own `chain`, so divergence alone needs no modes."""

    outputs: ClassVar[dict[str, Output["Stability"]]] = {
        "frequencies": _of_the_modes("Hz", lambda stability: _hertz(stability.modes.frequencies), scale=0),
        "divergence_speed": _searched("m/s", lambda chain: chain.divergence.speed),
        "divergence_found": _searched("", lambda chain: chain.divergence.found, scale=0),
        "flutter_speed": _of_the_modes("m/s", lambda stability: stability.chain.flutter.speed, _NEEDS_SEARCH),
        "flutter_frequency": _of_the_modes(
            "Hz", lambda stability: _hertz(stability.chain.flutter.frequency), _NEEDS_SEARCH
        ),
        "flutter_found": _searched("", lambda chain: chain.flutter.onset != Onset.NONE, scale=0),
        "flutter_onset": _searched("", lambda chain: chain.flutter.onset, scale=0),
        "critical_speed": _of_the_modes("m/s", lambda stability: stability.chain.critical_speed, _NEEDS_SEARCH),
        "required_speed": Output("m/s", lambda stability: stability.required_speed, (_NEEDS_SEARCH, _NEEDS_SPEED)),
        "flutter_damping": _of_the_modes(
            "", lambda stability: stability.least_damping, _NEEDS_SEARCH, _NEEDS_SPEED, scale=0.05
        ),
        "g_damping": _of_the_modes("", lambda stability: stability.chain.margins.damping, _NEEDS_MARGINS),
        "g_stiffness": _of_the_modes("", lambda stability: stability.chain.margins.stiffness, _NEEDS_MARGINS),
    }

    def __init__(self, wing: WingAnalysis) -> None:
        super().__init__(wing)
        self.airframe = wing[Airframe]
        self.table: Flutter[Scalar] = self.design.flutter or Flutter()

    @classmethod
    def check(cls, parametrization: Parametrization) -> None:
        lowest = parametrization.lowest.flutter
        highest = parametrization.highest.flutter
        if lowest is not None and highest is not None:
            with within("flutter"):
                _check_search(lowest, highest)

    @classmethod
    def constraints(cls, middle: PlainDesign) -> dict[str, Callable[[Self], Array]]:
        if not _NEEDS_MARGINS.is_met(middle):
            return {}
        return {name: cls.outputs[name].value for name in ("g_damping", "g_stiffness")}

    @classmethod
    def note(cls, middle: PlainDesign) -> str:
        return "Flutter is not checked." if middle.flutter is None else _NOTES[middle.flutter.aero]

    @classmethod
    def warnings(cls, result: Analyzed) -> list[str]:
        if result.design.flutter is None or not np.isfinite(result.outputs["critical_speed"]):
            return []
        wing = result.parametrization.wing
        precomputed = result.precomputed
        if result.design.flutter.aero == QUASI_STEADY:
            wing, precomputed = _with_doublet_lattice(wing)
        check = _check_flutter(wing, precomputed, result.x, result.outputs["divergence_speed"])
        return flutter_warnings(result.design, result.outputs, jax.device_get(check))

    @classmethod
    def verified(cls, middle: PlainDesign, analyses: Sequence[Mapping[str, Any]]) -> list[Objective]:
        if middle.flutter is None:
            return []
        return [Objective("critical_speed", "m/s", maximize=True)]

    @classmethod
    def tolerances(cls, middle: PlainDesign) -> dict[str, float]:
        limit = middle.constraints.get("flutter_damping")
        if limit is None or limit.at_least != 0:
            return MARGIN_TOLERANCES
        return MARGIN_TOLERANCES | {"g_flutter_damping": _DAMPING_TOLERANCE}

    @property
    def fuel_is_known(self) -> Array:
        """False if the wing holds fuel, and no amount gives the range."""
        return self.wing[Performance].closure.closed if self.airframe.has_tank else jnp.array(True)

    @cached_property
    def fuel_in_bays(self) -> Array:
        """On board in the flutter search, kg. The wing must have a tank."""
        fuel = self.airframe.fuel_in_a_wing(self.table.fuel * self.wing[Performance].closure.fuel)
        return fuel * self.airframe.fuel_distribution

    @cached_property
    def structure(self) -> Structure:
        """With that fuel."""
        if not self.airframe.has_tank:
            return self.airframe.structure
        return self.airframe.structure.with_fuel(self.fuel_in_bays)

    @cached_property
    def modes(self) -> Modes:
        """Their shapes are the displacements of every node."""
        return self.structure.modes(self.airframe.model.n_modes)

    @cached_property
    def vectors(self) -> Modes:
        """The coordinates of the flutter search: natural modes, and any residual vectors, at every node."""
        model = self.airframe.model
        basis = DEFAULT_BASIS if self.table.modes is None else Basis(self.table.modes)
        if self.wing.is_check:
            basis = basis.enlarged()
            modes = self.structure.modes(model.at_most_modes(basis.modes))
        else:
            modes = self.modes
        loads = self.airframe.unit_forces @ air_loads(*self.airframe.surface, basis.load_shapes)
        return basis.vectors(self.structure, modes, loads)

    @property
    def frequencies(self) -> Array:
        """Of the `vectors`, rad/s."""
        return self.vectors.frequencies

    @cached_property
    def shapes(self) -> Array:
        """The `vectors` on the coupling coordinates."""
        return self.airframe.unit_forces.T @ self.vectors.shapes

    @property
    def flexibility(self) -> Array:
        """Among the coupling coordinates."""
        return self.airframe.flexibility

    @cached_property
    def air(self) -> Air:
        """Of the flutter search."""
        atmosphere = atmosphere_of(self.table)
        return Air(atmosphere.density, atmosphere.speed_of_sound)

    @cached_property
    def max_speed(self) -> Array:
        """Where the searches end, m/s."""
        given = self.table.max_speed
        return jnp.asarray(MAX_MACH * self.air.speed_of_sound if given is None else given)

    @cached_property
    def chain(self) -> StabilityAnalysis:
        """Flutter, divergence, margins and V-g curves."""
        aerodynamics = self.wing.precomputed.aerodynamics
        if aerodynamics is None:
            aerodynamics = flutter_aerodynamics(self.wing.parametrization, self.airframe.surface)
        return StabilityAnalysis(self, aerodynamics, self.air, self.table.damping_ratio, self.max_speed)

    @property
    def required_speed(self) -> Array:
        """m/s."""
        return jnp.asarray(self.table.required_speed)

    @cached_property
    def least_damping(self) -> Array:
        """A smooth lower bound on the damping ratio of every oscillation, up to the required speed."""
        assert self.table.required_speed is not None
        return -self.chain.flutter_constraint(self.table.required_speed)


def _check_search(lowest: Flutter[float], highest: Flutter[float]) -> None:
    if highest.aero == QUASI_STEADY and (keys := given_keys(highest, "max_speed", "required_speed")):
        raise InputError(
            f'{keys[0]} needs aero = "doublet-lattice" or "strips". Give one, or limit critical_speed instead.'
        )
    limit = MAX_MACH * lowest_speed_of_sound(lowest, highest)
    if highest.max_speed is not None and highest.max_speed > limit:
        raise InputError(
            f"max_speed reaches {highest.max_speed:g}. Keep it to {limit:.1f} m/s, which is Mach {MAX_MACH}."
        )
    limit = lowest.max_speed or limit
    if highest.required_speed is not None and highest.required_speed > limit:
        raise InputError(
            f"required_speed reaches {highest.required_speed:g}. Keep it to {limit:.1f} m/s, where the search ends."
        )


@lru_cache(maxsize=2)
def _with_doublet_lattice(wing: Wing) -> tuple[Wing, Precomputed]:
    """Kept, as each design of a front asks for it."""
    assert wing.flutter is not None
    unsteady = replace(wing, flutter=replace(wing.flutter, aero=DOUBLET_LATTICE))
    return unsteady, precompute(Parametrization(unsteady))


@eqx.filter_jit
def _check_flutter(wing: Wing, precomputed: Precomputed, x: np.ndarray, divergence_speed: np.ndarray) -> FlutterCheck:
    """Divergence needs no modes, so it is not sought again."""
    stability = WingAnalysis(Parametrization(wing), precomputed, jnp.asarray(x), is_check=True)[Stability]
    flutter = stability.chain.flutter
    margins = Margins(damping=jnp.zeros(()), stiffness=jnp.zeros(()))
    if not stability.table.margins:
        margins = stability.chain.margins_below(jnp.minimum(flutter.speed, divergence_speed))
    return FlutterCheck(
        n_vectors=len(stability.frequencies),
        speed=flutter.speed,
        frequency=_hertz(flutter.frequency),
        onset=flutter.onset,
        g_damping=margins.damping,
        g_stiffness=margins.stiffness,
    )
