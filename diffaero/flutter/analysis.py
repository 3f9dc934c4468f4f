"""A wing's flutter and divergence, by the p-k method on doublet-lattice or strip loads."""

import dataclasses
import logging
from enum import IntEnum
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffaero.config import require_float64
from diffaero.errors import InputError, unknown_name
from diffaero.flutter.cache import cached_doublet_lattice_gaf
from diffaero.flutter.wings import Wing, chordwise_and_spanwise
from diffaero.numerics.trees import is_traced
from diffaero.physics.aero.lattice import Lattice, Mirror, Motion
from diffaero.physics.aero.limits import boxes_needed, check_box_count, warn_if_coarse
from diffaero.physics.aeroelastic.divergence import modal_divergence, pressure_ratio
from diffaero.physics.aeroelastic.gaf import MACHS, MAX_MACH, Air, strip_gaf
from diffaero.physics.aeroelastic.pk import PKSystem
from diffaero.physics.aeroelastic.quasi_steady import Onset
from diffaero.physics.arguments import finite, positive, required, series, within

MAX_SPEEDS = 10_000

_AERO = ("doublet-lattice", "strips")
_MIRRORS = {mirror.name.lower(): mirror for mirror in Mirror}
_SEA_LEVEL = Air()
_TRANSONIC = 0.95
_log = logging.getLogger("diffaero")


class Kind(IntEnum):
    """The instability that comes first."""

    NONE = 0
    FLUTTER = 1
    DIVERGENCE = 2
    FAILED = 3
    """A traced argument was impossible. The speeds are NaN."""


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
    """False if the boxes are too few, or if the crossing of a growing root was not found."""
    max_speed: Array
    _system: PKSystem = eqx.field(repr=False)

    def __repr__(self) -> str:
        return eqx.tree_pformat(self, short_arrays=False)

    def curves(self, speeds: ArrayLike) -> tuple[Array, Array]:
        """Damping ratios, and frequencies in Hz, at rising speeds: each of shape (speeds, modes)."""
        given = series("speeds", positive("speeds", speeds, None), MAX_SPEEDS)
        given = required(given, given[1:] >= given[:-1], "speeds must rise.")
        return _curves(self._system, self._searched("speeds", given))

    def constraints(self, required_speed: ArrayLike) -> Array:
        """Two smooth numbers, for flutter and for divergence. At or below zero, there is none up to this speed."""
        speed = self._searched("required_speed", positive("required_speed", required_speed))
        return _constraints(self._system, speed)

    def _searched(self, name: str, speeds: np.ndarray) -> Array:
        if self.max_speed.ndim:
            raise InputError("This result holds several wings. Call its methods inside the `vmap` that made it.")
        cap = self.max_speed if is_traced(self.max_speed) else float(self.max_speed)
        return required(speeds, speeds <= cap * (1 + 1e-9), f"{name} must not pass max_speed. Raise that in `analyze`.")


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
        wing: from `beam_wing`, `plate_wing` or `modal_wing`.
        aero: "doublet-lattice", or Theodorsen's incompressible "strips".
        boxes: along the chord, and from each section of the planform to the next.
        mirror: how the other half wing moves: "symmetric", "antisymmetric", or "none" if there is none.
        density: of the air, kg/m³.
        mach: a plain number that holds at every speed. By default the Mach number is matched to the speed.
        speed_of_sound: m/s.
        damping_ratio: the structure's, as a fraction of critical: half of g. One number, or one for each mode.
        max_speed: where the search ends, m/s. By default Mach 0.9, which a matched search cannot pass.
    """
    require_float64()
    if not isinstance(wing, Wing):
        raise InputError("wing is not a Wing. Make one with `beam_wing`, `plate_wing` or `modal_wing`.")
    if wing.frequencies.ndim != 1:
        raise InputError("wing holds several wings. Call `analyze` inside the `vmap` that made it.")
    for name, value, known in (("aero", aero, _AERO), ("mirror", mirror, _MIRRORS)):
        if not isinstance(value, str) or value not in known:
            raise unknown_name(name, value, known)
    chordwise, spanwise = chordwise_and_spanwise("boxes", boxes)
    check_box_count(chordwise, spanwise * (len(wing.planform.chords) - 1))
    strips, machs = aero == "strips", _machs(mach, aero)
    air = Air(positive("density", density), positive("speed_of_sound", speed_of_sound))
    damping_ratio = within("damping_ratio", damping_ratio, 0, 0.5, "as a fraction of critical", wing.frequencies.shape)
    limit = MAX_MACH * air.speed_of_sound
    cap = positive("max_speed", limit if max_speed is None else max_speed)
    if len(machs) > 1:
        message = f"max_speed is above Mach {MAX_MACH}, where matched loads end. Lower it, or fix `mach` below 1."
        cap = required(cap, cap <= limit * (1 + 1e-9), message)

    lattice, motion, semichord = _moving_lattice(wing, chordwise, spanwise, _MIRRORS[mirror])
    if strips:
        loads = jax.jit(strip_gaf)(lattice, motion, semichord)
    else:
        loads = cached_doublet_lattice_gaf(lattice, motion, semichord, machs)
    if len(machs) == 1:  # All fixed Mach numbers then share a compiled search.
        loads = dataclasses.replace(loads, machs=(0.0,))
    system = PKSystem(2 * np.pi * wing.frequencies, damping_ratio, loads, air)
    result, onset = _search(system, cap)

    # What matters is the flutter that was found, and any that the highest mode could have had.
    cases = [(result.flutter_frequency, result.flutter_speed), (wing.frequencies.max(), cap)]
    chord = 0.0 if strips else wing.planform.chords.max()
    resolved = (boxes_needed(chord, *cases[0]) <= chordwise) & (boxes_needed(chord, *cases[1]) <= chordwise)
    if not is_traced(result):
        _report(result, Onset(int(onset)))
        if strips and result.critical_speed >= air.speed_of_sound:
            _log.warning("Strips are incompressible, and say nothing of speeds at Mach 1 or more.")
        for frequency, speed in cases:
            if warn_if_coarse(chordwise, float(chord), float(frequency), float(speed)):
                break
    return dataclasses.replace(result, reliable=result.reliable & resolved)


def _machs(mach: object, aero: str) -> tuple[float, ...]:
    if mach is None:
        return (0.0,) if aero == "strips" else MACHS
    if is_traced(mach):
        raise InputError("mach is traced. Give a plain number, and loop over several in Python.")
    number = float(finite("mach", mach))
    if not 0 <= number < 1:
        raise InputError(f"mach is {number:g}, and the method is subsonic. Give a number from 0 to below 1.")
    if number and aero == "strips":
        raise InputError('Strips are incompressible. Leave `mach` out, or use aero="doublet-lattice".')
    if number > _TRANSONIC:
        _log.warning("At Mach %g a real wing has shock waves, which the doublet lattice leaves out.", number)
    return (number,)


@partial(jax.jit, static_argnums=(1, 2, 3))
def _moving_lattice(wing: Wing, chordwise: int, spanwise: int, mirror: Mirror) -> tuple[Lattice, Motion, Array]:
    """With the mean semichord."""
    lattice = Lattice.on(wing.planform, chordwise, spanwise, mirror)
    return lattice, wing.motion(lattice), lattice.areas.sum() / wing.planform.widths.sum() / 2


@jax.jit
def _search(system: PKSystem, cap: Array) -> tuple[Stability, Array]:
    """The result, which knows nothing yet of the boxes, and the flutter's `Onset`."""
    flutter, diverging = system.flutter(cap), modal_divergence(system, cap)
    # A search that meets NaN finds no instability, which must not read as the best of speeds.
    sound = _is_finite(system, cap, flutter)
    diverges = diverging.found & (diverging.speed <= flutter.speed)
    kind = jnp.select([~sound, diverges, flutter.onset != Onset.NONE], [Kind.FAILED, Kind.DIVERGENCE, Kind.FLUTTER])
    critical = jnp.where(diverges, diverging.speed, flutter.speed)
    values = (flutter.speed, flutter.frequency / (2 * np.pi), diverging.speed, critical)
    tabulated = flutter.frequency * system.loads.semichord <= system.loads.reduced_frequencies[-1] * flutter.speed
    reliable = sound & tabulated & (flutter.onset <= Onset.CROSSING)
    speed, frequency, divergence, critical = (jnp.where(sound, value, jnp.nan) for value in values)
    return Stability(speed, frequency, divergence, critical, kind, reliable, cap, system), flutter.onset


@jax.jit
def _curves(system: PKSystem, speeds: Array) -> tuple[Array, Array]:
    roots = jnp.where(_is_finite(system, speeds), system.roots(speeds), jnp.nan * 1j)
    return -roots.real / jnp.abs(roots), roots.imag / (2 * np.pi)


@jax.jit
def _constraints(system: PKSystem, speed: Array) -> Array:
    both = jnp.stack([system.instability(speed), pressure_ratio(system, speed) - 1])
    return jnp.where(_is_finite(system, speed), both, jnp.nan)


def _is_finite(*trees: object) -> Array:
    return jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(trees)]).all()


def _report(result: Stability, onset: Onset) -> None:
    if result.kind == Kind.FAILED:
        _log.warning("The wing's modes or air loads are not finite, so the speeds are NaN. Check its sizes and units.")
    elif onset > Onset.CROSSING:
        _log.warning("An oscillation grows at %.4g m/s, but where it starts was not found.", result.flutter_speed)
    elif not result.reliable:
        _log.warning("The flutter at %.4g m/s is beyond the table's reduced frequencies.", result.flutter_speed)
