"""How much of the room inside a wing its walls take. This is plain NumPy."""

from typing import NamedTuple

import numpy as np

from diffaero.numerics.interpolation import midpoints
from diffaero.wing.geometry import along, end_chords
from diffaero.wing.parameters import Parametrization
from diffaero.wing.schema import Wall
from diffaero.wing.structures import model_of
from diffaero.wing.structures.base import StructureModel
from diffaero.wing.structures.walls import zone_indices


class Fit(NamedTuple):
    """Two walls that face each other, at one place."""

    wall: str
    """The name of the first."""
    place: float
    """The fraction of the semispan."""
    walls: float
    """Their thicknesses together, mm."""
    room: float
    """The sum at which they would meet, mm."""

    def __str__(self) -> str:
        return (
            f"at {self.place:.2f} of the semispan the opposite walls are {self.walls:.4g} mm thick together, "
            f"and there is room for {self.room:.4g} mm"
        )


def tightest_fit(parametrization: Parametrization) -> Fit:
    """Where the thinnest walls that the bounds allow take the most of the largest room that they allow."""
    model = model_of(parametrization.middle)
    largest = parametrization.highest.planform
    fractions = model.stations.middles
    ends = end_chords(largest)
    chords = 1000 * midpoints(np.interp(model.stations.positions, np.arange(len(ends)), ends))
    thicknesses = chords * along(largest.thickness_ratio, fractions)
    fits: list[Fit] = []
    for (part, opposite), gaps in model.gaps(parametrization, chords, thicknesses).items():
        names, thinnest = _thinnest(parametrization, model, part)
        _, thinnest_opposite = _thinnest(parametrization, model, opposite)
        fits += map(Fit, names, fractions, thinnest + thinnest_opposite, gaps)
    with np.errstate(all="ignore"):  # Absurd sizes overflow, or leave no room at all.
        return max(fits, key=lambda fit: fit.walls / fit.room)


def wall_thickness(wall: Wall[float, np.ndarray], fractions: np.ndarray) -> np.ndarray:
    """At fractions of its zone, mm."""
    if not wall.plies:
        return along(wall.thickness, fractions)
    listed = np.sum([along(ply.thickness, fractions) for ply in wall.plies], axis=0)
    return 2 * listed if wall.symmetric else listed


def _thinnest(parametrization: Parametrization, model: StructureModel, part: str) -> tuple[list[str], np.ndarray]:
    """The name of a part's wall in each bay, and the least thickness that it can have there, mm."""
    fractions = model.stations.middles
    zones = model.walls.zones(part)
    by_zone = [wall_thickness(parametrization.lowest.walls[zone.name], zone.fractions(fractions)) for zone in zones]
    indices = zone_indices(model.middle, zones, fractions)
    return [zones[index].name for index in indices], np.array(by_zone)[indices, np.arange(len(fractions))]
