"""Warnings about the structure: large deformation, walls that break unchecked, and the limits of its elements."""

import numpy as np

from diffaero.numerics.interpolation import midpoints
from diffaero.wing.geometry import along, end_chords, section_ends
from diffaero.wing.parameters import Parametrization, PlainDesign
from diffaero.wing.schema import Box, Shell
from diffaero.wing.structures.room import tightest_fit
from diffaero.wing.validity.common import (
    Outputs,
    case_values,
    has_upper_limit,
    in_cases,
    mean_chord,
    semispan,
    upper_limits,
)

# Of the semispan. Linear theory's deflection is 4 % too high here, both for the elastica and for the Pazy wing.
_LARGE_DEFLECTION = 0.2
# Bending couples torsion with edgewise motion, so flutter feels it far sooner. The Pazy wing has lost 6 % of its
# flutter speed with its tip at 9 % of the semispan and half a chord, and the wing of Patil, Hodges and Cesnik as much
# at 5 % and 0.7 chords. A wing must pass both of these.
_BENT_FOR_FLUTTER_IN_SEMISPANS = 0.05
_BENT_FOR_FLUTTER_IN_CHORDS = 0.5
# Degrees. A linear twist this large is a section's whole range of incidence, from no lift to stall.
_LARGE_TWIST = 15.0
# With fewer, the failure index of a tapered beam is over 20 % from that of a fine mesh.
_FEWEST_ELEMENTS = 4
# At this aspect ratio a rectangular wing's box beam has 13 % less stress than its box of shells, and at 3, 24 %.
_STUBBIEST_BOX = 5
_ADDED_WEB_SHEAR = 0.1
# Of the distance between opposite walls. Skins this thick, at the default depth, make the wing 8 % thicker.
_THICKEST_SHELL = 0.2
# Optimised shell boxes had a failure index up to 18 % higher with two elements each way in a cell than with one.
_NEAR_FAILURE_ON_ONE_SHELL = 0.85

_BREAKAGES = {"failure": ("Failure", "breaks"), "buckling": ("Buckling", "buckles")}


def impossible_design(parametrization: Parametrization, x: np.ndarray) -> str:
    """Why a design's outputs are all NaN."""
    cause = "a number is too large or too small to compute with. Check the sizes and the materials."
    outside = [
        (variable, value)
        # A wing without variables still has one entry in x.
        for variable, value in zip(parametrization.variables, x, strict=False)
        if not variable.lower <= value <= variable.upper
    ]
    with np.errstate(all="ignore"):
        fit = tightest_fit(parametrization.only(x))
    if fit.room > 0 and fit.walls >= fit.room:
        cause = f"in walls.{fit.wall}, {fit}. Make them thinner, or the wing thicker."
    elif outside:
        variable, value = outside[0]
        cause = f"{variable.name} is {value:g}. Keep it between {variable.lower:g} and {variable.upper:g}."
    return f"Impossible design: every output is NaN, because {cause}"


def thick_walls(parametrization: Parametrization, x: np.ndarray) -> list[str]:
    """If a shell box's walls are too thick for shells. A beam's section holds until its walls meet."""
    if not isinstance(parametrization.middle.structure, Shell):
        return []
    fit = tightest_fit(parametrization.only(x))
    if fit.walls <= _THICKEST_SHELL * fit.room:
        return []
    return [
        f"Thick walls: at {fit.place:.2f} of the semispan walls.{fit.wall} and the wall opposite average "
        f"{fit.walls / 2:.3g} mm, and their middles are {fit.room / 2:.3g} mm apart. "
        f"Above {_THICKEST_SHELL:g} of that, shells overlap at the corners and stand out of the aerofoil. "
        'Give thinner walls, a thicker wing, or kind = "box".'
    ]


def beam_theory(design: PlainDesign) -> list[str]:
    """If a box beam is too short for its chord or deepens outboard, or any beam has too few elements."""
    found = []
    aspect_ratio = 2 * semispan(design) / mean_chord(design)
    if isinstance(design.structure, Box) and aspect_ratio < _STUBBIEST_BOX:
        found.append(
            f"Short beam: the aspect ratio is {aspect_ratio:.2g}. Below {_STUBBIEST_BOX:g} a box beam's deflection "
            'and stress are too low, as it has no shear deformation or shear lag. Give kind = "shell".'
        )
    if isinstance(design.structure, Box) and design.cases:
        found += _deepening(design)
    if not isinstance(design.structure, Shell) and design.mesh.elements < _FEWEST_ELEMENTS:
        found.append(
            f"Coarse mesh: mesh.elements is {design.mesh.elements}, so stress and deflection may be over 20 % off. "
            f"Give {_FEWEST_ELEMENTS} at least, and better 16."
        )
    return found


def _deepening(design: PlainDesign) -> list[str]:
    """Skins that spread apart add the moment times their slope over the depth to the shear in the webs."""
    places = np.linspace(0, 1, 21)
    chords = np.interp(places, section_ends(design), end_chords(design.planform))
    depths = chords * along(design.planform.thickness_ratio, places)
    middles = midpoints(places)
    # Under an even load, the moment is the shear times half of the span that is left.
    added = np.diff(np.log(depths)) / np.diff(places) * (1 - middles) / 2
    if added.max() <= _ADDED_WEB_SHEAR:
        return []
    return [
        f"Deepening box: at {middles[added.argmax()]:.2f} of the semispan the wing grows thicker outboard, which adds "
        f"about {100 * added.max():.0f} % to the shear in its webs. A beam leaves that out, and holds to "
        f'{100 * _ADDED_WEB_SHEAR:.0f} %. Give kind = "shell".'
    ]


def large_deflection(design: PlainDesign, outputs: Outputs) -> list[str]:
    """If a case bends the wing beyond linear theory, or if level flight bends it enough to change its flutter."""
    length = semispan(design)
    deflections = case_values(design, outputs, "deflection")
    for_loads = _LARGE_DEFLECTION * length
    for_flutter = max(_BENT_FOR_FLUTTER_IN_SEMISPANS * length, _BENT_FOR_FLUTTER_IN_CHORDS * mean_chord(design))
    limits = {}
    for name, deflection in deflections.items():
        load_factor = design.cases[name].load_factor
        limit = for_loads
        if design.flutter is not None and load_factor >= 1:
            limit = min(for_loads, for_flutter * load_factor)
        if deflection > limit:
            limits[name] = limit
    if not limits:
        return []
    worst = max(limits, key=deflections.__getitem__)
    deflection = deflections[worst]
    if deflection > for_loads:
        effect = f"Linear theory holds to {100 * _LARGE_DEFLECTION:.0f} %"
        if design.flutter is not None:
            effect += ", and the flutter speed is unsafe, as a bent wing can flutter far sooner than a straight one"
    else:
        in_level_flight = deflection / design.cases[worst].load_factor
        effect = (
            f"That is {in_level_flight:.3g} m at 1 g, and beyond {for_flutter:.3g} m the flutter "
            "speed is unsafe, as a bent wing can flutter far sooner than a straight one"
        )
    return [
        f"Large deflection: the wing bends by {deflection:.3g} m, {100 * deflection / length:.0f} % of the semispan, "
        f"{in_cases(worst, limits)}. {effect}. "
        f"Put {upper_limits(design, 'deflection', limits)} in [constraints], or stiffen the wing."
    ]


def large_twist(design: PlainDesign, outputs: Outputs) -> list[str]:
    """If a case twists the tip beyond small angles."""
    twists = case_values(design, outputs, "tip_twist")
    large = {name: abs(twist) for name, twist in twists.items() if abs(twist) > _LARGE_TWIST}
    if not large:
        return []
    worst = max(large, key=large.__getitem__)
    return [
        f"Large twist: the load twists the tip by {twists[worst]:.3g}° {in_cases(worst, large)}. "
        f"Linear theory holds to about {_LARGE_TWIST:g}°. "
        f"Put {worst}_tip_twist = {{ at_least = -10, at_most = 10 }} in [constraints], or stiffen the wing."
    ]


def coarse_shells(design: PlainDesign, outputs: Outputs) -> list[str]:
    """If a shell box is near failure, and has one element between spars or between ribs."""
    indices = case_values(design, outputs, "failure")
    near = {name: index for name, index in indices.items() if index > _NEAR_FAILURE_ON_ONE_SHELL}
    if not (isinstance(design.structure, Shell) and min(design.mesh.shells[:2]) == 1 and near):
        return []
    worst = max(near, key=near.__getitem__)
    return [
        f"Coarse mesh: the failure index is {near[worst]:.3g} {in_cases(worst, near)}, with mesh.shells = "
        f"{list(design.mesh.shells)}. One element misses the peak of stress in a cell, and above "
        f"{_NEAR_FAILURE_ON_ONE_SHELL:g} a finer mesh may find the wing broken. Give mesh.shells = [2, 2, 2]."
    ]


def unconstrained_breakage(design: PlainDesign, outputs: Outputs) -> list[str]:
    """If the wing breaks or buckles in a case where no constraint would call it infeasible."""
    found = []
    for output, (subject, verb) in _BREAKAGES.items():
        indices = case_values(design, outputs, output)
        broken = {
            name: index
            for name, index in indices.items()
            if index > 1 and not has_upper_limit(design, output, f"{name}_{output}")
        }
        if not broken:
            continue
        worst = max(broken, key=broken.__getitem__)
        has_own_limits = any(f"{name}_{output}" in design.constraints for name in design.cases)
        keys = [f"{name}_{output}" for name in broken] if has_own_limits else [output]
        lines = " and ".join(f"{key} = {{ at_most = 1 }}" for key in keys)
        found.append(
            f"{subject}: the {output} index is {broken[worst]:.3g} {in_cases(worst, broken)}. Above 1 the wing {verb} "
            f"short of its ultimate load, and no constraint forbids that. Put {lines} in [constraints]."
        )
    return found
