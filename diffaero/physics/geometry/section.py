"""The outline of an airfoil, in chords, and the NACA four-digit family. Axes: x aft, y up."""

import re
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from diffaero.errors import InputError

NACA_NAME = re.compile(r"naca[ _-]?(\d)(\d)(\d\d)([ _-]?sharp)?", re.IGNORECASE | re.ASCII)
_POINTS_PER_SIDE = 129
# Where the four-digit thickness formula reaches zero.
_THICKNESS_ROOT = 1.008930411365


class Section(NamedTuple):
    """Points in Selig order: from the tail forward over the upper surface, round the nose, and aft to the tail.

    The first and last points are the same at a sharp trailing edge, and the corners of the base at a blunt one.
    Everything is differentiable. A section of NumPy arrays answers in NumPy, so nothing is compiled for it.
    """

    x: Any
    """Shape (points,)."""
    y: Any
    """Shape (points,)."""

    @property
    def area(self) -> Any:
        """Inside the polygon through the points, in square chords."""
        xp = _namespace(self)
        return xp.sum(self.x * xp.roll(self.y, -1) - self.y * xp.roll(self.x, -1)) / 2

    @property
    def max_thickness(self) -> Any:
        """The largest thickness, measured along y."""
        return self.thickness(self.x).max()

    @property
    def gap(self) -> Any:
        """The height of the base: zero at a sharp trailing edge."""
        return self.y[0] - self.y[-1]

    def thickness(self, stations: ArrayLike) -> Any:
        """The length of the line x = station that lies inside the polygon, in the shape of `stations`."""
        xp = _namespace(self, stations)
        at = xp.asarray(stations, float).reshape(-1, 1)
        x = self.x[None]
        y = self.y[None]
        next_x = xp.roll(x, -1, axis=1)
        next_y = xp.roll(y, -1, axis=1)
        # An edge that passes a station going forward bounds the section from above, and one going aft from below.
        side = xp.where(x >= at, 1.0, 0.0) - xp.where(next_x >= at, 1.0, 0.0)
        height = y + (next_y - y) * (at - x) / xp.where(side == 0, 1.0, next_x - x)
        return xp.sum(side * height, axis=1).reshape(xp.shape(xp.asarray(stations)))


def crossing(section: Section) -> tuple[int, int] | None:
    """The first points of two edges that cross each other, or None. The last edge is the base. On the host only."""
    start = np.asarray(section.x) + 1j * np.asarray(section.y)
    step = np.roll(start, -1) - start

    def side_of(points: np.ndarray) -> np.ndarray:
        """For each edge (row), +1 for the points on its left, -1 on its right, and 0 on its line to rounding."""
        turn = (step.conj()[:, None] * (points[None] - start[:, None])).imag
        return np.sign(turn) * (np.abs(turn) > 1e-12 * np.abs(step)[:, None])

    sides = side_of(start)
    straddles = sides * np.roll(sides, -1, axis=1) < 0
    pairs = np.argwhere(straddles & straddles.T)
    if len(pairs) == 0:
        return None
    return int(pairs[0, 0]), int(pairs[0, 1])


def naca_section(name: str) -> Section:
    """The section called "naca2412", with its open trailing edge, or "naca2412-sharp".

    The formulas are those of Jacobs, Ward and Pinkerton (NACA Report 460, 1933), with the thickness laid off normal to
    the camber line. A sharp one follows the thickness formula to its root and is scaled back to unit chord, as NASA's
    Turbulence Modeling Resource does, which leaves it 0.9 % thinner.
    """
    match = NACA_NAME.fullmatch(name.strip())
    if match is None:
        raise InputError(f"{name!r} is not a NACA four-digit section. Give a name such as naca2412 or naca0012-sharp.")
    camber = int(match[1]) / 100
    max_camber_at = int(match[2]) / 10
    thickness = int(match[3]) / 100
    sharp = match[4] is not None
    if thickness == 0:
        raise InputError(
            f"{name} has no thickness. Its last two digits are the thickness in per cent: give 01 or more."
        )
    if camber > 0 and max_camber_at == 0:
        raise InputError(f"{name} has its camber at the nose. Its second digit is that place in tenths: give 1 to 9.")

    x = (1 - np.cos(np.linspace(0, np.pi, _POINTS_PER_SIDE))) / 2
    length = _THICKNESS_ROOT if sharp else 1.0
    s = x * length
    half = 5 * thickness / length * (0.2969 * np.sqrt(s) + np.polyval([-0.1015, 0.2843, -0.3516, -0.1260, 0], s))
    if sharp:
        half[-1] = 0.0
    reach = np.where(x < max_camber_at, max_camber_at, 1 - max_camber_at)
    mean_line = x + 1j * camber * (1 - ((x - max_camber_at) / reach) ** 2)
    offset = 1j * half * np.exp(1j * np.arctan(-2 * camber * (x - max_camber_at) / reach**2))
    points = np.concatenate([(mean_line + offset)[::-1], (mean_line - offset)[1:]])
    return Section(points.real.copy(), points.imag.copy())


def _namespace(*trees: Any) -> ModuleType:
    """`jax.numpy` if there is a JAX array among these, and otherwise NumPy."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np
