"""Buckling of the skins, webs and ribs of a box of shells, from the loads in its elements.

A *cell* is a wall between four junctions, where all the loads are applied. Its elements' loads are averaged along it,
and equilibrium carries them to its ends and edges, where they peak. A finer mesh also finds a peak in the corners of a
clamped root, which has no limit and is far smaller than a buckle: taken for a panel's load, it would never converge.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffaero.numerics.aggregates import p_norm
from diffaero.numerics.dense import unpivoted_inverse
from diffaero.physics.structures.box_mesh import BoxMesh
from diffaero.physics.structures.buckling import reduced_bending
from diffaero.physics.structures.laminate import ShellSection
from diffaero.physics.structures.structure import Mesh
from diffaero.physics.structures.wall_buckling import RIB, SKIN, WEB, Panels, restrained, simply_supported

# The loads and the width are taken this many widths from an end. A buckle's middle is about twice as far from it.
_FROM_END = 0.25
_SIDES = np.array([-1.0, 1.0])


class _Cells(NamedTuple):
    """Of every bay: those of the lower skin, the upper skin, the spars and the outer rib, each from the front."""

    kinds: np.ndarray
    """Shape (cells,)."""
    counts: np.ndarray
    """Shape (cells, 2): of elements along the wall's x axis, and across it."""
    rows: np.ndarray
    """Shape (bays, cells, most along, most across): the elements, with the last repeated to fill each axis."""
    corners: np.ndarray
    """Shape (bays, cells, 2 ends, 2 edges, 2 ends, 2 edges): the nodes of the element in each corner."""

    @classmethod
    def of(cls, numbering: BoxMesh, mesh: Mesh) -> "_Cells":
        n_bays = numbering.n_bays
        n_cells = numbering.n_spars - 1
        chordwise = numbering.chordwise
        spanwise = numbering.spanwise
        vertical = numbering.vertical
        strips, ribs = np.split(np.arange(numbering.n_elements), [n_bays * spanwise * len(numbering.strip.walls)])
        skins, webs = np.split(strips.reshape(n_bays, spanwise, -1), [2 * n_cells * chordwise], axis=2)
        grids = [
            skins.reshape(n_bays, spanwise, -1, chordwise).swapaxes(1, 2),
            webs.reshape(n_bays, spanwise, -1, vertical).swapaxes(1, 2),
            ribs.reshape(n_bays + 1, n_cells, chordwise, vertical)[1:],
        ]
        filled = np.arange(max(chordwise, vertical))
        along = np.arange(max(spanwise, chordwise))
        rows = np.hstack([grid.take(along, axis=2, mode="clip").take(filled, axis=3, mode="clip") for grid in grids])
        kinds = np.repeat([SKIN, WEB, RIB], [grid.shape[1] for grid in grids])
        # A rib's elements go round from their x axis, and the others' from across it.
        nodes = mesh.elements[rows[:, :, [0, -1]][..., [0, -1]]]
        is_rib = (kinds == RIB).reshape(-1, 1, 1, 1, 1)
        corners = np.where(is_rib, nodes[..., [[0, 3], [1, 2]]], nodes[..., [[0, 1], [3, 2]]])
        return cls(kinds=kinds, counts=np.array([grid.shape[2:] for grid in grids])[kinds], rows=rows, corners=corners)


class _Shapes(NamedTuple):
    """Each cell as a trapezium. Arrays have shape (bays, cells), and lengths are in m."""

    length: Array
    width: Array
    """At the middle."""
    widening: Array
    """From the first end to the second."""
    skew: Array

    @classmethod
    def of(cls, cells: _Cells, nodes: Array) -> "_Shapes":
        end, edge = np.indices((2, 2))
        corners = nodes[cells.corners[:, :, end, edge, end, edge]]
        along = (corners[:, :, 1] - corners[:, :, 0]).mean(axis=2)
        length = jnp.sqrt(jnp.sum(along**2, axis=2))
        across = corners[:, :, :, 1] - corners[:, :, :, 0]
        lean = jnp.einsum("bcei,bci->bce", across, along) / length[..., None]
        widths = jnp.sqrt(jnp.sum(across**2, axis=3) - lean**2)
        # A rib's y axis points from its first edge to its second, and the other walls' the opposite way.
        skew = np.where(cells.kinds == RIB, 1, -1)[None] * lean.sum(axis=2) / widths.sum(axis=2)
        return cls(length=length, width=widths.mean(axis=2), widening=widths[..., 1] - widths[..., 0], skew=skew)


def box_buckling(
    numbering: BoxMesh,
    mesh: Mesh,
    sections: ShellSection,
    displacements: Array,
    strains: Array,
    stringer_pitch: ArrayLike,
) -> Array:
    """`Structure.buckling`, with a panel for each cell, from each element's section and `Structure.strains`."""
    cells = _Cells.of(numbering, mesh)
    shapes = _Shapes.of(cells, mesh.nodes)
    walls = jax.tree.map(lambda leaf: leaf[cells.rows[:, :, 0, 0]], sections)
    loads, widths, undivided, crushing = _loads(cells, shapes, walls, mesh, displacements, strains, stringer_pitch)

    # Each rib comes a second time, under its crushing load alone. Each cell is a panel at each of its ends.
    n_bays, n_cells = shapes.length.shape
    ribs = np.flatnonzero(cells.kinds == RIB)
    listed = np.r_[np.arange(n_cells), ribs].repeat(2)
    crushed = jnp.zeros_like(loads[:, ribs]).at[:, :, :, 1].set(-crushing[:, :, None, None])
    panels = Panels(
        d=jax.vmap(jax.vmap(reduced_bending))(walls)[:, listed],
        shear=walls.shear[:, listed],
        length=shapes.length[:, listed],
        width=jnp.hstack([widths, widths[:, ribs]]).reshape(n_bays, -1),
        skew=shapes.skew[:, listed],
        loads=jnp.hstack([loads, crushed]).reshape(n_bays, len(listed), *loads.shape[3:]),
    )
    linear, quadratic = jnp.split(simply_supported(panels), [2 * n_cells], axis=1)
    quadratic = jnp.pad(quadratic, ((0, 0), (2 * ribs[0], 0), (0, 0)))
    panels = jax.tree.map(lambda leaf: leaf[:, : 2 * n_cells], panels)
    kinds = cells.kinds.repeat(2)
    indices = restrained(panels, linear, kinds, undivided.reshape(n_bays, -1), numbering.n_spars, quadratic)
    return jax.vmap(jax.vmap(p_norm))(indices.reshape(n_bays, n_cells, 2, -1))


def _loads(
    cells: _Cells,
    shapes: _Shapes,
    walls: ShellSection,
    mesh: Mesh,
    displacements: Array,
    strains: Array,
    stringer_pitch: ArrayLike,
) -> tuple[Array, Array, Array, Array]:
    """What acts on the panels in the corners of each cell.

    Returns:
        `Panels.loads`, shape (bays, cells, 2 ends, 4, 2 edges, cases); the panels' widths, shape (bays, cells, 2 ends);
        those over the cells' own; and `_crushing`.
    """
    n_along, n_across = cells.counts.T
    row_weights = (np.arange(cells.rows.shape[2])[None] < n_along[:, None]) / n_along[:, None]
    averaged = jnp.einsum("cm,bcmnjk->bcnjk", row_weights, strains.mean(axis=1)[cells.rows])[:, :, None]
    forces = jnp.einsum("bcij,bcenjk->bceink", jnp.concatenate([walls.a, walls.b], axis=3), averaged)
    weights = (np.arange(cells.rows.shape[3])[None] < n_across[:, None]) / n_across[:, None]
    means = jnp.einsum("cn,bceink->bceik", weights, forces)
    # Nothing holds a wall's width against a strain that changes across it, or along it.
    moduli = 1 / jax.vmap(jax.vmap(unpivoted_inverse))(walls.a)[..., 0, 0]
    gradients = moduli[:, :, None, None] * _strain_gradients(
        cells.kinds, shapes, moduli, means[:, :, :, 2].mean(axis=2)
    )

    # From the middle of each corner's element to the cell's edge.
    along, across, shear = jnp.moveaxis(forces[..., [0, -1], :], 3, 0)
    along += moduli[:, :, None, None, None] * _edge_strains(cells, mesh.nodes, displacements)
    half_elements = (cells.kinds == SKIN)[None] * shapes.width / (2 * n_across[None])
    shear += (gradients * half_elements[:, :, None, None] * _SIDES[None, None, :, None])[:, :, None]

    # From the cell's middle toward each end. Places are fractions of the length.
    pitches = jnp.where(cells.kinds == SKIN, stringer_pitch, np.inf)[None]
    reach = jnp.maximum(0.5 - _FROM_END * jnp.minimum(shapes.width, pitches) / shapes.length, 0)
    places = reach[..., None] * _SIDES[None, None]
    whole_widths = shapes.width[..., None] + places * shapes.widening[..., None]
    narrowing = (shapes.width[..., None] / whole_widths)[..., None, None]
    growth = (places * shapes.length[..., None])[..., None, None] * gradients[:, :, None]
    mean_along = means[:, :, :, :1] + growth.mean(axis=3, keepdims=True)
    along += growth

    # A panel lies against each edge, and takes its part of what the edge has above the cell's mean.
    widths = jnp.minimum(whole_widths, pitches[..., None])
    undivided = widths / whole_widths
    part = undivided[..., None, None]
    loads = [
        (along + part * (mean_along - along)) * narrowing,
        across + part * (means[:, :, :, 1:2] - across),
        # The shear flow in a tapered panel goes inversely as the square of its width.
        (shear + part * (means[:, :, :, 2:] - shear)) * narrowing**2,
        part * (along - mean_along) * narrowing,
    ]
    mean_strains = jnp.einsum("cn,bcenik->bcik", weights, averaged)
    return jnp.stack(loads, axis=3), widths, undivided, _crushing(cells.kinds, shapes, means.mean(axis=2), mean_strains)


def _edge_strains(cells: _Cells, nodes: Array, displacements: Array) -> Array:
    """The stretch of each outer line of elements' edge, less that of its middle: (bays, cells, 1, edges, cases)."""
    starts = cells.corners[:, :, :1, :, 0]
    ends = cells.corners[:, :, 1:, :, 1]
    translations = displacements.reshape(len(nodes), 6, -1)[:, :3]
    edges = nodes[ends] - nodes[starts]
    scaled = edges / jnp.sum(edges**2, axis=-1, keepdims=True)
    stretches = jnp.sum(scaled[..., None] * (translations[ends] - translations[starts]), axis=-2)
    return (stretches[..., 1, :] - stretches[..., 0, :]) / 2 * _SIDES[None, None, None, :, None]


def _strain_gradients(kinds: np.ndarray, shapes: _Shapes, moduli: Array, shear_flows: Array) -> Array:
    """How fast the strain grows along each edge, 1/m, shape (bays, cells, 2 edges, cases). A rib has none.

    The webs' shear flows feed the force in each skin, with which a sixth of the webs works.
    """
    lower, upper = np.split(np.flatnonzero(kinds == SKIN), 2)
    webs = np.flatnonzero(kinds == WEB)
    # Each row says how much of the lower skin's strain, and of the upper's, an edge has.
    follows = np.zeros((len(kinds), 2, 2))
    follows[lower, :, 0] = 1
    follows[upper, :, 1] = 1
    follows[webs] = np.eye(2)
    works_with = follows[:, 0] * (kinds == SKIN)[:, None] + (kinds == WEB)[:, None] / 6
    stiffnesses = (moduli * shapes.width) @ works_with
    of_skins = -_SIDES[None, :, None] * shear_flows[:, webs].sum(axis=1)[:, None] / stiffnesses[..., None]
    return jnp.einsum("ces,bsk->bcek", follows, of_skins)


def _crushing(kinds: np.ndarray, shapes: _Shapes, forces: Array, strains: Array) -> Array:
    """The compression through the depth of each rib, N/m, shape (bays, cells of a rib, cases).

    A skin's membrane forces, times the curvatures that the box takes under them, press it toward the other skin
    (Brazier 1927). A rib carries half of each bay beside it. `forces` and `strains` are the means in each cell.
    """
    lower, upper = np.split(np.flatnonzero(kinds == SKIN), 2)
    webs = np.flatnonzero(kinds == WEB)
    depths = (shapes.width[:, webs[:-1]] + shapes.width[:, webs[1:]]) / 2
    opposed = (forces[:, lower] - forces[:, upper]) / 2
    curvature = (strains[:, lower, 0] - strains[:, upper, 0]) / depths[..., None]
    twist = (strains[:, lower, 5] + strains[:, upper, 5]) / 2
    # A wall's curvatures are the negatives of its second derivatives, and `curvature` is the second derivative itself.
    pressures = opposed[:, :, 0] * curvature - opposed[:, :, 2] * twist
    halves = pressures * shapes.length[:, lower, None] / 2
    return halves + jnp.pad(halves[1:], ((0, 1), (0, 0), (0, 0)))
