"""What the types and ranges of a wing's numbers cannot say: that its tables fit together, and that it can be built.

Each kind of structure and each analysis checks its own tables. The mesh and the walls are checked here.
"""

import re

import numpy as np

from diffaero.errors import InputError, unknown_name
from diffaero.io.toml import within
from diffaero.wing.analyses import ANALYSES
from diffaero.wing.parameters import NAME, Parametrization, PlainDesign
from diffaero.wing.schema import Wall, given_keys, require_all_or_none, require_one
from diffaero.wing.structures import model_of
from diffaero.wing.structures.base import StructureModel
from diffaero.wing.structures.materials import BUILT_IN, check_material, has_criterion, material_of
from diffaero.wing.structures.room import tightest_fit
from diffaero.wing.structures.walls import Zone

MAX_BOXES = 1000
MAX_PLY_CHECKS = 5_000_000


@np.errstate(over="ignore")  # A design of absurd size fails when it is analysed.
def check_wing(parametrization: Parametrization) -> None:
    """Refuse the first mistake. This compiles nothing."""
    wing = parametrization.middle
    model = model_of(wing)
    _check_names(wing)
    for name, material in wing.materials.items():
        with within(f"materials.{name}"):
            check_material(material)
    _check_lattice(wing)
    model.check_mesh()
    model.check_table(parametrization)
    for name in wing.walls:
        with within(f"walls.{name}"):
            _check_wall(model, name)
    for part in model.walls.parts:
        _check_zones(model.walls.zones(part), part)
    _check_size(model)
    _check_room(parametrization)
    for kind in ANALYSES:
        kind.check(parametrization)


def _check_names(wing: PlainDesign) -> None:
    for table in ("variables", "walls", "cases"):
        for name in getattr(wing, table):
            if not re.fullmatch(NAME, name) or len(name) > 60:
                raise InputError(f"{table}: {name[:80]!r} cannot be a name. Use up to 60 letters, digits and _ only.")


def _check_lattice(wing: PlainDesign) -> None:
    strips = wing.mesh.strips
    sections = len(wing.planform.sections)
    if strips < sections:
        raise InputError(f"mesh.strips is {strips}, for {sections} sections. Give {sections} at least.")
    boxes = strips * wing.mesh.boxes
    if boxes > MAX_BOXES:
        raise InputError(f"mesh has {boxes:,} boxes, over the limit of {MAX_BOXES:,}. Give fewer strips.")


def _check_wall(model: StructureModel, name: str) -> None:
    wing = model.middle
    wall = wing.walls[name]
    materials = BUILT_IN | wing.materials
    if wall.material not in materials:
        raise unknown_name("material", wall.material, materials)
    for part in wall.parts or [name]:
        if part not in model.part_names:
            remedy = f"Name the wall after one, or list its parts, from: {', '.join(model.part_names)}."
            raise unknown_name("part", part, model.part_names, remedy)
    require_one(wall, "thickness", "plies")
    require_one(wall, "angles", "plies", "in_plane", optional=True)
    if wall.bending is not None:
        require_all_or_none(wall, "bending", "in_plane")
    for key in given_keys(wall, "in_plane", "bending"):
        count = len(getattr(wall, key))
        if count != 4:
            raise InputError(f"{key} has {count} entries. Give 4, or a variable with count = 4.")
    material = material_of(wing, wall)
    if wall.strain_limit is not None and wall.criterion not in (None, "max-strain"):
        raise InputError(f'strain_limit has no part in {wall.criterion}. Remove it, or give criterion = "max-strain".')
    if wall.criterion and not has_criterion(wall, material):
        raise InputError(f"Its material has no strengths for {wall.criterion}. Give them, or remove criterion.")
    if wall.criterion == "von-mises" and material.strength is None:
        raise InputError('von-mises needs a material with one strength. For plies, give "tsai-wu" or "max-strain".')


def _check_zones(zones: list[Zone], part: str) -> None:
    for zone in zones:
        if zone.end <= zone.start:
            raise InputError(
                f"walls.{zone.name}.to is {zone.end:g}, and the walls before it cover {part} to {zone.start:g}. "
                "List the walls of a part from root to tip, each with a higher `to`."
            )
    if not zones or zones[-1].end < 1:
        found = f"The last wall of {part} ends at {zones[-1].end:g}" if zones else f"No wall covers {part}"
        raise InputError(f"walls: {found}. Add one that reaches the tip, such as [walls.{part}].")


def _check_size(model: StructureModel) -> None:
    """Every ply is checked at every point in every case, so sizes that are each allowed can together fill memory."""
    wing = model.middle
    plies = max(_count_plies(wall) for wall in wing.walls.values())
    points = model.n_strain_points + len(wing.walls) * model.n_bays
    checks = points * plies * max(len(wing.cases), 1)
    if checks > MAX_PLY_CHECKS:
        raise InputError(
            f"The mesh, {plies} plies and {len(wing.cases)} cases make {checks:,} checks of strength, over the limit "
            f"of {MAX_PLY_CHECKS:,}. Give a coarser mesh, or fewer plies or cases."
        )


def _count_plies(wall: Wall[float, np.ndarray]) -> int:
    listed = len(wall.plies) if wall.angles is None else len(wall.angles)
    return max(listed, 1) * (2 if wall.symmetric else 1)


def _check_room(parametrization: Parametrization) -> None:
    """Refuse walls that meet in every design. Where they meet only in some, those designs fail."""
    fit = tightest_fit(parametrization)
    if fit.walls > fit.room:
        raise InputError(f"walls.{fit.wall}: {str(fit).capitalize()}. Make them thinner, or the wing thicker.")
