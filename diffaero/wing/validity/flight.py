"""Warnings about the air: stall, shocks, the Reynolds number, the lattice, divergence and fuel."""

import math

from diffaero.physics.aero.drag import divergence_mach
from diffaero.physics.aero.stall import stall_lift
from diffaero.physics.flight.atmosphere import GRAVITY
from diffaero.wing.aerodynamics import atmosphere_of, mach_of
from diffaero.wing.parameters import PlainDesign
from diffaero.wing.schema import given_keys
from diffaero.wing.validity.common import (
    MeanSection,
    Outputs,
    case_values,
    has_upper_limit,
    in_cases,
    is_asked_for,
    mean_chord,
    upper_limits,
)

_OLDER_KORN_FACTOR = 0.87
_SUPERCRITICAL_KORN_FACTOR = 0.95
# Lock's law gives over 120 counts of wave drag here, six times as many as at drag divergence.
_PAST_DRAG_DIVERGENCE = 0.05
# A stalled wing's lift would put Korn's Mach number as low as one likes.
_MOST_LIFT_FOR_KORN = 1.5

# Beside NeuralFoil's drag of 34 sections, the flat plate's is 43 % low at 50,000 in the median. Up to the second
# number, laminar separation bubbles still double the drag of some sections and spare others.
_LAMINAR_SEPARATION = 1e5
_TRANSITIONAL = 5e5
# Natural laminar flow seldom lasts beyond this Reynolds number, on its length.
_LONGEST_LAMINAR_RUN = 1e7
_DRAG_OUTPUTS = ("drag", "lift_to_drag", "power", "drag_coefficient", "viscous_drag_coefficient")

# The induced drag is low by about 1 / (2 strips), and the pitching moment of camber by 1 / boxes².
_STRIPS_FOR_DRAG = 8
_STRIPS_FOR_LOADS = 4
_BOXES_FOR_CAMBER = 3

# CS 25.629 asks for this margin on speed.
_DIVERGENCE_MARGIN = 1.15
_TRIM_TOLERANCE = 0.05


def stall(design: PlainDesign, outputs: Outputs) -> list[str]:
    """If a strip carries more lift than the wing's mean section can, up or down."""
    section = MeanSection.of(design)
    lifts = case_values(design, outputs, "section_lift")
    limits = {}
    for name, lift in lifts.items():
        camber = section.camber if outputs[f"{name}_lift_coefficient"] >= 0 else -section.camber
        mach = float(mach_of(design.cases[name]))
        limit = stall_lift(_reynolds(design, name), mach, section.thickness_ratio, camber, section.cos_sweep)
        if lift > limit:
            limits[name] = limit
    if not limits:
        return []
    worst = max(limits, key=lambda name: lifts[name] / limits[name])
    sign = math.copysign(1, outputs[f"{worst}_lift_coefficient"])
    return [
        f"Stall: the section lift coefficient reaches {sign * lifts[worst]:.2f} {in_cases(worst, limits)}, "
        f"and such a section stalls near {sign * limits[worst]:.2f} without flaps. Its loads and drag are not real. "
        f"Put {upper_limits(design, 'section_lift', limits)} in [constraints], or give more speed or area."
    ]


def drag_divergence(design: PlainDesign, outputs: Outputs) -> list[str]:
    """If a case has shocks and no wave drag, or shocks too strong for the formula."""
    section = MeanSection.of(design)
    given = design.aero.korn_factor
    korn_factor = _OLDER_KORN_FACTOR if given is None else given
    allowance = 0 if given is None else _PAST_DRAG_DIVERGENCE
    excesses = {}
    for name, lift in case_values(design, outputs, "lift_coefficient").items():
        lift = min(abs(lift), _MOST_LIFT_FOR_KORN)
        limit = divergence_mach(lift, section.thickness_ratio, section.cos_sweep, korn_factor)
        excess = float(mach_of(design.cases[name]) - limit)
        if excess > allowance:
            excesses[name] = excess
    if not excesses:
        return []
    worst = max(excesses, key=excesses.__getitem__)
    mach = float(mach_of(design.cases[worst]))
    limit = mach - excesses[worst]
    finding = f"Drag divergence: the Mach number is {mach:.2f} {in_cases(worst, excesses)}, and by Korn's equation"
    if given is not None:
        return [
            f"{finding} the drag diverges at {limit:.2f}. More than {allowance:g} beyond that, shocks separate the "
            "flow, and neither the wave drag nor the loads hold. Give more sweep, a thinner wing or less speed."
        ]
    supercritical = limit + (_SUPERCRITICAL_KORN_FACTOR - _OLDER_KORN_FACTOR) / section.cos_sweep
    return [
        f"{finding} the drag diverges at {limit:.2f}, or {supercritical:.2f} with supercritical sections. "
        f"Wave drag is off, so the drag is too low. Give aero.korn_factor = {_OLDER_KORN_FACTOR}, "
        f"or {_SUPERCRITICAL_KORN_FACTOR} for those."
    ]


def reynolds_number(design: PlainDesign) -> list[str]:
    """If transition decides a drag that the file asks for, or laminar separation spoils any drag."""
    numbers = {name: _reynolds(design, name) for name in design.cases}
    used = _cases_whose_drag_counts(design)
    limits = {name: _TRANSITIONAL if name in used else _LAMINAR_SEPARATION for name in numbers}
    low = {name: number for name, number in numbers.items() if number < limits[name]}
    if low:
        worst = min(low, key=low.__getitem__)
        return [
            f"Reynolds number: it is {low[worst]:,.0f} on the mean chord {in_cases(worst, low)}. "
            f"Below {limits[worst]:,.0f}, transition and laminar separation can halve or double the viscous drag, "
            "which here is a flat plate's. Check it against a polar of the section, or give more chord or speed."
        ]
    runs = {name: design.aero.laminar_share * numbers[name] for name in used}
    long = {name: run for name, run in runs.items() if run > _LONGEST_LAMINAR_RUN}
    if long:
        worst = max(long, key=long.__getitem__)
        return [
            f"Reynolds number: aero.laminar_share puts transition at {long[worst]:,.0f} {in_cases(worst, long)}. "
            f"Laminar flow seldom lasts beyond {_LONGEST_LAMINAR_RUN:,.0f}, so the drag is too low. "
            f"Keep laminar_share below {_LONGEST_LAMINAR_RUN / numbers[worst]:.2g}."
        ]
    return []


def coarse_lattice(design: PlainDesign) -> list[str]:
    """If the lattice is too coarse for steady loads, or for a drag that the file asks for."""
    mesh = design.mesh
    found = []
    drag_counts = _cases_whose_drag_counts(design) or any(
        is_asked_for(design, f"{name}_induced_drag_coefficient") for name in design.cases
    )
    if mesh.strips < (_STRIPS_FOR_DRAG if drag_counts else _STRIPS_FOR_LOADS):
        found.append(
            f"Coarse mesh: mesh.strips is {mesh.strips}, so the loads are rough and a lattice's induced drag is about "
            f"{50 / mesh.strips:.0f} % low. Give {_STRIPS_FOR_DRAG} at least."
        )
    if mesh.boxes < _BOXES_FOR_CAMBER and design.planform.camber.any():
        found.append(
            f"Coarse mesh: mesh.boxes is {mesh.boxes}, so the torque from camber is {100 / mesh.boxes**2:.0f} % low. "
            f"Give {_BOXES_FOR_CAMBER} at least."
        )
    return found


def divergence(design: PlainDesign, outputs: Outputs) -> list[str]:
    """If a case is past divergence, or close to it with nothing in the file to keep it away."""
    ratios = case_values(design, outputs, "divergence_ratio")
    past = {name: ratio for name, ratio in ratios.items() if ratio >= 1}
    if past:
        worst = max(past, key=past.__getitem__)
        effect = "this rigid case hides" if design.cases[worst].rigid else "is why its outputs are NaN"
        return [
            f"Divergence: the dynamic pressure is {past[worst]:.3g} times that of divergence {in_cases(worst, past)}. "
            f"From 1 up the wing has no equilibrium, which {effect}. "
            "Stiffen it in torsion, move the structure forward, or give less speed."
        ]
    if is_asked_for(design, "divergence_speed", "critical_speed"):
        return []
    limit = _DIVERGENCE_MARGIN**-2
    near = {
        name: limit
        for name, ratio in ratios.items()
        if ratio > limit and not has_upper_limit(design, f"{name}_divergence_ratio")
    }
    if not near:
        return []
    worst = max(near, key=ratios.__getitem__)
    lines = " and ".join(f"{name}_divergence_ratio = {{ at_most = {limit - 0.005:.2f} }}" for name in near)
    return [
        f"Divergence: the dynamic pressure is {ratios[worst]:.2f} of that of divergence {in_cases(worst, near)}. "
        f"Above {limit:.2f} the margin on speed is under {100 * (_DIVERGENCE_MARGIN - 1):.0f} %, "
        f"and no constraint asks for more. Put {lines} in [constraints]."
    ]


def fuel_warnings(design: PlainDesign, outputs: Outputs) -> list[str]:
    """If no fuel gives the range, or the fuel does not fit and no constraint says so."""
    table = design.fuel
    if table is None:
        return []
    if table.range is not None and math.isnan(outputs["fuel_burn"]):
        cruise = _cruise(design)
        if outputs[f"{cruise}_divergence_ratio"] >= 1 and not design.cases[cruise].rigid:
            return []  # The warning of divergence gives the cause.
        return [
            f"Range: no load of fuel flies {table.range / 1000:,.0f} km in cases.{cruise}, as more fuel adds more "
            "drag than it pays for. So the outputs that need the fuel's mass are NaN. "
            "Give less fuel.range or fuel.consumption, or a wing with less drag."
        ]
    if table.in_wing and outputs["fuel_fill"] > 1 and not has_upper_limit(design, "fuel_fill"):
        return [
            f"Fuel volume: the fuel needs {outputs['fuel_fill']:.3g} times the room in the tanks, and no constraint "
            "forbids that. Put fuel_fill = { at_most = 1 } in [constraints], or give fuel.in_wing = false."
        ]
    return []


def untrimmed_cruise(design: PlainDesign, outputs: Outputs) -> list[str]:
    """If the range rests on a case whose lift is given, and is not the weight at any point of the flight."""
    if design.fuel is None or design.fuel.consumption is None:
        return []
    name = _cruise(design)
    if not given_keys(design.cases[name], "angle_of_attack", "lift_coefficient"):
        return []
    lift = float(outputs[f"{name}_lift"])
    at_start = GRAVITY * float(outputs["gross_mass"])
    at_end = at_start - GRAVITY * float(outputs["fuel_burn"])
    if not (lift < (1 - _TRIM_TOLERANCE) * at_end or lift > (1 + _TRIM_TOLERANCE) * at_start):
        return []
    return [
        f"Not trimmed: the lift is {lift:,.0f} N in cases.{name}, and the weight falls from {at_start:,.0f} to "
        f"{at_end:,.0f} N. The range and fuel rest on a lift-to-drag ratio that this flight does not have. "
        "Remove that case's angle_of_attack or lift_coefficient."
    ]


def _reynolds(design: PlainDesign, name: str) -> float:
    """On the mean chord."""
    case = design.cases[name]
    air = atmosphere_of(case)
    return float(air.density * mach_of(case) * air.speed_of_sound * mean_chord(design) / air.viscosity)


def _cruise(design: PlainDesign) -> str:
    """The case in which the fuel is burnt."""
    assert design.fuel is not None
    return design.fuel.case or next(iter(design.cases))


def _cases_whose_drag_counts(design: PlainDesign) -> list[str]:
    """Those on whose drag the fuel, an objective or a constraint depends."""
    burns_fuel = design.fuel is not None and (design.fuel.range is not None or is_asked_for(design, "range"))
    found = []
    for name in design.cases:
        outputs = [f"{name}_{output}" for output in _DRAG_OUTPUTS]
        if is_asked_for(design, *outputs) or (burns_fuel and name == _cruise(design)):
            found.append(name)
    return found
