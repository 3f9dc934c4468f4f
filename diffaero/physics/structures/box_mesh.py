"""The numbering of a wing box's shell mesh. It holds whole numbers only, and no dimensions."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np


class Elements(NamedTuple):
    """Quadrilaterals and the walls that they belong to."""

    nodes: np.ndarray
    """Shape (elements, 4)."""
    walls: np.ndarray
    """Shape (elements,): 0 the lower skin, 1 the upper skin, 2 a rib, then the spars from the front."""


RIB = 2


@dataclass(frozen=True)
class BoxMesh:
    """A box of equal bays, described by its two repeating parts: a strip of skins and spars, and a rib.

    The nodes of a cross-section lie on a grid of columns (front to rear) and rows (lower to upper).
    Those on a skin or a spar, the *outline*, are numbered first; the rest exist only inside ribs.
    """

    n_spars: int
    n_bays: int
    chordwise: int
    """Elements between neighbouring spars."""
    spanwise: int
    """Elements between neighbouring ribs."""
    vertical: int
    """Elements between the skins."""

    @cached_property
    def _on_outline(self) -> np.ndarray:
        outline = np.zeros(((self.n_spars - 1) * self.chordwise + 1, self.vertical + 1), dtype=bool)
        outline[:: self.chordwise] = outline[:, [0, -1]] = True
        return outline

    @cached_property
    def grid(self) -> np.ndarray:
        """Shape (nodes of a rib, 2): the column and row of each node."""
        return np.concatenate([np.argwhere(self._on_outline), np.argwhere(~self._on_outline)])

    @cached_property
    def _numbers(self) -> np.ndarray:
        numbers = np.empty(self._on_outline.shape, dtype=int)
        numbers[tuple(self.grid.T)] = np.arange(len(self.grid))
        return numbers

    @property
    def n_outline(self) -> int:
        """The number of nodes on the skins and spars of a cross-section."""
        return int(self._on_outline.sum())

    @property
    def junctions(self) -> np.ndarray:
        """The nodes where a skin meets a spar: lower then upper, for each spar from the front."""
        return self._numbers[:: self.chordwise, [0, -1]].ravel()

    @cached_property
    def strip(self) -> Elements:
        """One ring of skins and spars. The outboard outline is numbered after the inboard one."""
        lines = {0: self._numbers[:, 0], 1: self._numbers[:, -1]}
        lines |= dict(enumerate(self._numbers[:: self.chordwise], start=RIB + 1))
        start = np.concatenate([line[:-1] for line in lines.values()])
        end = np.concatenate([line[1:] for line in lines.values()])
        walls = np.concatenate([np.full(len(line) - 1, wall) for wall, line in lines.items()])
        return Elements(np.stack([start, end, end + self.n_outline, start + self.n_outline], axis=1), walls)

    @cached_property
    def rib(self) -> Elements:
        """One rib."""
        n = self._numbers
        nodes = np.stack([n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]], axis=-1).reshape(-1, 4)
        return Elements(nodes, np.full(len(nodes), RIB))


def degrees_of_freedom(nodes: np.ndarray, count: int = 6) -> np.ndarray:
    """The first `count` of the six degrees of freedom of each node, flattened along the last axis."""
    return (6 * nodes[..., None] + np.arange(count)).reshape(*nodes.shape[:-1], -1)
