"""Warnings about the flutter search: its modes, its aerodynamics, its range, and instabilities that it nearly found."""

import math
from typing import Any, NamedTuple

from diffaero.physics.aero.limits import box_warnings
from diffaero.physics.aero.strips import compressibility_warnings
from diffaero.physics.aeroelastic import validity
from diffaero.physics.aeroelastic.gaf import MAX_MACH, REDUCED_FREQUENCIES
from diffaero.physics.aeroelastic.stability import DOUBLET_LATTICE, QUASI_STEADY, STRIPS
from diffaero.physics.aeroelastic.system import Onset
from diffaero.wing.aerodynamics import atmosphere_of
from diffaero.wing.geometry import end_chords
from diffaero.wing.parameters import PlainDesign
from diffaero.wing.schema import Flutter
from diffaero.wing.validity.common import Outputs, is_asked_for, mean_chord

# The check is itself within 1 % of 40 modes, so a speed that passes is within 3 % of that.
_CRITICAL_TOLERANCE = 0.02
# For a flutter speed beyond divergence, and for quasi-steady aerodynamics, which are only ever an estimate.
_LOOSE_TOLERANCE = 0.05
# A reduced frequency. Flutter above it is rare, so a lattice need not resolve such modes to rule flutter out.
_FASTEST_FLUTTER = 1.0
_SPEEDS = ("critical_speed", "flutter_speed", "divergence_speed")


class FlutterCheck(NamedTuple):
    """A second flutter search on the same mesh: on an enlarged basis, and never by quasi-steady aerodynamics."""

    n_vectors: int
    speed: Any
    """m/s."""
    frequency: Any
    """Hz, or zero without flutter."""
    onset: Any
    g_damping: Any
    g_stiffness: Any


def flutter_warnings(design: PlainDesign, outputs: Outputs, check: FlutterCheck) -> list[str]:
    """All of them, for a design with a `[flutter]` table. The numbers of `check` are plain."""
    table = design.flutter
    assert table is not None
    flutter_speed = float(outputs["flutter_speed"])
    remedy = "Read it from the V-g diagram of `diffaero analyze`."
    found = _disagreement(design, table, outputs, check)
    if flutter_speed <= outputs["divergence_speed"]:
        found += validity.unresolved_flutter_warnings(int(outputs["flutter_onset"]), flutter_speed, remedy)
    if not found:
        found += _end_of_search(design, table, outputs)
    if table.aero == STRIPS:
        found += _compressibility(table, outputs)
    if table.aero == DOUBLET_LATTICE:
        found += _resolution(design, outputs)
    return found + _margins(table, outputs, check)


def _disagreement(design: PlainDesign, table: Flutter[float], outputs: Outputs, check: FlutterCheck) -> list[str]:
    """If the check finds another flutter speed."""
    speed = float(outputs["flutter_speed"])
    checked = float(check.speed)
    divergence = float(outputs["divergence_speed"])
    tolerance = _LOOSE_TOLERANCE if table.aero == QUASI_STEADY else _CRITICAL_TOLERANCE
    critical_moves = abs(min(speed, divergence) / min(checked, divergence) - 1) > tolerance
    flutter_moves = abs(speed / checked - 1) > _LOOSE_TOLERANCE
    was_missed = check.onset != Onset.NONE and not outputs["flutter_found"] and checked < (1 - tolerance / 2) * speed
    # A wing never reaches flutter beyond divergence, so that speed counts only if the file chose its modes or uses it.
    flutter_counts = table.modes is not None or is_asked_for(
        design, "flutter_speed", "flutter_frequency", "flutter_damping"
    )
    if not (critical_moves or (flutter_counts and (flutter_moves or was_missed))):
        return []
    own = f"flutter at {speed:.4g} m/s" if outputs["flutter_found"] else f"no flutter up to {speed:.4g} m/s"
    other = f"flutter at {checked:.4g} m/s and {float(check.frequency):.3g} Hz"
    if check.onset == Onset.NONE:
        other = f"none up to {checked:.4g} m/s"
    limit = f"They should agree to {100 * (tolerance if critical_moves or was_missed else _LOOSE_TOLERANCE):g} %."
    if table.aero == QUASI_STEADY:
        return [
            f"Quasi-steady flutter: the search finds {own}, and the doublet lattice on {check.n_vectors} vectors "
            f'finds {other}. {limit} Give flutter.aero = "doublet-lattice".'
        ]
    more = min(max(2 * (table.modes or 0), 24), 40)
    if table.modes is None:
        return [
            f"Too few modes: the default basis gives {own}, and one of {check.n_vectors} vectors gives {other}. "
            f"{limit} Give flutter.modes = {more}."
        ]
    remedy = "Remove flutter.modes" if more == table.modes else f"Remove flutter.modes, or give {more}"
    return [
        f"Too few modes: flutter.modes = {table.modes} gives {own}, and a basis of {check.n_vectors} vectors gives "
        f"{other}. {limit} {remedy}."
    ]


def _end_of_search(design: PlainDesign, table: Flutter[float], outputs: Outputs) -> list[str]:
    """If a speed at the end of the search is taken for an answer. It is enough to meet a limit below it."""
    highest = MAX_MACH * float(atmosphere_of(table).speed_of_sound)
    max_speed = highest if table.max_speed is None else table.max_speed
    limits = {name: design.constraints[name] for name in _SPEEDS if name in design.constraints}
    names = [name for name in _SPEEDS if name in design.objectives]
    for name, limit in limits.items():
        if limit.at_most is not None or (limit.at_least or 0) > max_speed:
            names.append(name)
    if not (names or limits or table.required_speed):
        names.append("critical_speed")
    remedy = f"Read it as a lower bound: the model ends at Mach {MAX_MACH}."
    if max_speed < 0.99 * highest:
        remedy = f"Raise flutter.max_speed, which may be up to {int(highest)} m/s."
    for name in names:
        if found := validity.end_of_search_warnings(name, float(outputs[name]), max_speed, remedy):
            return found
    return []


def _compressibility(table: Flutter[float], outputs: Outputs) -> list[str]:
    is_found = outputs["flutter_found"] or outputs["divergence_found"]
    mach = float(outputs["critical_speed"] / atmosphere_of(table).speed_of_sound)
    subject = "the critical speed" if is_found else "the end of the flutter search"
    return compressibility_warnings(subject, mach, 'Give flutter.aero = "doublet-lattice".')


def _resolution(design: PlainDesign, outputs: Outputs) -> list[str]:
    """If the flutter is too fast for the lattice, or without flutter any that the wing could have had."""
    speed = float(outputs["flutter_speed"])
    chord = float(end_chords(design.planform).max())
    frequency = float(outputs["flutter_frequency"])
    if not outputs["flutter_found"]:
        frequency = min(float(outputs["frequencies"].max()), _FASTEST_FLUTTER * speed / (math.pi * chord))
    remedy = 'Check it with flutter.aero = "strips".'
    highest = REDUCED_FREQUENCIES[-1]
    return [
        *box_warnings(design.mesh.boxes, chord, frequency, speed),
        *validity.reduced_frequency_warnings(
            float(outputs["flutter_frequency"]), mean_chord(design) / 2, speed, highest, remedy
        ),
    ]


def _margins(table: Flutter[float], outputs: Outputs, check: FlutterCheck) -> list[str]:
    """If the design nearly goes unstable below its critical speed."""
    speed = float(outputs["critical_speed"])
    if table.margins:
        # An optimum has these on their limit.
        g_damping = round(float(outputs["g_damping"]), 2)
        g_stiffness = round(float(outputs["g_stiffness"]), 2)
        remedy = "Choose a design that meets this constraint."
    else:
        g_damping = float(check.g_damping)
        g_stiffness = float(check.g_stiffness)
        remedy = "Give flutter.margins = true, so that a search avoids this."
    return [
        *validity.hump_mode_warnings(g_damping, speed, remedy),
        *validity.low_stiffness_warnings(g_stiffness, speed, remedy),
    ]
