"""Free-form deformation (FFD) of a section (Sederberg and Parry 1986), by vertical moves of its control points."""

from typing import Any, NamedTuple

import numpy as np

from diffaero.numerics.interpolation import b_spline_weights
from diffaero.physics.geometry.section import Section

MARGIN = 0.01
"""Between the section and its box, in chords."""
LEAST_HALF_HEIGHT = 0.07
"""That of the box round the NACA 0012 in DAFoam's tutorial."""


class FreeForm(NamedTuple):
    """An FFD box round a section, with `columns` control points along its top and as many along its bottom.

    Moves spread by a clamped uniform cubic B-spline in x and linearly in y. The straight line through the moves of
    the nose and the tail is taken away, so both stay where they are. The shape is linear in the moves, which
    are those of the top row from nose to tail, then those of the bottom row.
    """

    section: Section
    """The undeformed section, of NumPy arrays."""
    columns: int = 10

    @property
    def box(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top."""
        x, y = self.section
        bottom = min(y.min() - MARGIN, -LEAST_HALF_HEIGHT)
        top = max(y.max() + MARGIN, LEAST_HALF_HEIGHT)
        return x.min() - MARGIN, x.max() + MARGIN, bottom, top

    def basis(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """How far each of some points in the box rises for a unit of each move: shape (points, 2 * columns)."""
        own_x, own_y = self.section
        nose = np.argmin(own_x)
        ends_x = np.array([own_x[nose], (own_x[0] + own_x[-1]) / 2])
        at_nose, at_tail = self._weights(ends_x, np.array([own_y[nose], (own_y[0] + own_y[-1]) / 2]))
        along = (x - ends_x[0]) / (ends_x[1] - ends_x[0])
        return self._weights(x, y) - np.outer(1 - along, at_nose) - np.outer(along, at_tail)

    def deform(self, moves: Any) -> Section:
        """The section after `moves` of shape (2 * columns,), in chords. Differentiable."""
        x, y = self.section
        return Section(x, y + self.basis(x, y) @ moves)

    def _weights(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The weight of each control point at some points in the box: shape (points, 2 * columns)."""
        left, right, bottom, top = self.box
        along = b_spline_weights(self.columns, (x - left) / (right - left))
        up = ((y - bottom) / (top - bottom))[:, None]
        return np.hstack([along * up, along * (1 - up)])
