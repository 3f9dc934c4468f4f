"""How well a mesh resolves a flow, judged from that one solution. docs/flow.md compares this with finer meshes."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from diffaero.physics.flow import limits
from diffaero.physics.flow.fluxes import GAMMA

# In chords. What is dissipated beside the trailing edge, or further out than this, hardly changes the forces.
_LAST_X = 0.9
_REACH = 1.0
# A shock dissipates by right. So supersonic flow aft of the nose is left out, with a few cells on either side.
_NOSE_X = 0.1
_SHOCK_CELLS = 4
# The dissipation falls with the cube of the cell size, and near stall its effect falls more slowly.
_ORDER = 2.5
# Each size is compiled once, so advice keeps to a few.
_ADVISED_MESHES = (limits.DEFAULT_MESH, (192, 72), (288, 108), (384, 128), (512, 128))


def spurious_drag(nodes: np.ndarray, local_mach: np.ndarray, mach: float) -> float:
    """An estimate of the drag coefficient that numerical dissipation adds, for the free stream's `mach`.

    An upwind flux of third order dissipates as the square of the speed's second difference along the stream. That is
    summed over the cells, times the height of each and its speed squared. The weight was fitted to finer meshes, on
    which the factor in front came out as 1.
    """
    heat = (GAMMA - 1) / 2
    speed = local_mach / mach * np.sqrt((1 + heat * mach**2) / (1 + heat * local_mach**2))
    second_difference = np.roll(speed, 1, axis=1) - 2 * speed + np.roll(speed, -1, axis=1)
    heights = _heights(nodes)
    x = nodes[0, :, 0]
    supersonic = maximum_filter1d(local_mach.max(axis=0), 2 * _SHOCK_CELLS + 1, mode="wrap") > 1
    smooth = (x < _NOSE_X) | ((x < _LAST_X) & ~supersonic)
    counted = smooth & (np.cumsum(heights, axis=0) < _REACH)
    return float(np.sum((speed * second_difference) ** 2 * heights, where=counted))


def growth_ratio(nodes: np.ndarray) -> float:
    """The median ratio of a cell's height to that of the cell under it."""
    heights = _heights(nodes)
    return float(np.median(heights[1:] / heights[:-1]))


def finer_mesh(cells: tuple[int, int], reduction: float) -> tuple[int, int] | None:
    """A mesh that should divide the spurious drag on `cells` by `reduction`, or the finest. None if `cells` is that."""
    around, layers = cells
    wanted = min(around * max(reduction, 1) ** (1 / _ORDER), limits.AROUND[1])
    advised = next(mesh for mesh in _ADVISED_MESHES if mesh[0] >= wanted)
    finer = advised[0], max(advised[1], layers)
    return None if finer == cells else finer


def _heights(nodes: np.ndarray) -> np.ndarray:
    middles = (nodes + np.roll(nodes, -1, axis=1)) / 2
    return np.linalg.norm(np.diff(middles, axis=0), axis=-1)
