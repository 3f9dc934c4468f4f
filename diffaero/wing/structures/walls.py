"""Which wall covers each part of a structure, and the layups that follow along the span."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.physics.structures.laminate import ShellSection
from diffaero.physics.structures.lamination_parameters import LaminationParameters
from diffaero.physics.structures.layup import Layup
from diffaero.wing.geometry import along
from diffaero.wing.parameters import Design, PlainDesign, Scalar, Vector
from diffaero.wing.schema import Wall
from diffaero.wing.structures.materials import criterion, elastic, material_of

PartNames = dict[str, tuple[str, ...]]
"""Each name that a wall may claim, with the parts that it stands for."""

_MILLIMETRE = 1e-3


class Zone(NamedTuple):
    """A wall on one part."""

    name: str
    start: float
    end: float
    """The fractions of the semispan over which its curves run."""

    def fractions(self, of_semispan: np.ndarray) -> np.ndarray:
        """Those places as fractions of the zone."""
        return (of_semispan - self.start) / (self.end - self.start)


class Bay(NamedTuple):
    """The wall of one part, from one rib or node to the next."""

    wall: str
    thickness: float
    """m."""
    section: ShellSection
    plies: np.ndarray | None
    """Shape (plies, 2): thicknesses in m and angles in radians, from the lowest z. None for lamination parameters."""


class PartWalls(NamedTuple):
    """The walls of one part as arrays over its bays, for figures and exports."""

    zone_names: list[str]
    zone_of_bay: Any
    thicknesses: Any
    sections: ShellSection
    plies: list[Any]
    """For each zone, the `Bay.plies` that it would have in every bay."""

    def bays(self) -> list[Bay]:
        """From root to tip. The arrays must be NumPy's by now."""
        bays = []
        for index, zone in enumerate(self.zone_of_bay):
            section = ShellSection(*(values[index] for values in self.sections))
            plies = None if self.plies[zone] is None else self.plies[zone][index]
            bays.append(Bay(self.zone_names[zone], self.thicknesses[index], section, plies))
        return bays


class WallLayout(NamedTuple):
    """The walls of a wing on the parts of its structure. Their order and their curves are those of `middle`."""

    middle: PlainDesign
    part_names: PartNames

    @property
    def parts(self) -> list[str]:
        """Without the names that stand for several."""
        return [name for name, parts in self.part_names.items() if parts == (name,)]

    def parts_of(self, wall: str) -> list[str]:
        """Those that the wall of this name covers."""
        claims = self.middle.walls[wall].parts or [wall]
        return [part for claim in claims for part in self.part_names[claim]]

    def zones(self, part: str) -> list[Zone]:
        """The walls of one part, from root to tip."""
        zones = []
        start = 0.0
        for name, wall in self.middle.walls.items():
            if part in self.parts_of(name):
                zones.append(Zone(name, start, wall.to))
                start = wall.to
        return zones

    def layups(self, design: Design, parts: list[str], fractions: np.ndarray) -> list[Layup]:
        """For each part, its layups at fractions of the semispan, along a leading axis."""
        by_part = [self.zones(part) for part in parts]
        distinct = list(dict.fromkeys(zone for zones in by_part for zone in zones))
        stacked = Layup.stack([_layups(design, design.walls[z.name], z.fractions(fractions)) for z in distinct])

        def of_part(zones: list[Zone]) -> Layup:
            indices = np.array([distinct.index(zone) for zone in zones])
            if len(zones) == 1:
                return jax.tree.map(lambda leaf: leaf[indices[0]], stacked)
            return stacked.at(jnp.take(indices, zone_indices(design, zones, fractions)), np.arange(len(fractions)))

        return [of_part(zones) for zones in by_part]

    def arrays(self, design: Design, fractions: np.ndarray) -> dict[str, PartWalls]:
        """Of every part, for bays whose middles are at these fractions of the semispan."""
        found = {}
        for part, layup in zip(self.parts, self.layups(design, self.parts, fractions), strict=True):
            zones = self.zones(part)
            plies: list[Array | None] = []
            for zone in zones:
                wall = design.walls[zone.name]
                has_plies = wall.in_plane is None
                plies.append(jnp.stack(plies_of(wall, zone.fractions(fractions)), axis=2) if has_plies else None)
            found[part] = PartWalls(
                zone_names=[zone.name for zone in zones],
                zone_of_bay=zone_indices(design, zones, fractions),
                thicknesses=layup.thickness,
                sections=layup.section,
                plies=plies,
            )
        return found


def zone_indices(design: Design, zones: list[Zone], fractions: np.ndarray) -> Any:
    """The index of the zone in which each fraction of the semispan lies."""
    return sum((fractions > design.walls[zone.name].to for zone in zones[:-1]), np.zeros(len(fractions), int))


def plies_of(wall: Wall[Scalar, Vector], fractions: np.ndarray) -> tuple[Array, Array]:
    """The thicknesses in m and the angles in radians along a zone: shape (fractions, plies), from the lowest z."""
    if wall.plies:
        thicknesses = jnp.stack([along(ply.thickness, fractions) for ply in wall.plies], axis=1)
        angles = jnp.stack([along(ply.angle, fractions) for ply in wall.plies], axis=1)
    else:
        angles = jnp.tile(np.zeros(1) if wall.angles is None else wall.angles, (len(fractions), 1))
        listed = angles.shape[1]
        count = 2 * listed if wall.symmetric else listed
        thicknesses = jnp.outer(along(wall.thickness, fractions), jnp.ones(listed)) / count
    if wall.symmetric:
        thicknesses = jnp.hstack([thicknesses, thicknesses[:, ::-1]])
        angles = jnp.hstack([angles, angles[:, ::-1]])
    return _MILLIMETRE * thicknesses, jnp.radians(angles)


def lamination_parameters(wall: Wall[Scalar, Vector]) -> LaminationParameters:
    """Of a wall that has `in_plane`. Without `bending` its plies are taken to be well mixed, so the two sets agree."""
    bending = wall.in_plane if wall.bending is None else wall.bending
    return LaminationParameters(jnp.asarray(wall.in_plane), jnp.asarray(bending))


def _layups(design: Design, wall: Wall[Scalar, Vector], fractions: np.ndarray) -> Layup:
    given = material_of(design, wall)
    material = elastic(given, design.structure.mass_factor)
    failure_criterion = criterion(wall, given)
    if wall.in_plane is None:
        return jax.vmap(partial(Layup.of_plies, material, criterion=failure_criterion))(*plies_of(wall, fractions))
    # Outside their feasible region the parameters can give a negative stiffness. Drawn back toward it, they give an
    # infeasible design with useful derivatives, in place of a failed one.
    free = lamination_parameters(wall)
    excesses = jnp.maximum(free.infeasibility()[:2], 0)
    real = LaminationParameters(*(xi / (1 + 10 * excess**2) for xi, excess in zip(free, excesses, strict=True)))

    def smeared(thickness: Array) -> Layup:
        return Layup.smeared(real.section(material, thickness), thickness, failure_criterion)

    return jax.vmap(smeared)(_MILLIMETRE * along(wall.thickness, fractions))
