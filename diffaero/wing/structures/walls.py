"""Which wall covers each part of a structure, and the layups that follow along the span."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.physics.structures.lamination_parameters import LaminationParameters
from diffaero.physics.structures.layup import Layup
from diffaero.wing.geometry import along
from diffaero.wing.schema import Design, Shell, Tube
from diffaero.wing.structures.materials import criterion, elastic, material_of

_MILLIMETRE = 1e-3


class Zone(NamedTuple):
    """A wall on one part."""

    name: str
    start: float
    end: float
    """The shares of the semispan over which its curves run."""

    def shares(self, of_semispan: np.ndarray) -> np.ndarray:
        """Those places as shares of the zone."""
        return (of_semispan - self.start) / (self.end - self.start)


def parts_of(structure: Design) -> dict[str, tuple[str, ...]]:
    """The names by which a wall can claim parts of this structure, and the parts that each stands for."""
    if isinstance(structure, Tube):
        return {"tube": ("tube",)}
    skins = "lower_skin", "upper_skin"
    spars = "front_spar", *["middle_spars"] * (len(structure.spars) > 2), "rear_spar"
    single = {part: (part,) for part in (*skins, *spars, *["ribs"] * isinstance(structure, Shell))}
    return {"skins": skins, "spars": spars} | single


def zones_of(middle: Design, part: str) -> Iterator[Zone]:
    """The walls of one part, from root to tip."""
    start, names = 0.0, parts_of(middle.structure)
    for name, wall in middle.walls.items():
        if any(part in names[claim] for claim in wall.parts or [name]):
            yield Zone(name, start, start := wall.to)


def zone_numbers(design: Design, zones: list[Zone], shares: np.ndarray) -> Any:
    """The index of the zone in which each share of the semispan lies."""
    return sum((shares > design.walls[zone.name].to for zone in zones[:-1]), np.zeros(len(shares), int))


def plies_of(wall: Design, shares: np.ndarray) -> tuple[Array, Array]:
    """The thicknesses in m and the angles in radians at shares of a zone: shape (shares, plies), from the lowest z."""
    if wall.plies:
        thicknesses, angles = (
            jnp.stack([along(getattr(ply, key), shares) for ply in wall.plies], axis=1)
            for key in ("thickness", "angle")
        )
    else:
        angles = jnp.tile(np.zeros(1) if wall.angles is None else wall.angles, (len(shares), 1))
        thicknesses = jnp.outer(along(wall.thickness, shares), jnp.ones(angles.shape[1]))
        thicknesses /= angles.shape[1] * (1 + wall.symmetric)
    if wall.symmetric:
        thicknesses, angles = (jnp.hstack([half, half[:, ::-1]]) for half in (thicknesses, angles))
    return _MILLIMETRE * thicknesses, jnp.radians(angles)


def lamination_parameters(wall: Design) -> LaminationParameters:
    """Of a wall that has `in_plane`. Without `bending` its plies are taken to be well mixed, so the two sets agree."""
    return LaminationParameters(
        *(jnp.asarray(wall.in_plane if xi is None else xi) for xi in (wall.in_plane, wall.bending))
    )


def layups(design: Design, middle: Design, parts: list[str], shares: np.ndarray) -> list[Layup]:
    """For each part, its layups at shares of the semispan, along a leading axis."""
    zones = [list(zones_of(middle, part)) for part in parts]
    distinct = list(dict.fromkeys(zone for own in zones for zone in own))
    stacked = Layup.stack([_layups(design, design.walls[zone.name], zone.shares(shares)) for zone in distinct])

    def of_part(own: list[Zone]) -> Layup:
        indices = np.array([distinct.index(zone) for zone in own])
        if len(own) == 1:
            return jax.tree.map(lambda leaf: leaf[indices[0]], stacked)
        return stacked.at(jnp.take(indices, zone_numbers(design, own, shares)), np.arange(len(shares)))

    return [of_part(own) for own in zones]


def _layups(design: Design, wall: Design, shares: np.ndarray) -> Layup:
    given = material_of(design, wall)
    material, checked_by = elastic(given, design.structure.mass_factor), criterion(wall, given)
    if wall.in_plane is None:
        return jax.vmap(partial(Layup.of_plies, material, criterion=checked_by))(*plies_of(wall, shares))
    # Outside their region the parameters can give a negative stiffness. Drawn back toward it, they give an infeasible
    # design with useful derivatives, in place of a failed one.
    free = lamination_parameters(wall)
    excesses = jnp.maximum(free.infeasibility()[:2], 0)
    real = LaminationParameters(*(xi / (1 + 10 * excess**2) for xi, excess in zip(free, excesses, strict=True)))

    def smeared(thickness: Array) -> Layup:
        return Layup.smeared(real.section(material, thickness), thickness, checked_by)

    return jax.vmap(smeared)(_MILLIMETRE * along(wall.thickness, shares))
