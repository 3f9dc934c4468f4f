"""What the types and ranges of a wing's numbers cannot say: that its tables fit together, and that it can be built."""

import re
from collections.abc import Iterator

import numpy as np

from diffaero.errors import InputError, unknown_name
from diffaero.io.toml import within
from diffaero.numerics.interpolation import midway
from diffaero.physics.aeroelastic.gaf import MAX_MACH
from diffaero.physics.structures.box_mesh import BoxMesh, check_mesh
from diffaero.wing.air import lowest_speed_of_sound
from diffaero.wing.geometry import Stations, along, end_chords
from diffaero.wing.parameters import NAME, Numbers
from diffaero.wing.schema import Box, Design, Shell, Tube
from diffaero.wing.structures.materials import BUILT_IN, PLY_STRENGTHS, has_criterion, material_of
from diffaero.wing.structures.walls import parts_of, zone_numbers, zones_of

MAX_BOXES, MAX_SPARS, MAX_PLY_CHECKS = 1000, 9, 5_000_000
_HIGHEST_MACH = 0.95
_LEAST_STRESSES = {"modulus": 1e6, "e1": 1e6, "strength": 1e4} | dict.fromkeys(PLY_STRENGTHS, 1e4)
"""Pa. These are below any foam's, and above any material's in MPa."""


@np.errstate(over="ignore")  # A design of absurd size fails when it is analysed.
def check_wing(numbers: Numbers) -> None:
    """Refuse the first mistake. This compiles nothing."""
    wing = numbers.middle
    for table in ("variables", "walls", "cases"):
        for name in getattr(wing, table):
            if not re.fullmatch(NAME, name) or len(name) > 60:
                raise InputError(f"{table}: {name[:80]!r} cannot be a name. Use up to 60 letters, digits and _ only.")
    for name, material in wing.materials.items():
        with within(f"materials.{name}"):
            _check_material(material)
    _check_structure(numbers)
    for name, wall in wing.walls.items():
        with within(f"walls.{name}"):
            _check_wall(wing, name, wall)
    for part in dict.fromkeys(part for parts in parts_of(wing.structure).values() for part in parts):
        _check_zones(wing, part)
    _check_size(wing)
    _check_room(numbers)
    for name in wing.cases:
        with within(f"cases.{name}"):
            _check_case(numbers, name)
    if wing.fuel is not None:
        with within("fuel"):
            _check_fuel(numbers)
    if wing.flutter is not None:
        with within("flutter"):
            _check_flutter(numbers)


def _given(table: Design, *keys: str) -> list[str]:
    return [
        key for key in keys if (value := getattr(table, key)) is not None and not (type(value) is tuple and not value)
    ]


def _one_of(table: Design, *keys: str, optional: bool = False) -> None:
    if len(given := _given(table, *keys)) > 1 or not (given or optional):
        found = f"It has {' and '.join(given)}" if given else f"It has no {' or '.join(keys)}"
        raise InputError(f"{found}. Give just one of: {', '.join(keys)}.")


def _all_or_none(table: Design, *keys: str) -> None:
    if (given := _given(table, *keys)) and len(given) < len(keys):
        raise InputError(f"It has {given[0]}, but not all that goes with it. Give each of: {', '.join(keys)}.")


def _check_material(material: Design) -> None:
    _one_of(material, "modulus", "e1")
    _all_or_none(material, *PLY_STRENGTHS)
    _one_of(material, "strength", "shear", optional=True)
    for key in _given(material, *_LEAST_STRESSES):
        if (stress := getattr(material, key)) < _LEAST_STRESSES[key]:
            raise InputError(f"{key} is {stress:g}, which looks like MPa or GPa. Give it in Pa.")
    if 0.1 < material.density < 10:  # Less than that may be meant, for a part without mass.
        raise InputError(f"density is {material.density:g}, which looks like g/cm³. Give it in kg/m³.")
    if material.modulus is not None:
        for key in _given(material, "e2", "g23"):
            raise InputError(f"It has modulus, so it is isotropic. Remove {key}, or give e1 in place of modulus.")
        return
    _all_or_none(material, "e1", "e2", "g12")
    if material.poisson**2 * material.e2 >= material.e1:
        raise InputError("Its stiffness is not positive. Give the modulus along the fibres as e1.")


def _check_structure(numbers: Numbers) -> None:
    wing, structure = numbers.middle, numbers.middle.structure
    mesh, is_shell, sections = wing.mesh, isinstance(structure, Shell), len(wing.planform.sections)
    bays = ("structure.ribs", structure.ribs, 1) if is_shell else ("mesh.elements", mesh.elements, 0)
    for key, count, more in (("mesh.strips", mesh.strips, 0), bays):
        if count < sections + more:
            raise InputError(f"{key} is {count}, for {sections} sections. Give {sections + more} at least.")
    if mesh.strips * mesh.boxes > MAX_BOXES:
        raise InputError(
            f"mesh has {mesh.strips * mesh.boxes:,} boxes, over the limit of {MAX_BOXES:,}. Give fewer strips."
        )
    if isinstance(structure, Tube):
        return
    count = len(structure.spars)
    if not 2 <= count <= (MAX_SPARS if is_shell else 2):
        raise InputError(f'structure.spars has {count} entries. Give 2, or up to {MAX_SPARS} with kind = "shell".')
    if np.any(numbers.highest.structure.spars[:-1] >= numbers.lowest.structure.spars[1:]):
        raise InputError("structure.spars are out of order, or can be. Keep each one aft of the one before.")
    if not is_shell:
        return
    if len(structure.depth) not in (1, count):
        raise InputError(
            f"structure.depth has {len(structure.depth)} entries. Give one, or one for each of {count} spars."
        )
    with within("mesh.shells"):
        check_mesh(mesh.shells, count, structure.ribs)


def _check_size(wing: Design) -> None:
    """Every ply is checked at every point in every case, so sizes that are each allowed can together fill memory."""
    box, mesh = wing.structure, wing.mesh
    if isinstance(wing.structure, Shell):
        bays, points = box.ribs - 1, BoxMesh(len(box.spars), box.ribs - 1, *mesh.shells).n_elements
    else:
        bays, points = mesh.elements, mesh.elements * (16 if isinstance(box, Tube) else 6 * max(len(box.depth), 2))
    plies = max((1 + wall.symmetric) * (len(wall.plies) or np.size(wall.angles)) for wall in wing.walls.values())
    if (checks := (points + len(wing.walls) * bays) * plies * max(len(wing.cases), 1)) > MAX_PLY_CHECKS:
        raise InputError(
            f"The mesh, {plies} plies and {len(wing.cases)} cases make {checks:,} checks of strength, over the limit "
            f"of {MAX_PLY_CHECKS:,}. Give a coarser mesh, or fewer plies or cases."
        )


def _check_wall(wing: Design, name: str, wall: Design) -> None:
    if wall.material not in (materials := BUILT_IN | wing.materials):
        raise unknown_name("material", wall.material, materials)
    for part in wall.parts or [name]:
        if part not in (known := parts_of(wing.structure)):
            raise unknown_name(
                "part", part, known, f"Name the wall after one, or list its parts, from: {', '.join(known)}."
            )
    _one_of(wall, "thickness", "plies")
    _one_of(wall, "angles", "plies", "in_plane", optional=True)
    if wall.bending is not None:
        _all_or_none(wall, "bending", "in_plane")
    for key in _given(wall, "in_plane", "bending"):
        if len(getattr(wall, key)) != 4:
            raise InputError(f"{key} has {len(getattr(wall, key))} entries. Give 4, or a variable with count = 4.")
    material = material_of(wing, wall)
    if wall.strain_limit is not None and wall.criterion not in (None, "max-strain"):
        raise InputError(f'strain_limit has no part in {wall.criterion}. Remove it, or give criterion = "max-strain".')
    if wall.criterion and not has_criterion(wall, material):
        raise InputError(f"Its material has no strengths for {wall.criterion}. Give them, or remove criterion.")
    if wall.criterion == "von-mises" and material.strength is None:
        raise InputError('von-mises needs a material with one strength. For plies, give "tsai-wu" or "max-strain".')


def _check_zones(wing: Design, part: str) -> None:
    zones = list(zones_of(wing, part))
    for zone in zones:
        if zone.end <= zone.start:
            raise InputError(
                f"walls.{zone.name}.to is {zone.end:g}, and the walls before it cover {part} to {zone.start:g}. "
                "List the walls of a part from root to tip, each with a higher `to`."
            )
    if not zones or zones[-1].end < 1:
        found = f"The last wall of {part} ends at {zones[-1].end:g}" if zones else f"No wall covers {part}"
        raise InputError(f"walls: {found}. Add one that reaches the tip, such as [walls.{part}].")


def _check_room(numbers: Numbers) -> None:
    """Refuse walls that meet in every design. Where they meet only in some, those designs fail."""
    largest, stations = numbers.highest, Stations.of_structure(numbers.middle)
    planform, structure, shares = largest.planform, largest.structure, stations.middles
    ends = end_chords(planform)
    chords = 1000 * midway(np.interp(stations.positions, np.arange(len(ends)), ends))
    thicknesses = chords * along(planform.thickness_ratio, shares)
    if isinstance(structure, Tube):
        gaps = {("tube", "tube"): thicknesses * along(structure.diameter, shares)}
    else:
        # A shell's sizes are between the middles of its walls, and a beam's over their outsides.
        share = 1 if isinstance(structure, Box) else 2
        width = structure.spars[-1] - numbers.lowest.structure.spars[0]
        gaps = {("lower_skin", "upper_skin"): share * thicknesses * structure.depth.min()}
        gaps["front_spar", "rear_spar"] = share * chords * width
    for pair, room in gaps.items():
        for share, gap, *walls in zip(shares, room, *(_thinnest(numbers, part, shares) for part in pair), strict=True):
            if (both := sum(thickness for _, thickness in walls)) > gap:
                raise InputError(
                    f"walls.{walls[0][0]}: At {share:.2f} of the semispan the opposite walls are {both:.4g} mm thick "
                    f"together, and there is room for {gap:.4g} mm. Make them thinner, or the wing thicker."
                )


def _thinnest(numbers: Numbers, part: str, shares: np.ndarray) -> Iterator[tuple[str, float]]:
    """The name of a part's wall at each share of the semispan, and the least thickness that it can have there, mm."""
    zones = list(zones_of(numbers.middle, part))
    thicknesses = []
    for zone in zones:
        wall = numbers.lowest.walls[zone.name]
        curves = [(1 + wall.symmetric) * ply.thickness for ply in wall.plies] or [wall.thickness]
        thicknesses.append(sum(along(curve, zone.shares(shares)) for curve in curves))
    for place, index in enumerate(zone_numbers(numbers.middle, zones, shares)):
        yield zones[index].name, thicknesses[index][place]


def _check_case(numbers: Numbers, name: str) -> None:
    case = numbers.highest.cases[name]
    _one_of(case, "mach", "speed")
    _one_of(case, "angle_of_attack", "lift_coefficient", optional=True)
    wing = numbers.highest
    if not (_given(case, "angle_of_attack", "lift_coefficient") or wing.aircraft.mass or wing.masses or wing.fuel):
        raise InputError("The wing is trimmed, and has nothing to carry. Give aircraft.mass, or an angle_of_attack.")
    limit = _HIGHEST_MACH * lowest_speed_of_sound(numbers, lambda design: design.cases[name])
    if case.speed is not None and case.speed >= limit:
        raise InputError(f"speed reaches {case.speed:g}. Keep it below {limit:.0f} m/s, which is Mach {_HIGHEST_MACH}.")


def _check_fuel(numbers: Numbers) -> None:
    wing, fuel = numbers.middle, numbers.middle.fuel
    _one_of(fuel, "mass", "range")
    if fuel.range is not None:
        _all_or_none(fuel, "range", "consumption")
    if fuel.case is not None and fuel.case not in wing.cases:
        raise unknown_name("case", fuel.case, wing.cases)
    if fuel.consumption is not None and not wing.cases:
        raise InputError("It has consumption, but no flight case to burn it in. Add one, such as [cases.cruise].")
    if len(fuel.tank) != 2 or numbers.highest.fuel.tank[0] >= numbers.lowest.fuel.tank[1]:
        raise InputError("tank is not a stretch of the wing. Give two rising shares of the semispan, such as [0, 0.7].")


def _check_flutter(numbers: Numbers) -> None:
    search = numbers.highest.flutter
    if search.aero == "quasi-steady":
        for key in _given(search, "max_speed", "required_speed"):
            raise InputError(f'{key} needs aero = "doublet-lattice". Give that, or limit critical_speed instead.')
    limit = MAX_MACH * lowest_speed_of_sound(numbers, lambda design: design.flutter)
    if search.max_speed is not None and search.max_speed > limit:
        raise InputError(
            f"max_speed reaches {search.max_speed:g}. Keep it to {limit:.1f} m/s, which is Mach {MAX_MACH}."
        )
    limit = numbers.lowest.flutter.max_speed or limit
    if search.required_speed is not None and search.required_speed > limit:
        raise InputError(
            f"required_speed reaches {search.required_speed:g}. Keep it to {limit:.1f} m/s, where the search ends."
        )
