"""Why a flow is not to be trusted: each check compares one solution with a limit of the solver, and words a warning.

`place` is empty, or tells one flow from others, as " at 4 degrees" does. docs/flow.md has the evidence for the limits.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from diffaero.physics.flow import boundary_layer, resolution
from diffaero.physics.flow.boundary_layer import Side
from diffaero.physics.flow.residual import FlightCondition

# The spurious drag may be this fraction of the drag, but within these bounds. The lower one serves inviscid flow. The
# upper one serves stalled flow, whose large drag may itself be the mesh's doing.
_SPURIOUS_FRACTION = 0.06
_SPURIOUS_BOUNDS = (5e-4, 1.5e-3)
# The default mesh has 1.37. At 1.69 the drag of a NACA 0012 is 5 % higher.
_GROWTH_RATIO = 1.5
# In chords. On the default mesh a base of 0.0044 adds at most 3 counts of error, and one of 0.007 about 10.
_BASE_HEIGHT = 0.005

# In chords. A bubble that starts before `_NOSE_X` is at the leading edge, and one that ends after `_TAIL_X` is open.
_NOSE_X = 0.1
_TAIL_X = 0.97
# How far flow may be reversed. A sound transonic design has a short bubble at the foot of its shock.
_NOSE_BUBBLE = 0.02
_SHOCK_BUBBLE = 0.1
_OTHER_SEPARATION = 0.05
_STALLED_SEPARATION = 0.2

# At maximum lift, the pressure coefficient rises from the suction peak to the trailing edge by about 7 at Re 1e6,
# and by 14 from Re 6e6 (Valarezo and Chin, J. Aircraft 31(1), 1994).
_STALL_REYNOLDS = (1e6, 6e6)
_STALL_PRESSURE_RISE = (7.0, 14.0)
# At this fraction of its peak at stall, a NACA 0012 is 2 or 3 degrees short of it.
_NEAR_STALL = 0.75
# Plain sections stall at about this lift coefficient, of which inviscid flow shows nothing.
_INVISCID_LIFT = 1.5
# A turbulent layer starts to separate at a shock of about Mach 1.3, and buffet follows.
_SHOCK_MACH = 1.4

# Up to the first Reynolds number, laminar flow and its bubbles always matter. From there to the second, the fraction of
# the drag that a laminar run may save rises. The last lies between ordinary sections and those drawn for laminar flow.
_TRANSITION_REYNOLDS = (1e6, 3e6)
_LAMINAR_SAVING = (0.2, 0.4)

# In degrees: what rounding an angle in radians to four decimals leaves.
_RADIANS_ROUNDING = 0.003
# `read_airfoil` scales any chord that is further from 1.
_CHORD_ERROR = 0.02


class Solution(NamedTuple):
    """What the checks read of a converged `Flow`, in NumPy."""

    cl: float
    cd: float
    cp: np.ndarray
    cf: np.ndarray
    local_mach: np.ndarray
    nodes: np.ndarray
    x: np.ndarray
    """Of `Flow.surface`."""
    flight: FlightCondition


def solution_warnings(flow: Solution, place: str) -> list[str]:
    """The mesh comes before separation and stall, since it may be their cause."""
    sides = boundary_layer.sides(flow.nodes[0], flow.cp, flow.cf, float(flow.flight.mach))
    separation = list(_separation(flow, sides, place))
    stalled = any(warning.startswith("Stall:") for warning in separation)
    return [
        *_units(flow, place),
        *_coarse_mesh(flow, place),
        *_blunt_base(flow, place),
        *separation,
        *([] if stalled else _near_stall(flow, place)),
        *_strong_shock(flow, place),
        *_transition(flow, sides, place),
    ]


def _units(flow: Solution, place: str) -> Iterator[str]:
    """A Mach or Reynolds number in another unit is out of range, and was refused."""
    degrees = np.degrees(flow.flight.alpha)
    whole = np.round(degrees)
    if 1 <= abs(whole) <= 30 and abs(degrees - whole) < _RADIANS_ROUNDING:
        yield (
            f"Units: the angle of attack{place} is {flow.flight.alpha:.4g} degrees, which is {whole:g} degrees "
            "written in radians. Give it in degrees."
        )
    chord = np.ptp(flow.nodes[0, :, 0])
    if abs(chord - 1) > _CHORD_ERROR:
        yield (
            f"Chord: the section{place} is {chord:.3f} long, and the coefficients and the Reynolds number take "
            "it as 1. Scale it to a chord of 1."
        )


def _coarse_mesh(flow: Solution, place: str) -> Iterator[str]:
    layers, around = flow.local_mach.shape
    spurious = resolution.spurious_drag(flow.nodes, flow.local_mach, float(flow.flight.mach))
    if flow.flight.reynolds is None and flow.local_mach.max() < 1:
        # With neither friction nor a shock, all the drag is error.
        spurious = abs(flow.cd)
    limit = np.clip(_SPURIOUS_FRACTION * flow.cd, *_SPURIOUS_BOUNDS)
    growth = resolution.growth_ratio(flow.nodes)
    if spurious > limit:
        finding = (
            f"{around} x {layers} cells add roughly {spurious:.4f} to the drag coefficient of {flow.cd:.4f}{place}, "
            f"and the limit is {limit:.4f}. They also bring stall early, and the error is then far greater."
        )
    elif growth > _GROWTH_RATIO:
        finding = (
            f"each of the {layers} layers{place} is {growth:.2f} times as high as the last, and the limit is "
            f"{_GROWTH_RATIO}. The drag may be several per cent off, or more."
        )
    else:
        return
    # The drag falls with its error, and the limit with it, so the advice aims lower.
    finer = resolution.finer_mesh((around, layers), 1.25 * spurious / limit)
    remedy = f"Use a mesh of {finer[0]},{finer[1]}." if finer else "No finer mesh is allowed, so try less angle."
    yield f"Mesh too coarse: {finding} {remedy}"


def _blunt_base(flow: Solution, place: str) -> Iterator[str]:
    wall = flow.nodes[0]
    faces = boundary_layer.base_faces(wall)
    height = wall[0, 1] - wall[-faces, 1]
    if height > _BASE_HEIGHT:
        yield (
            f"Blunt base: the trailing edge{place} is {height:.4f} chord thick, and the limit is {_BASE_HEIGHT}. "
            f"The mesh has {faces} faces on it and a steady flow sheds no vortices, so the drag may be 10 % off, or "
            "more. Compare with a finer mesh, or close the trailing edge."
        )


def _separation(flow: Solution, sides: tuple[Side, Side], place: str) -> Iterator[str]:
    """For each side, the longest stretch of reversed flow that is past its limit."""
    for side in sides:
        stretches = sorted(boundary_layer.reversed_flow(side), key=np.ptp, reverse=True)
        for start, end in stretches:
            kind, limit = _kind_of_separation(side, start, end)
            extent = abs(end - start)
            if extent > limit:
                break
        else:
            continue
        finding = (
            f"{kind} separation{place} covers {extent:.2f} chord of the {side.name} surface, from x = {start:z.2f} to "
            f"{end:z.2f}, and the limit is {limit}."
        )
        remedy = "Use a smaller angle" if side.name == "upper" else "Use a more positive angle"
        if kind == "shock-induced":
            remedy = "Use a smaller Mach number"
        if extent > _STALLED_SEPARATION:
            event = "buffet" if kind == "shock-induced" else "stall"
            yield (
                f"Stall: {finding} The section is near or past {event}, where the real flow is unsteady and this one "
                f"may be far from it. {remedy}, or rely on measurements."
            )
        else:
            yield f"Separation: {finding} The turbulence model is unreliable there. {remedy}, or allow for the error."


def _kind_of_separation(side: Side, start: float, end: float) -> tuple[str, float]:
    """Its name, and the extent that is allowed."""
    if start < _NOSE_X:
        return "leading-edge", _NOSE_BUBBLE
    just_ahead = (side.x > start - 0.1) & (side.x < start)
    if np.any(side.mach[just_ahead] > 1):
        return "shock-induced", _SHOCK_BUBBLE
    return "trailing-edge" if end > _TAIL_X else "mid-chord", _OTHER_SEPARATION


def _near_stall(flow: Solution, place: str) -> Iterator[str]:
    """Stall from the leading edge comes with no separation before it, and the turbulence model finds it late."""
    peak = flow.cp[flow.x < _NOSE_X].min(initial=0)
    reynolds = _STALL_REYNOLDS[1] if flow.flight.reynolds is None else flow.flight.reynolds
    rise = np.interp(np.log(reynolds), np.log(_STALL_REYNOLDS), _STALL_PRESSURE_RISE)
    # Mayer's limit: measured suction peaks end at about 0.7 of a vacuum (Smith, J. Aircraft 12(6), 1975).
    at_stall = max(flow.cp[0] - rise, -1 / flow.flight.mach**2)
    if peak < _NEAR_STALL * at_stall:
        yield (
            f"Stall: the suction peak{place} has a pressure coefficient of {peak:.1f}, and the limit is "
            f"{_NEAR_STALL * at_stall:.1f}. Real sections stall at about {at_stall:.1f}, which this solver may miss. "
            "Use a smaller angle, or rely on measurements."
        )
    elif flow.flight.reynolds is None and abs(flow.cl) > _INVISCID_LIFT:
        yield (
            f"Stall: the lift coefficient{place} is {flow.cl:.2f}, and most real sections stall at about "
            f"{_INVISCID_LIFT}. Inviscid flow never does. Give a Reynolds number."
        )


def _strong_shock(flow: Solution, place: str) -> Iterator[str]:
    highest = flow.local_mach.max()
    at_tail = flow.local_mach[:, flow.x > _TAIL_X].max(initial=0)
    if highest > _SHOCK_MACH:
        yield (
            f"Strong shock: the flow{place} reaches Mach {highest:.2f}, and the limit is {_SHOCK_MACH}. Such a shock "
            "separates a real boundary layer and makes it buffet. Use a smaller angle or Mach number."
        )
    elif at_tail > 1:
        yield (
            f"Strong shock: the flow{place} passes the trailing edge at Mach {at_tail:.2f}, and the limit is 1. The "
            "mesh is not made for shocks behind the section. Use a smaller Mach number."
        )


def _transition(flow: Solution, sides: tuple[Side, Side], place: str) -> Iterator[str]:
    if flow.flight.reynolds is None:
        return
    reynolds = float(flow.flight.reynolds)
    remedy = "Take the result as that of a tripped section, or use a method with free transition."
    if reynolds < _TRANSITION_REYNOLDS[0]:
        yield (
            f"Transition: the Reynolds number{place} is {reynolds:,.0f}, and the solver is fully turbulent. Below "
            f"{_TRANSITION_REYNOLDS[0]:,.0f}, laminar flow and its bubbles can halve or double the drag. {remedy}"
        )
        return
    upper, lower = (boundary_layer.laminar_run(side, reynolds) for side in sides)
    saving = (upper.saving + lower.saving) / flow.cd
    limit = np.interp(np.log(reynolds), np.log(_TRANSITION_REYNOLDS), _LAMINAR_SAVING)
    if saving > limit:
        yield (
            f"Transition: at a Reynolds number of {reynolds:,.0f}, a smooth section{place} would be laminar to about "
            f"x = {upper.transition:z.2f} above and {lower.transition:z.2f} below, but the solver is fully turbulent. "
            f"That would save about {100 * saving:.0f} % of the drag, and the limit is {100 * limit:.0f} %. {remedy}"
        )
