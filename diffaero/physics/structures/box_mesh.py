"""The walls of a wing box, and the topology of its finite element mesh: node numbers, with no coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from diffaero.errors import InputError
from diffaero.physics.arguments import counts

# A cross-section is handled as a dense matrix, which at this many nodes takes 46 MB.
MAX_SECTION_NODES = 400
MAX_SHELLS = 20_000

RIB = 2
"""A rib's number in `Elements.walls`."""

Wall = TypeVar("Wall")


class Elements(NamedTuple):
    """Quadrilaterals and the walls that they belong to."""

    nodes: np.ndarray
    """Shape (elements, 4)."""
    walls: np.ndarray
    """Shape (elements,): 0 the lower skin, 1 the upper skin, 2 a rib, then the spars from the front."""


class Walls(NamedTuple, Generic[Wall]):
    """The walls of a box: sections for a `UniformBox`, and layups for a `BoxWing`."""

    lower_skin: Wall
    upper_skin: Wall
    ribs: Wall
    spars: Sequence[Wall]
    """From front to rear."""

    def in_order(self) -> list[Wall]:
        """As `Elements.walls` numbers them."""
        return [self.lower_skin, self.upper_skin, self.ribs, *self.spars]

    def stacked(self) -> Wall:
        """All of them along a leading axis, in that order."""
        return jax.tree.map(lambda *parts: jnp.stack(parts), *self.in_order())


@dataclass(frozen=True)
class BoxMesh:
    """A box, described by its two repeating parts: a strip of skins and spars, and a rib.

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
        outline[:: self.chordwise] = True
        outline[:, [0, -1]] = True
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
    def n_elements(self) -> int:
        """The number of shells in the whole box."""
        return self.n_bays * self.spanwise * len(self.strip.walls) + (self.n_bays + 1) * len(self.rib.walls)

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

    @property
    def from_junctions(self) -> np.ndarray:
        """Shape (nodes of a rib, junctions): the weights that place the nodes evenly between the junctions."""
        column, row = self.grid.T
        across = np.maximum(1 - np.abs(column[:, None] / self.chordwise - np.arange(self.n_spars)), 0)
        up = np.stack([1 - row / self.vertical, row / self.vertical], axis=1)
        return (across[:, :, None] * up[:, None]).reshape(len(row), -1)

    @property
    def _outlines(self) -> np.ndarray:
        return np.arange((self.n_bays * self.spanwise + 1) * self.n_outline).reshape(-1, self.n_outline)

    @property
    def strip_nodes(self) -> np.ndarray:
        """Shape (strips, nodes of a strip): their numbers in the whole box, where all outlines come first."""
        return np.hstack([self._outlines[:-1], self._outlines[1:]])

    @property
    def rib_nodes(self) -> np.ndarray:
        """Shape (ribs, nodes of a rib): their numbers in the whole box."""
        insides = self._outlines.size + np.arange((self.n_bays + 1) * (len(self.grid) - self.n_outline))
        return np.hstack([self._outlines[:: self.spanwise], insides.reshape(self.n_bays + 1, -1)])


def check_mesh(mesh: object, n_spars: int, n_ribs: int) -> tuple[int, int, int]:
    """`mesh` as three whole numbers, if a box with these spars and ribs can be analysed on it."""
    meaning = "three whole numbers, such as 2,2,1: the elements between spars, between ribs, and through the height"
    sizes = counts("mesh", mesh, meaning, (1, 100), (1, 100), (1, 100))
    chordwise, spanwise, vertical = sizes
    nodes = ((n_spars - 1) * chordwise + 1) * (vertical + 1)
    if nodes > MAX_SECTION_NODES:
        raise InputError(
            f"mesh {sizes} puts {nodes:,} nodes in a rib, and the limit is {MAX_SECTION_NODES}. "
            "Lower its first or last number."
        )
    shells = BoxMesh(n_spars, n_ribs - 1, chordwise, spanwise, vertical).n_elements
    if shells > MAX_SHELLS:
        raise InputError(f"mesh {sizes} gives {shells:,} elements, over the limit of {MAX_SHELLS:,}. Give fewer.")
    return sizes


def degrees_of_freedom(nodes: np.ndarray, count: int = 6) -> np.ndarray:
    """The first `count` of the six degrees of freedom of each node, flattened along the last axis."""
    return (6 * nodes[..., None] + np.arange(count)).reshape(*nodes.shape[:-1], -1)
