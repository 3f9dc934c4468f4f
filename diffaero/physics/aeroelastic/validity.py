"""Warnings that a flutter or divergence speed is not to be trusted, for every problem on the stability chain.

Each function takes plain numbers, with speeds in m/s, and gives one warning or none. `remedy` is its last sentence.
A NaN gives none: that design has failed, which is said elsewhere.
"""

import math

from diffaero.physics.aeroelastic.system import Onset

# The end of a search is worked out in compiled code too, and may differ in its last bits.
_ROUNDING = 1e-9


def end_of_search_warnings(name: str, speed: float, max_speed: float, remedy: str) -> list[str]:
    """If the output `name`, which has the value `speed`, is only where the search stopped."""
    if not speed >= max_speed * (1 - _ROUNDING):
        return []
    return [
        f"End of search: {name} is {speed:.4g} m/s only because the search stops there, having found no instability. "
        f"It is not a speed of flutter or divergence, and designs cannot be ranked by it. {remedy}"
    ]


def hump_mode_warnings(g_damping: float, critical_speed: float, remedy: str) -> list[str]:
    """If the design misses the margin `Margins.damping`."""
    if not g_damping > 0:
        return []
    return [
        f"Hump mode: a mode loses most of its damping below the critical speed of {critical_speed:.4g} m/s "
        f"(g_damping is {g_damping:.2g}, and the limit is 0). A slightly different wing may flutter there. {remedy}"
    ]


def low_stiffness_warnings(g_stiffness: float, critical_speed: float, remedy: str) -> list[str]:
    """If the design misses the margin `Margins.stiffness`."""
    if not g_stiffness > 0:
        return []
    return [
        f"Low stiffness: the air takes most of the wing's stiffness below the critical speed of {critical_speed:.4g} "
        f"m/s (g_stiffness is {g_stiffness:.2g}, and the limit is 0). A slightly different wing may diverge there. "
        f"{remedy}"
    ]


def unresolved_flutter_warnings(onset: int, flutter_speed: float, remedy: str) -> list[str]:
    """If a mode grows, and the search did not find the speed at which it starts to. `onset` is an `Onset`."""
    if onset not in (Onset.FIRST_SPEED, Onset.UNRESOLVED) or math.isnan(flutter_speed):
        return []
    if onset == Onset.FIRST_SPEED:
        finding = f"a mode already grows at {flutter_speed:.4g} m/s, the first speed of the search"
    else:
        finding = f"a mode grows at {flutter_speed:.4g} m/s, and the speed at which it starts to was not found"
    return [f"Unresolved flutter: {finding}. The true flutter speed is lower. {remedy}"]


def reduced_frequency_warnings(
    frequency: float, semichord: float, flutter_speed: float, highest: float, remedy: str
) -> list[str]:
    """If flutter at `frequency` in Hz is above the `highest` reduced frequency at which the aerodynamics hold.

    The `semichord`, in m, is that of the reduced frequency.
    """
    if not flutter_speed > 0:
        return []
    reduced_frequency = 2 * math.pi * frequency * semichord / flutter_speed
    if not reduced_frequency > highest:
        return []
    return [
        f"Reduced frequency: the flutter at {flutter_speed:.4g} m/s and {frequency:.3g} Hz has a reduced frequency of "
        f"{reduced_frequency:.3g}, and these aerodynamics hold up to {highest:g}. That speed may be far out. {remedy}"
    ]
