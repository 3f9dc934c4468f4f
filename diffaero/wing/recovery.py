"""A design with plies in place of its lamination parameters, analysed again."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike
from msgspec.structs import replace

from diffaero.core.problem import Problem
from diffaero.errors import InputError, real_number
from diffaero.physics.structures.stacking import nearest_stack, ply_count
from diffaero.wing.details import one_design
from diffaero.wing.fixed import fixed_wing
from diffaero.wing.geometry import along
from diffaero.wing.parameters import Parametrization, PlainDesign
from diffaero.wing.problem import WingProblem
from diffaero.wing.schema import MAX_SERIES, MAX_WALLS, Wall, Wing
from diffaero.wing.structures import model_of
from diffaero.wing.structures.walls import Zone, lamination_parameters

PLY = 0.125
ANGLES = tuple(range(-75, 91, 15))
_MOST_ANGLES = 180


class Laid(NamedTuple):
    """The plies of one wall."""

    start: float
    end: float
    """Fractions of the semispan."""
    angles: tuple[float, ...]
    """Of every ply from one face to the other, in degrees."""
    mismatch: float
    """The distance of its eight lamination parameters from those that it stands for."""


class Recovery(NamedTuple):
    """A design that can be laid up, beside the one that it came from."""

    problem: WingProblem
    """The new wing, which has no variables."""
    stacks: dict[str, Laid]
    """By the names of its new walls."""
    before: dict[str, np.ndarray]
    after: dict[str, np.ndarray]
    """The outputs, as `analyze` gives them."""
    broken: dict[str, float]
    """The constraints that the new wing does not meet, with their values of g."""


def recover_stacks(
    problem: Problem, x: ArrayLike | None, ply: float = PLY, angles: Sequence[float] = ANGLES
) -> Recovery:
    """Replace each wall of lamination parameters in the design `x` by symmetric stacks, and analyse the result.

    In each bay the thickness is rounded up to whole plies, `ply` mm thick, and these get the `angles`, in degrees, that
    come nearest the parameters. A wall is split wherever its count of plies changes.
    """
    if not isinstance(problem, WingProblem):
        raise InputError("This problem has no lamination parameters. Give that of a wing with in_plane in a wall.")
    x = one_design(problem, x)
    wing, stacks = with_stacks(problem.wing, x, ply, angles)
    built = WingProblem(wing)
    constraints = zip(built.description.constraints, built.evaluate(built.lower).g.tolist(), strict=True)
    return Recovery(
        problem=built,
        stacks=stacks,
        before=jax.device_get(problem.analyze(x)),
        after=jax.device_get(built.analyze(built.lower)),
        broken={name: value for name, value in constraints if not value <= 0},
    )


def with_stacks(wing: Wing, x: np.ndarray, ply: float, angles: Sequence[float]) -> tuple[Wing, dict[str, Laid]]:
    """The new wing and its stacks. This compiles no analysis."""
    ply = real_number("ply", ply, 1e-3, 100)
    allowed = _checked_angles(angles)
    fixed = fixed_wing(wing, x)
    design = Parametrization(fixed).middle
    split = {name: list(_stretches(design, name, ply)) for name, wall in fixed.walls.items() if wall.in_plane}
    if not split:
        raise InputError("This wing has no lamination parameters. Give a wall in_plane, or export the design as it is.")
    needed = len(fixed.walls) - len(split) + sum(map(len, split.values()))
    if needed > MAX_WALLS:
        raise InputError(f"The stacks need {needed} walls, over the limit of {MAX_WALLS}. Give a thicker ply.")
    walls: dict[str, Wall] = {}
    stacks = {}
    for name, wall in fixed.walls.items():
        if name not in split:
            walls[name] = wall
            continue
        stack_of = _stacker(design.walls[name], allowed)
        numbered = (f"{name[:55]}_{number}" for number in itertools.count(1))
        free_names = (own for own in numbered if own not in fixed.walls | walls)
        for (parts, start, end, count), own in zip(split[name], free_names, strict=False):
            stacks[own] = Laid(start, end, *stack_of(count))
            walls[own] = _wall_of(replace(wall, parts=parts), stacks[own], ply)
    return replace(fixed, walls=walls), stacks


def _checked_angles(angles: Sequence[float]) -> np.ndarray:
    listed = isinstance(angles, list | tuple | range) or (isinstance(angles, np.ndarray) and angles.ndim == 1)
    if not listed or not 1 <= len(angles) <= _MOST_ANGLES:
        raise InputError(f"angles is not a list of 1 to {_MOST_ANGLES} numbers. Give degrees, such as 0,45,-45,90.")
    return np.unique([real_number("An entry of angles", angle, -180, 180) for angle in angles])


def _stretches(design: PlainDesign, name: str, ply: float) -> Iterator[tuple[tuple[str, ...], float, float, int]]:
    """The parts, the ends and the count of plies of each run of bays in which a wall has one count, from the root."""
    wall = design.walls[name]
    model = model_of(design)
    stations = model.stations
    # Parts that share a wall may take it up at different places, and then its curve differs between them.
    groups: dict[Zone, list[str]] = {}
    for part in model.walls.parts:
        for zone in model.walls.zones(part):
            if zone.name == name:
                groups.setdefault(zone, []).append(part)
    for zone, parts in groups.items():
        bays = np.flatnonzero((stations.middles > zone.start) & (stations.middles <= zone.end))
        # A zone too short to hold a bay keeps its place for finer meshes.
        fractions = zone.fractions(stations.middles[bays]) if len(bays) else np.array([0.5])
        counts = np.array([ply_count(thickness, ply) for thickness in along(wall.thickness, fractions)])
        most = counts.max()
        if most > MAX_SERIES:
            raise InputError(f"walls.{name} needs {most:,} plies, over the limit of {MAX_SERIES}. Give a thicker ply.")
        drops = np.flatnonzero(np.diff(counts)) + 1
        ends = itertools.pairwise([zone.start, *stations.fractions[bays[drops]].tolist(), zone.end])
        for (start, end), count in zip(ends, counts[np.append(0, drops)].tolist(), strict=True):
            yield tuple(parts), start, end, count


def _stacker(wall: Wall[float, np.ndarray], allowed: np.ndarray) -> Callable[[int], tuple[tuple[float, ...], float]]:
    wanted = lamination_parameters(wall)
    in_degrees = dict(zip(np.radians(allowed), allowed.tolist(), strict=True))

    @functools.cache
    def stack_of(count: int) -> tuple[tuple[float, ...], float]:
        stack = nearest_stack(wanted, count, np.radians(allowed))
        return tuple(in_degrees[angle] for angle in stack.angles), stack.mismatch

    return stack_of


def _wall_of(wall: Wall, laid: Laid, ply: float) -> Wall:
    count = len(laid.angles)
    angles = laid.angles if count % 2 else laid.angles[: count // 2]
    return replace(
        wall,
        to=laid.end,
        thickness=round(count * ply, 12),
        angles=angles,
        symmetric=count % 2 == 0,
        in_plane=None,
        bending=None,
    )
