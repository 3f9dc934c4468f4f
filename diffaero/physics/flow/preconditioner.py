"""The preconditioner: the residual's Jacobian by graph colouring, and its LU factors, in single precision.

Within the 13-cell stencil no two cells share the colour (i + 5 j) mod 13, so one Jacobian-vector product for each
colour and variable gives every entry. The colours run on into the halo, so any number of cells will do.

The factorisation is multifrontal, in nested-dissection order (George 1973; Duff and Reid 1983). The stencil is a
diamond, so separators run along the mesh's diagonals: pieces cut that way have 0.7 times the border of a square.
Pivoting stays within each front.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from diffaero.physics.flow.metrics import HALO

_COLOURS = 13
_OFFSETS = [(di, dj) for di in range(-2, 3) for dj in range(-2, 3) if abs(di) + abs(dj) <= 2]
# Nested dissection stops at pieces of this size.
_LEAF_CELLS = 24


class Stencil:
    """Where the entries lie, for states of `shape` (variables, layers, around).

    Entries have shape (colours, column variable, row variable, row cell).
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        _, layers, around = shape
        j, i = np.indices((layers, around + 2 * HALO))
        self._colour = (i + 5 * j) % _COLOURS
        self._own = self._colour[:, HALO:-HALO].ravel()
        cells = np.arange(layers * around)
        j, i = np.divmod(cells, around)
        self.neighbours = np.full((_COLOURS, len(cells)), -1)
        """Each cell's neighbour of each colour, or -1 beyond the wall and the far field."""
        for di, dj in _OFFSETS:
            neighbour = np.where((j + dj >= 0) & (j + dj < layers), (j + dj) * around + (i + di) % around, -1)
            self.neighbours[(self._own + di + 5 * dj) % _COLOURS, cells] = neighbour

    def entries(self, product: Callable[[np.ndarray], np.ndarray], shift: float) -> np.ndarray:
        """The Jacobian in single precision, from its product with a padded change. `shift` is added to its diagonal."""
        variables = self.shape[0]
        entries = np.empty((_COLOURS, variables, variables, len(self._own)), np.float32)
        for colour, variable in np.ndindex(_COLOURS, variables):
            seed = np.zeros((variables, *self._colour.shape))
            seed[variable] = self._colour == colour
            entries[colour, variable] = product(seed).reshape(variables, -1)
        for variable in range(variables):
            entries[self._own, variable, variable, np.arange(len(self._own))] += shift
        return entries


class Front(NamedTuple):
    """A frontal matrix: a dense one over some unknowns, of which the first are eliminated."""

    pivots: slice
    unknowns: np.ndarray
    source: np.ndarray
    """Which of the stencil's entries it takes."""
    target: np.ndarray
    """Where they go in the flattened matrix."""
    children: list[list[tuple[slice, slice]]]
    """For each child, last first: the runs of its border, there and here."""


class Dissection:
    """The symbolic factorisation: the order of elimination, and the fronts with children before parents.

    `size` counts the numbers in the factors.
    """

    def __init__(self, stencil: Stencil) -> None:
        variables, layers, around = stencil.shape
        self._neighbours = stencil.neighbours
        self._variables = variables
        j, i = np.divmod(np.arange(layers * around), around)
        # The first separator opens the ring.
        spiral = (i + j) % around
        pieces = _nested_dissection(np.flatnonzero(spiral >= 2), np.stack([spiral, spiral - 2 * j]))
        pieces.append((np.flatnonzero(spiral < 2), 1))
        self._cells = np.concatenate([cells for cells, _ in pieces])
        self._rank = np.append(np.argsort(self._cells), -1)
        self.order = (self._cells[:, None] + len(i) * np.arange(variables)[None]).ravel()
        self.fronts: list[Front] = []
        borders: list[np.ndarray] = []
        self.size = 0
        start = 0
        for cells, children in pieces:
            stop = start + len(cells)
            inherited = [borders.pop() for _ in range(children)]
            touched = np.unique(np.concatenate([self._rank[self._neighbours[:, cells]].ravel(), *inherited]))
            borders.append(touched[touched >= stop])
            self.fronts.append(self._front(start, stop, borders[-1], inherited))
            self.size += variables**2 * len(cells) * (len(cells) + 2 * len(borders[-1]))
            start = stop

    def _front(self, start: int, stop: int, border: np.ndarray, inherited: list[np.ndarray]) -> Front:
        """The front that eliminates the cells ranked `start` to `stop`. `inherited` holds its children's borders."""
        n = self._variables
        members = np.append(np.arange(start, stop), border)
        ranks = self._rank[self._neighbours[:, self._cells[members]]]
        first = np.minimum(ranks, members[None])
        colour, row = np.nonzero((first >= start) & (first < stop))
        column = np.searchsorted(members, ranks[colour, row])
        k, r = np.indices((n, n)).reshape(2, -1, 1)
        source = ((colour[None] * n + k) * n + r) * len(self._cells) + self._cells[members[row]][None]
        target = (row[None] * n + r) * n * len(members) + column[None] * n + k
        unknowns = (members[:, None] * n + np.arange(n)[None]).ravel()
        runs = [_runs(np.searchsorted(members, child), n) for child in inherited]
        return Front(
            pivots=slice(n * start, n * stop),
            unknowns=unknowns,
            source=source.ravel(),
            target=target.ravel(),
            children=runs,
        )


def _nested_dissection(cells: np.ndarray, diagonals: np.ndarray) -> list[tuple[np.ndarray, int]]:
    """Each separator or leaf with its number of children, which come before it."""
    if len(cells) <= _LEAF_CELLS:
        return [(cells, 0)]
    levels = diagonals[:, cells]
    levels -= np.median(levels - 0.25, axis=1, keepdims=True).astype(int)
    cuts = (levels == 0) | (levels == 1)
    best = int(np.argmin(cuts.sum(axis=1)))
    separator = cells[cuts[best]][np.argsort(levels[1 - best, cuts[best]], kind="stable")]
    halves = [half for half in (cells[levels[best] < 0], cells[levels[best] > 1]) if len(half)]
    pieces = []
    for half in halves:
        pieces.extend(_nested_dissection(half, diagonals))
    pieces.append((separator, len(halves)))
    return pieces


def _runs(places: np.ndarray, n: int) -> list[tuple[slice, slice]]:
    """Rising `places` of cells with `n` unknowns, as stretches without gaps."""
    breaks = [0, *(np.flatnonzero(np.diff(places) > 1) + 1).tolist(), len(places)]
    runs = []
    for start, stop in pairwise(breaks):
        first = int(places[start])
        runs.append((slice(n * start, n * stop), slice(n * first, n * (first + stop - start))))
    return runs


class Factors:
    """Block LU factors of the matrix with the stencil's `entries`. A singular matrix gives NaN."""

    def __init__(self, dissection: Dissection, entries: np.ndarray) -> None:
        from scipy.linalg.lapack import sgetrf, sgetri

        self._order = dissection.order
        scale = 1 / np.abs(entries).max(axis=(0, 1))
        values = (entries * scale[None, None]).ravel()
        self._scale = scale.ravel()[self._order]
        self._steps: list[tuple[slice, np.ndarray, np.ndarray, np.ndarray, np.ndarray]] = []
        updates: list[np.ndarray] = []
        # One allocation gets large pages, where hundreds would spend a sixth of the time on page faults.
        free = np.empty(dissection.size, np.float32)
        for front in dissection.fronts:
            size = len(front.unknowns)
            k = front.pivots.stop - front.pivots.start
            matrix = np.zeros((size, size), np.float32)
            matrix.ravel()[front.target] = values[front.source]
            for runs in front.children:
                _extend_add(matrix, updates.pop(), runs)
            # The explicit inverse turns every later step into a matrix product.
            lu, row_swaps, _ = sgetrf(matrix[:k, :k].T)
            inverse = sgetri(lu, row_swaps, lwork=64 * k, overwrite_lu=True)[0].T
            upper = free[: k * size].reshape(k, size)
            lower = free[k * size : k * (2 * size - k)].reshape(-1, k)
            free = free[upper.size + lower.size :]
            upper[:, :k] = inverse
            np.matmul(-inverse, matrix[:k, k:], out=upper[:, k:])
            np.matmul(matrix[k:, :k], inverse, out=lower)
            update = matrix[k:, :k] @ upper[:, k:]
            update += matrix[k:, k:]
            updates.append(update)
            self._steps.append((front.pivots, front.unknowns, front.unknowns[k:], lower, upper))

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """Forward and back substitution."""
        x = (rhs.ravel()[self._order] * self._scale).astype(np.float32)
        for pivots, _, border, lower, _ in self._steps:
            x[border] -= lower.dot(x[pivots])
        for pivots, unknowns, _, _, upper in reversed(self._steps):
            x[pivots] = upper.dot(x[unknowns])
        return self._in_mesh_order(x, rhs.shape)

    def solve_transposed(self, rhs: np.ndarray) -> np.ndarray:
        """Likewise, with the matrix's transpose."""
        x = rhs.ravel()[self._order].astype(np.float32)
        for pivots, unknowns, _, _, upper in self._steps:
            change = x[pivots].dot(upper)
            x[pivots] = 0
            x[unknowns] += change
        for pivots, _, border, lower, _ in reversed(self._steps):
            x[pivots] -= x[border].dot(lower)
        return self._in_mesh_order(x * self._scale, rhs.shape)

    def _in_mesh_order(self, x: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        result = np.empty(len(x))
        result[self._order] = x
        return result.reshape(shape)


def _extend_add(matrix: np.ndarray, update: np.ndarray, runs: list[tuple[slice, slice]]) -> None:
    """Add a child's update matrix, its Schur complement, to its parent's front."""
    for rows_there, rows_here in runs:
        there = update[rows_there]
        here = matrix[rows_here]
        for columns_there, columns_here in runs:
            block = here[:, columns_here]
            block += there[:, columns_there]
