"""Numbers of a wing that look like the wrong unit. They are allowed, as some may be meant, so these are warnings.

Each rule looks at the whole range that the bounds allow, so it holds for every design and needs no analysis.
"""

import logging
import math
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from diffaero.wing.geometry import end_chords
from diffaero.wing.parameters import Parametrization, PlainDesign
from diffaero.wing.schema import Case, Flutter, Material, Wall, given_keys
from diffaero.wing.structures.materials import PLY_STRENGTHS
from diffaero.wing.structures.room import wall_thickness
from diffaero.wing.validity.common import mean_chord, semispan

# From the lightest foams to beyond tungsten, kg/m³.
_DENSITIES = (10, 25_000)
# The modulus over the density, m²/s²: from soft foams to the stiffest pitch fibres in resin.
_SPECIFIC_MODULI = (1e5, 3.5e8)
# Over the greatest modulus. Such a ply has about 5e-5 in its strength across the fibres, and 0.01 in its other moduli.
_STRENGTHS = (2e-5, 0.2)
_LEAST_OTHER_MODULUS = 2e-4
_MOST_STRAIN = 0.05

_LONGEST_SEMISPAN = 100
# Of the mean chord: aspect ratios of 1 and 200.
_SEMISPANS_IN_CHORDS = (0.5, 100)
# In mm, and in mm for each m of the mean chord.
_THINNEST_WALL = 0.05
_THINNEST_WALL_BY_CHORD = 0.1
# m. A pitch that is only longer than the wing may be meant, for no ribs or stringers.
_LONGEST_PITCH = 5
# kg/m². An airliner in tonnes is below the first, and a model in grams above the second.
_WING_LOADINGS = (0.8, 2000)

# Half of the way round the Earth is 20,000 km.
_SHORTEST_RANGE = 25_000
# kg/(N s): from a propeller at a cyclist's speed to twice an afterburner's.
_CONSUMPTIONS = (5e-7, 1e-4)
# kg/m³. Hydrogen at 350 bar has 24.
_LIGHTEST_FUEL = 20
# kg/m³. The standard atmosphere ends at 0.013, and has 0.0024 slug/ft³ at sea level.
_THINNEST_AIR = 0.005
_HIGHEST_ALTITUDE_IN_KM = 32

_ALONG_A_WALL = np.linspace(0, 1, 5)


def unit_warnings(parametrization: Parametrization) -> list[str]:
    """One for each kind of slip, however often it is made."""
    lowest = parametrization.lowest
    highest = parametrization.highest
    rules = (_materials, _planform, _walls, _strains, _pitches, _angles, _masses, _fuel, _air)
    with np.errstate(all="ignore"):  # Sizes may be absurd.
        return [f"Units: {finding}" for rule in rules for finding in islice(rule(lowest, highest), 1)]


def log_unit_warnings(parametrization: Parametrization) -> None:
    """So that they are seen before a search, and not only with its result."""
    for warning in unit_warnings(parametrization):
        logging.getLogger("diffaero").warning("%s", warning)


def _materials(lowest: PlainDesign, highest: PlainDesign) -> Iterator[str]:
    used = {wall.material for wall in lowest.walls.values()}
    for name in lowest.materials:
        if name not in used:
            continue
        at_lowest = _material_finding(lowest.materials[name])
        if at_lowest and _material_finding(highest.materials[name]):
            yield (
                f"materials.{name} has {at_lowest}. "
                "Give moduli and strengths in Pa (1 psi is 6,895 Pa), and density in kg/m³ (1 lb/in³ is 27,680 kg/m³)."
            )


def _material_finding(material: Material[float]) -> str | None:
    density = material.density
    modulus = material.modulus or material.e1
    assert modulus is not None
    if not _DENSITIES[0] <= density <= _DENSITIES[1]:
        return f"a density of {density:g}, and real ones lie between {_DENSITIES[0]} and {_DENSITIES[1]:,}"
    if not _SPECIFIC_MODULI[0] <= modulus / density <= _SPECIFIC_MODULI[1]:
        softest, stiffest = density * np.array(_SPECIFIC_MODULI)
        return (
            f"a modulus of {modulus:.3g}, and at a density of {density:g} real ones lie between {softest:.2g} "
            f"and {stiffest:.2g}"
        )
    for key in given_keys(material, "e2", "g12", "g23"):
        if (value := getattr(material, key)) < _LEAST_OTHER_MODULUS * modulus:
            return f"{key} = {value:g}, which is under {_LEAST_OTHER_MODULUS:g} of its modulus"
    for key in given_keys(material, "strength", *PLY_STRENGTHS):
        value = getattr(material, key)
        if not _STRENGTHS[0] <= value / modulus <= _STRENGTHS[1]:
            return (
                f"{key} = {value:g}, which is {value / modulus:.2g} of its modulus, and real strengths lie between "
                f"{_STRENGTHS[0]:g} and {_STRENGTHS[1]:g} of it"
            )
    return None


def _planform(lowest: PlainDesign, highest: PlainDesign) -> Iterator[str]:
    remedy = "Give root_chord and each span in m, and not in mm, cm or inches."
    stubbiest, slenderest = _SEMISPANS_IN_CHORDS
    if semispan(highest) < stubbiest * mean_chord(lowest):
        yield (
            f"planform.root_chord is {lowest.planform.root_chord:g} m on a semispan of {semispan(highest):g} m, "
            f"which is an aspect ratio below {2 * stubbiest:g}. {remedy}"
        )
    if semispan(lowest) > slenderest * mean_chord(highest):
        yield (
            f"the semispan is {semispan(lowest):g} m on a root chord of {highest.planform.root_chord:g} m, "
            f"which is an aspect ratio above {2 * slenderest:g}. {remedy}"
        )
    if semispan(lowest) > _LONGEST_SEMISPAN:
        yield f"the semispan is {semispan(lowest):g} m, and no aircraft's is over {_LONGEST_SEMISPAN}. {remedy}"


def _walls(lowest: PlainDesign, highest: PlainDesign) -> Iterator[str]:
    # A chord in the wrong unit has its own warning.
    chord = 0 if any(_planform(lowest, highest)) else mean_chord(lowest)
    limit = max(_THINNEST_WALL, _THINNEST_WALL_BY_CHORD * chord)
    for name, wall in highest.walls.items():
        thickness = wall_thickness(wall, _ALONG_A_WALL).max()
        if thickness < limit:
            yield (
                f"walls.{name} is {thickness:.3g} mm thick at most, and a wing of this size has no wall under "
                f"{limit:.2g} mm. Give the thickness of every wall in mm, and not in m or inches."
            )


def _strains(lowest: PlainDesign, highest: PlainDesign) -> Iterator[str]:
    for name, wall in lowest.walls.items():
        if wall.strain_limit is not None and wall.strain_limit > _MOST_STRAIN:
            yield (
                f"walls.{name}.strain_limit is {wall.strain_limit:g}, and no structure is sized to over "
                f"{_MOST_STRAIN:g}. Give it as a fraction, and not in per cent."
            )


def _pitches(lowest: PlainDesign, highest: PlainDesign) -> Iterator[str]:
    lengths = {
        "rib_pitch": ("semispan", semispan(highest)),
        "stringer_pitch": ("chord", end_chords(highest.planform).max()),
    }
    for key, (word, length) in lengths.items():
        pitch = getattr(lowest.structure, key, None)
        if pitch is not None and pitch > max(length, _LONGEST_PITCH):
            yield f"structure.{key} is {pitch:g} m, on a {word} of {length:.3g} m. Give pitches in m, and not in mm."


def _angles(lowest: PlainDesign, highest: PlainDesign) -> Iterator[str]:
    """Radians show only where the largest of a group of angles is a round number of degrees."""
    both = (lowest, highest)
    sections = [section for design in both for section in design.planform.sections]
    twists = [twist for design in both for twist in design.planform.twist]
    # Each group with the step in which people give such angles, and the most that they give, in degrees.
    groups: dict[str, tuple[Iterable[float], int, int]] = {
        "sweep": ([section.sweep for section in sections], 5, 60),
        "dihedral": ([section.dihedral for section in sections], 1, 10),
        "twist": ([*twists, *(section.twist for section in sections)], 1, 15),
    }
    for name in lowest.walls:
        fibres = [angle for design in both for angle in _fibre_angles(design.walls[name])]
        groups[f"fibre angle of walls.{name}"] = (fibres, 15, 180)
    for name in lowest.cases:
        angles = [design.cases[name].angle_of_attack or 0 for design in both]
        groups[f"angle_of_attack of cases.{name}"] = (angles, 1, 15)
    for words, (values, step, most) in groups.items():
        largest = float(max(values, key=abs, default=0))
        degrees = step * round(math.degrees(largest) / step)
        is_plain = largest == round(largest, 1)
        if 0 < abs(degrees) <= most and not is_plain and math.isclose(math.radians(degrees), largest, rel_tol=0.01):
            yield f"the largest {words} is {largest:g}°, which looks like {degrees}° in radians. Give it in degrees."


def _fibre_angles(wall: Wall[float, np.ndarray]) -> list[float]:
    if wall.angles is not None:
        return list(wall.angles)
    return [angle for ply in wall.plies for angle in ply.angle]


def _masses(lowest: PlainDesign, highest: PlainDesign) -> Iterator[str]:
    if any(_planform(lowest, highest)):
        return
    for index, (low, high) in enumerate(zip(lowest.masses, highest.masses, strict=True)):
        height = max(low.height, -high.height)
        if height > semispan(highest):
            yield f"masses[{index}].height is {height:g} m from the wing, more than the semispan. Give it in m."
    lightest = _wing_loading(lowest, highest)
    heaviest = _wing_loading(highest, lowest)
    if highest.aircraft.mass and heaviest < _WING_LOADINGS[0]:
        loading = heaviest
    elif lightest > _WING_LOADINGS[1]:
        loading = lightest
    else:
        return
    yield (
        f"the aircraft and its masses weigh {loading:.3g} kg for each m² of wing, and real ones lie between "
        f"{_WING_LOADINGS[0]:g} and {_WING_LOADINGS[1]:,}. Give masses in kg, and not in tonnes or grams."
    )


def _wing_loading(of_masses: PlainDesign, of_area: PlainDesign) -> float:
    """Without the wing's structure and its fuel, kg/m²."""
    mass = of_masses.aircraft.mass + 2 * sum(body.mass for body in of_masses.masses)
    return float(np.divide(mass, 2 * semispan(of_area) * mean_chord(of_area)))


def _fuel(lowest: PlainDesign, highest: PlainDesign) -> Iterator[str]:
    if lowest.fuel is None or highest.fuel is None:
        return
    if highest.fuel.range is not None and highest.fuel.range < _SHORTEST_RANGE:
        yield (
            f"fuel.range is {highest.fuel.range:g} m, which is under {_SHORTEST_RANGE // 1000} km. "
            "Give it in m, and not in km or miles."
        )
    least = lowest.fuel.consumption
    most = highest.fuel.consumption
    if least is not None and most is not None and (most < _CONSUMPTIONS[0] or least > _CONSUMPTIONS[1]):
        yield (
            f"fuel.consumption is {least:g}, and real ones lie between {_CONSUMPTIONS[0]:g} and {_CONSUMPTIONS[1]:g}. "
            "Give the kg of fuel for each N s of thrust: for a propeller, kg/J times the speed over its efficiency."
        )
    if highest.fuel.density < _LIGHTEST_FUEL:
        yield f"fuel.density is {highest.fuel.density:g}, and no fuel's is under {_LIGHTEST_FUEL}. Give it in kg/m³."


def _air(lowest: PlainDesign, highest: PlainDesign) -> Iterator[str]:
    tables: dict[str, Case[float] | Flutter[float]] = {f"cases.{name}": case for name, case in highest.cases.items()}
    if highest.flutter is not None:
        tables["flutter"] = highest.flutter
    for key, table in tables.items():
        if 0 < table.altitude <= _HIGHEST_ALTITUDE_IN_KM:
            yield f"{key}.altitude is {table.altitude:g} m, which looks like km. Give it in m, or 0 for sea level."
        if table.density is not None and table.density < _THINNEST_AIR:
            yield f"{key}.density is {table.density:g}, which looks like slug/ft³ or g/cm³. Give it in kg/m³."
