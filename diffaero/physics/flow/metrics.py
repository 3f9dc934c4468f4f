"""Normals, areas, gradient weights and wall distances of an O-mesh.

Cells are laid out flat, row after row from the wall, with `HALO` periodic copies at both ends of each row. A face is
stored with the cell that it leads into, so one function with two strides serves both directions.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

HALO = 2
_FACE_BITS = 2**12 - 1


class Faces(NamedTuple):
    """Axis 0 is the direction: round the section, then outwards. The last axis runs over layers + 1 padded rows."""

    normal: Array
    """Shape (2, 2, faces), of unit length."""
    length: Array
    """Shape (2, faces)."""
    across: Array
    """Shape (2, 2, faces): the gradient for a unit difference between the face's two cells."""
    along: Array
    """Likewise, between its two nodes."""


class Metrics(NamedTuple):
    """All that the residual needs of a mesh."""

    faces: Faces
    area: Array
    """Shape (layers, around)."""
    wall_distance: Array
    """Shape (layers, around)."""


def periodic(cells: Any) -> Any:
    """A NumPy or JAX array with the halo added along its last axis."""
    return cells.__array_namespace__().concat([cells[..., -HALO:], cells, cells[..., :HALO]], axis=-1)


def mesh_metrics(nodes: Array) -> Metrics:
    """For nodes of shape (layers + 1, around, 2), counter-clockwise. A folded cell has a negative area."""
    start = jnp.moveaxis(nodes, -1, 0)
    end = jnp.roll(start, -1, axis=-1)
    middles = (start + end) / 2
    centres = (middles[:, 1:] + middles[:, :-1]) / 2
    area = _cross(end[:, 1:] - start[:, :-1], end[:, :-1] - start[:, 1:]) / 2

    def with_last_row_twice(rows: Array) -> Array:
        return jnp.concatenate([rows, rows[:, -1:]], axis=1)

    wall_ghosts = 2 * middles[:, :1] - centres[:, :1]
    far_ghosts = 2 * middles[:, -1:] - centres[:, -1:]
    outwards = jnp.diff(jnp.concatenate([wall_ghosts, centres, far_ghosts], axis=1), axis=1)
    between_centres = jnp.stack([with_last_row_twice(centres - jnp.roll(centres, 1, axis=-1)), outwards], axis=1)
    edges = jnp.stack([with_last_row_twice(jnp.diff(start, axis=1)), end - start], axis=1)
    between_centres = periodic(between_centres).reshape(2, 2, -1)
    edges = periodic(edges).reshape(2, 2, -1)

    length = jnp.sqrt(edges[0] ** 2 + edges[1] ** 2)
    determinant = _cross(between_centres, edges)[:, None]
    right_of_edge = jnp.stack([edges[1], -edges[0]], axis=1)
    normal = right_of_edge * (jnp.array([[-1.0], [1.0]]) / length)[:, None]
    faces = Faces(
        normal=normal,
        length=length,
        across=right_of_edge / determinant,
        along=jnp.stack([-between_centres[1], between_centres[0]], axis=1) / determinant,
    )
    return Metrics(faces, area, _wall_distance(centres, start[:, 0], end[:, 0]))


def _cross(a: Array, b: Array) -> Array:
    return a[0] * b[1] - a[1] * b[0]


def _wall_distance(centres: Array, start: Array, end: Array) -> Array:
    """From centres of shape (2, layers, around) to the nearest wall face. The faces' ends have shape (2, around)."""

    def squared(start: Array, end: Array) -> Array:
        edge = end - start
        x = centres[0] - start[0]
        y = centres[1] - start[1]
        dx, dy = edge
        t = jnp.clip((x * dx + y * dy) * (1 / (dx**2 + dy**2)), 0, 1)
        return (x - t * dx) ** 2 + (y - t * dy) ** 2

    def closer(face: Array, best: Array) -> Array:
        # The bits of positive floats sort as integers do, so the last few can carry the face's number.
        bits = lax.bitcast_convert_type(squared(start[:, face], end[:, face]), jnp.int64)
        return jnp.minimum(best, bits & ~_FACE_BITS | face)

    # The search has no derivative, which spares the adjoint every pair of a cell and a face.
    nearest = lax.fori_loop(0, start.shape[1], closer, jnp.full(centres.shape[1:], 2**63 - 1)) & _FACE_BITS
    return jnp.sqrt(squared(start[:, nearest], end[:, nearest]))
