"""The boundary layers of a solved flow, read from its surface: where they separate, and how far they would be laminar.

These are estimates by integral methods on NumPy arrays. They judge a solution and never change it. Lengths are in
chords, and speeds are over the free stream's.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from diffaero.physics.flow.fluxes import GAMMA

# Thwaites' parameter at which a laminar layer separates. It is then taken to turn turbulent.
_LAMINAR_SEPARATION = -0.09
# The stations of each side's quadratures, so that transition does not jump from one face of the mesh to the next.
_STATIONS = 400
# In radians: how far the faces of a base may differ in direction, once the mesh is warped.
_STRAIGHT = 0.01


class Side(NamedTuple):
    """One boundary layer, at the middles of the wall's faces from the stagnation point to the trailing edge."""

    name: str
    """Either "upper" or "lower"."""
    x: np.ndarray
    arc: np.ndarray
    """The distance along the wall from the stagnation point."""
    speed: np.ndarray
    """At the layer's edge, if the flow outside it is isentropic."""
    temperature: np.ndarray
    """Likewise, over the free stream's."""
    mach: np.ndarray
    """Likewise."""
    friction: np.ndarray
    """The friction coefficient, negative where the flow is reversed."""


class LaminarRun(NamedTuple):
    """What free transition would do to one side."""

    transition: float
    """Its x."""
    saving: float
    """The fall in the drag coefficient, from that of a layer which is turbulent throughout."""


def sides(wall: np.ndarray, cp: np.ndarray, cf: np.ndarray, mach: float) -> tuple[Side, Side]:
    """The upper and the lower layer, from the wall's nodes, (around, 2), and `cp` and `cf` as a `Flow` has them."""
    edges = np.roll(wall, -1, axis=0) - wall
    lengths = np.hypot(*edges.T)
    x = wall[:, 0] + edges[:, 0] / 2
    arc = np.cumsum(lengths) - lengths / 2
    nose = int(wall[:, 0].argmin())
    # `cf` is positive from nose to tail, but a layer that starts under the nose first runs forward.
    along_faces = np.where(np.arange(len(x)) < nose, -cf, cf)
    end = len(x) - base_faces(wall)
    stagnation = int(np.where(x < x.mean(), cp, -np.inf).argmax())

    temperature = np.maximum(1 + GAMMA / 2 * mach**2 * cp, 1e-6) ** ((GAMMA - 1) / GAMMA)
    speed = np.sqrt(np.maximum(1 + 2 * (1 - temperature) / ((GAMMA - 1) * mach**2), 1e-6))
    edge_mach = mach * speed / np.sqrt(temperature)

    def side(name: str, faces: np.ndarray, direction: int) -> Side:
        return Side(
            name=name,
            x=x[faces],
            arc=np.abs(arc[faces] - arc[stagnation]),
            speed=speed[faces],
            temperature=temperature[faces],
            mach=edge_mach[faces],
            friction=direction * along_faces[faces],
        )

    return side("upper", np.arange(stagnation)[::-1], -1), side("lower", np.arange(stagnation + 1, end), 1)


def base_faces(wall: np.ndarray) -> int:
    """How many of the wall's faces lie on a blunt base. They come last, and run upwards in a straight line."""
    edges = np.roll(wall, -1, axis=0) - wall
    headings = np.arctan2(edges[::-1, 1], edges[::-1, 0])
    if abs(headings[0] - np.pi / 2) > np.pi / 4:
        return 0
    return int(np.argmax(np.abs(headings - headings[0]) > _STRAIGHT))


def reversed_flow(side: Side) -> list[tuple[float, float]]:
    """The x at which each stretch of negative friction starts and ends."""
    reverse = side.friction < 0
    before = np.flatnonzero(reverse[:-1] != reverse[1:])
    fraction = side.friction[before] / (side.friction[before] - side.friction[before + 1])
    crossings = side.x[before] + fraction * np.diff(side.x)[before]
    ends = np.concatenate([side.x[:1][reverse[:1]], crossings, side.x[-1:][reverse[-1:]]])
    return [(float(start), float(end)) for start, end in ends.reshape(-1, 2)]


def laminar_run(side: Side, reynolds: float) -> LaminarRun:
    """By Thwaites' method (1949) up to Michel's criterion, in Cebeci and Smith's form, or to laminar separation.

    The turbulent layer follows Spence's quadrature of the momentum equation, in which theta^1.2 u^4.2 grows by
    0.0106 u^4 / Re^0.2 in a chord. Squire and Young's drag is 2 theta u^3.5 at the trailing edge, for a shape factor
    of 2. That growth is weighted by the temperature squared, roughly as the density of fast flow falls.
    """
    arc = side.arc[-1] * np.linspace(0, 1, _STATIONS + 1) ** 2
    speed = np.interp(arc, np.append(0, side.arc), np.append(0, side.speed))
    temperature = np.interp(arc, side.arc, side.temperature)
    laminar_growth = 0.45 / reynolds * cumulative_trapezoid(speed**5, arc)
    turbulent_growth = 0.0106 / reynolds**0.2 * cumulative_trapezoid(speed**4 * temperature**2, arc)
    acceleration = np.gradient(speed, arc)[1:]
    arc = arc[1:]
    speed = speed[1:]

    theta = np.sqrt(laminar_growth / speed**6)
    run_reynolds = reynolds * speed * arc
    unstable = reynolds * speed * theta > 1.174 * (1 + 22400 / run_reynolds) * run_reynolds**0.46
    separated = reynolds * theta**2 * acceleration < _LAMINAR_SEPARATION
    turbulent = (unstable | separated) & (arc > side.arc[0])
    turbulent[-1] = True
    start = turbulent.argmax()

    tripped = turbulent_growth[-1]
    free = theta[start] ** 1.2 * speed[start] ** 4.2 + tripped - turbulent_growth[start]
    return LaminarRun(
        transition=float(np.interp(arc[start], side.arc, side.x)),
        saving=float(2 * (tripped ** (1 / 1.2) - free ** (1 / 1.2))),
    )
