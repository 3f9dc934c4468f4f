"""`analyze`: its arguments checked, the stability chain run, and its findings put into words."""

import dataclasses
import functools
import logging
from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple, ParamSpec

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffaero.config import require_float64
from diffaero.errors import InputError, unknown_name
from diffaero.flutter.wings import Discretization, Wing, chordwise_and_spanwise
from diffaero.numerics.trees import is_traced
from diffaero.physics.aero.lattice import Mirror
from diffaero.physics.aero.limits import box_warnings, boxes_needed
from diffaero.physics.aero.strips import compressibility_warnings
from diffaero.physics.aeroelastic.gaf import MACHS, MAX_MACH, Air, Knots
from diffaero.physics.aeroelastic.stability import (
    METHODS,
    QUASI_STEADY,
    STRIPS,
    Aerodynamics,
    ModalStructure,
    StabilityAnalysis,
)
from diffaero.physics.aeroelastic.system import Onset
from diffaero.physics.arguments import finite, positive, required, series, within

MAX_SPEEDS = 10_000

_MIRRORS = {mirror.name.lower(): mirror for mirror in Mirror}
_SEA_LEVEL = Air()
_TRANSONIC = 0.95
# The first torsion mode of a uniform wing holds 99 % of its flexibility in twist, and that of a tapered one less.
_LEAST_TWIST = 0.6
_log = logging.getLogger("diffaero")
_Arguments = ParamSpec("_Arguments")


class Kind(IntEnum):
    """The instability that comes first."""

    NONE = 0
    FLUTTER = 1
    DIVERGENCE = 2
    FAILED = 3
    """A traced argument was impossible. The speeds are NaN."""


class _Case(NamedTuple):
    """The arguments of a `StabilityAnalysis`, as a pytree."""

    structure: ModalStructure
    aerodynamics: Aerodynamics
    air: Air
    damping_ratio: Array
    max_speed: Array


class Stability(eqx.Module):
    """What `analyze` found. Where there is no instability of a kind, its speed is `max_speed`."""

    flutter_speed: Array
    """m/s."""
    flutter_frequency: Array
    """Hz, or zero without flutter."""
    divergence_speed: Array
    """m/s."""
    critical_speed: Array
    """The lower of the two speeds."""
    kind: Array
    """A `Kind`."""
    reliable: Array
    """False if the modes or boxes are too few, or the flutter is out of range or was not resolved."""
    max_speed: Array
    _case: _Case = eqx.field(repr=False)

    def __repr__(self) -> str:
        return eqx.tree_pformat(self, short_arrays=False)

    def curves(self, speeds: ArrayLike) -> tuple[Array, Array]:
        """The V-g and V-f curves at rising speeds: damping ratios, and frequencies in Hz, of shape (speeds, modes)."""
        given = series("speeds", positive("speeds", speeds, None), MAX_SPEEDS)
        given = required(given, given[1:] >= given[:-1], "speeds must rise.")
        return _curves(self._case, self._searched("speeds", given))

    def constraints(self, required_speed: ArrayLike) -> Array:
        """Two smooth numbers, for flutter and for divergence. At or below zero, there is none up to this speed."""
        speed = self._searched("required_speed", positive("required_speed", required_speed))
        return _constraints(self._case, speed)

    def _searched(self, name: str, speeds: np.ndarray) -> Array:
        if self.max_speed.ndim:
            raise InputError("This result holds several wings. Call its methods inside the `vmap` that made it.")
        cap = self.max_speed if is_traced(self.max_speed) else float(self.max_speed)
        return required(speeds, speeds <= cap * (1 + 1e-9), f"{name} must not pass max_speed. Raise that in `analyze`.")


def _with_the_wings_arguments(function: Callable[_Arguments, Stability]) -> Callable[_Arguments, Stability]:
    """An argument that is left out is the wing's own, if it has one, and only otherwise the default."""

    @functools.wraps(function)
    def call(*positional: Any, **given: Any) -> Stability:
        wing = positional[0] if positional else given.get("wing")
        own = wing.arguments if isinstance(wing, Wing) else {}
        return function(*positional, **own | given)

    return call


@_with_the_wings_arguments
def analyze(
    wing: Wing,
    *,
    aero: str = "doublet-lattice",
    boxes: tuple[int, int] = (8, 12),
    mirror: str = "symmetric",
    density: ArrayLike = _SEA_LEVEL.density,
    mach: float | None = None,
    speed_of_sound: ArrayLike = _SEA_LEVEL.speed_of_sound,
    damping_ratio: ArrayLike = 0.01,
    max_speed: ArrayLike | None = None,
) -> Stability:
    """The lowest speeds of flutter and of divergence. `jit`, `vmap` and `grad` accept it.

    Args:
        wing: from `beam_wing`, `plate_wing` or `modal_wing`; or a wing file's `problem.design(x)`, for which the
            arguments that are left out are those of the file.
        aero: "doublet-lattice" or Theodorsen's incompressible "strips", both by the p-k method; or "quasi-steady".
        boxes: along the chord, and from each section of the planform to the next. For a wing file's design, the second
            is the strips of the whole half wing, as in the file.
        mirror: how the other half wing moves: "symmetric", "antisymmetric", or "none" if there is none.
        density: of the air, kg/m³.
        mach: a plain number that holds at every speed. By default the Mach number is matched to the speed.
        speed_of_sound: m/s.
        damping_ratio: the structure's, as a fraction of critical: half of g. One number, or one for each mode.
        max_speed: where the search ends, m/s. By default Mach 0.9, which a matched search cannot pass.
    """
    require_float64()
    if not isinstance(wing, Wing):
        raise InputError(
            "wing is not a Wing. Make one with `beam_wing`, `plate_wing` or `modal_wing`, "
            "or for a wing file give `problem.design(x)`."
        )
    if wing.frequencies.ndim != 1:
        raise InputError("wing holds several wings. Call `analyze` inside the `vmap` that made it.")
    for name, value, known in (("aero", aero, METHODS), ("mirror", mirror, _MIRRORS)):
        if not isinstance(value, str) or value not in known:
            raise unknown_name(name, value, known)
    if aero == QUASI_STEADY and (mach is not None or max_speed is not None):
        raise InputError(
            f"A quasi-steady search is always matched up to Mach {MAX_MACH}. "
            "Give None for mach and max_speed, also where a wing file has a max_speed."
        )
    boxes = chordwise_and_spanwise("boxes", boxes)
    machs = _machs(mach, aero)
    air = Air(positive("density", density), positive("speed_of_sound", speed_of_sound))
    damping_ratio = within("damping_ratio", damping_ratio, 0, 0.5, "as a fraction of critical", wing.frequencies.shape)
    limit = MAX_MACH * air.speed_of_sound
    cap = positive("max_speed", limit if max_speed is None else max_speed)
    if len(machs) > 1:
        message = f"max_speed is above Mach {MAX_MACH}, where matched loads end. Lower it, or fix `mach` below 1."
        cap = required(cap, cap <= limit * (1 + 1e-9), message)

    own = wing.arguments
    has_own_range = max_speed is own.get("max_speed") and speed_of_sound is own.get("speed_of_sound")
    asked = Discretization(aero, boxes, _MIRRORS[mirror], machs, has_own_range)
    case = _Case(*wing.discretized(asked), air, damping_ratio, cap)
    result, onset = _search(case)

    # The boxes must resolve the flutter that was found, and any that the highest mode could have had.
    chord = 0.0 if aero == STRIPS else wing.planform.chords.max()
    oscillations = [(result.flutter_frequency, result.flutter_speed), (wing.frequencies.max(), cap)]
    has_torsion = wing.held_twist >= _LEAST_TWIST
    reliable = result.reliable & has_torsion
    for frequency, speed in oscillations:
        reliable &= boxes_needed(chord, frequency, speed) <= boxes[0]
    if not is_traced(result):
        _report(result, Onset(int(onset)), aero, air)
        if wing.held_twist < _LEAST_TWIST:
            _log.warning(
                "Too few modes: the %d that are kept hold %.0f %% of the wing's flexibility in twist, and flutter and "
                "divergence need %.0f %% at least. Both may be missed. Give the wing more modes.",
                len(wing.frequencies),
                100 * wing.held_twist,
                100 * _LEAST_TWIST,
            )
        for frequency, speed in oscillations:
            if warnings := box_warnings(boxes[0], float(chord), float(frequency), float(speed)):
                _log.warning("%s", *warnings)
                break
    return dataclasses.replace(result, reliable=reliable)


def _machs(mach: object, aero: str) -> Knots:
    if mach is None:
        return (0.0,) if aero == STRIPS else MACHS
    if is_traced(mach):
        raise InputError("mach is traced. Give a plain number, and loop over several in Python.")
    number = float(finite("mach", mach))
    if not 0 <= number < 1:
        raise InputError(f"mach is {number:g}, and the method is subsonic. Give a number from 0 to below 1.")
    if number and aero == STRIPS:
        raise InputError('Strips are incompressible. Leave `mach` out, or use aero="doublet-lattice".')
    if number > _TRANSONIC:
        _log.warning("At Mach %g a real wing has shock waves, which the doublet lattice leaves out.", number)
    return (number,)


@jax.jit
def _search(case: _Case) -> tuple[Stability, Array]:
    """The result, which knows nothing yet of the boxes, and the flutter's `Onset`."""
    analysis = StabilityAnalysis(*case)
    flutter = analysis.flutter
    divergence = analysis.divergence
    # A search that meets NaN finds no instability, which must not read as the best of speeds.
    sound = _is_finite(case, analysis.system, flutter)
    diverges = divergence.found & (divergence.speed <= flutter.speed)
    kind = jnp.select([~sound, diverges, flutter.onset != Onset.NONE], [Kind.FAILED, Kind.DIVERGENCE, Kind.FLUTTER])

    def if_sound(value: Array) -> Array:
        return jnp.where(sound, value, jnp.nan)

    result = Stability(
        flutter_speed=if_sound(flutter.speed),
        flutter_frequency=if_sound(flutter.frequency / (2 * np.pi)),
        divergence_speed=if_sound(divergence.speed),
        critical_speed=if_sound(analysis.critical_speed),
        kind=kind,
        reliable=sound & analysis.flutter_in_range & (flutter.onset <= Onset.CROSSING),
        max_speed=case.max_speed,
        _case=case,
    )
    return result, flutter.onset


@jax.jit
def _curves(case: _Case, speeds: Array) -> tuple[Array, Array]:
    damping_ratios, frequencies = StabilityAnalysis(*case).curves(speeds)
    sound = _is_finite(case, speeds)
    return jnp.where(sound, damping_ratios, jnp.nan), jnp.where(sound, frequencies, jnp.nan)


@jax.jit
def _constraints(case: _Case, speed: Array) -> Array:
    analysis = StabilityAnalysis(*case)
    both = jnp.stack([analysis.flutter_constraint(speed), analysis.divergence_constraint(speed)])
    return jnp.where(_is_finite(case, speed), both, jnp.nan)


def _is_finite(*trees: object) -> Array:
    return jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(trees)]).all()


def _report(result: Stability, onset: Onset, aero: str, air: Air) -> None:
    speed = result.flutter_speed
    if result.kind == Kind.FAILED:
        _log.warning(
            "The wing's modes or aerodynamic forces are not finite, so the speeds are NaN. Check its sizes and units."
        )
    elif onset > Onset.CROSSING:
        _log.warning("An oscillation grows at %.4g m/s, but where it starts was not found.", speed)
    elif not result.reliable and aero == QUASI_STEADY:
        _log.warning('The flutter at %.4g m/s is too fast to be quasi-steady. Use aero="doublet-lattice".', speed)
    elif not result.reliable:
        _log.warning("The flutter at %.4g m/s is beyond the table's reduced frequencies.", speed)
    if aero == STRIPS:
        subject = "the end of the search" if result.kind == Kind.NONE else "the critical speed"
        mach = float(result.critical_speed / air.speed_of_sound)
        for warning in compressibility_warnings(subject, mach, 'Use aero="doublet-lattice".'):
            _log.warning("%s", warning)
