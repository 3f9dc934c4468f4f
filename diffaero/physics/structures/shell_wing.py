"""What a plate wing and a shell box share: their finite elements, and a grid of nodes that carries mass and lift."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffaero.numerics.dense import unpivoted_inverse
from diffaero.numerics.interpolation import lookup
from diffaero.physics.aero.lattice import Lattice, Motion
from diffaero.physics.aeroelastic.spline import plate_spline
from diffaero.physics.structures.box_mesh import degrees_of_freedom
from diffaero.physics.structures.laminate import ShellSection
from diffaero.physics.structures.layup import Layup
from diffaero.physics.structures.shell import Shell
from diffaero.physics.structures.structure import Masses, Mesh, Structure, rigid_link

# The plate spline costs the cube of its nodes, and the lattice needs no more stations and columns than these.
_MOST_STATIONS = 33
_MOST_COLUMNS = 9

# Ahead of a box and behind it, the spline gives way to rigid chords over this fraction of the box's width.
_BLEND = 0.1


class ShellWing(Structure):
    """A structure of shells whose masses act on the translations of a `grid` of its nodes.

    Its surface coordinates are the mean displacements of the grid's layers, normal to the wing, station by station
    with the root left out. An infinite plate spline on the unrolled wing joins them to a lattice.
    """

    grid: np.ndarray
    """Node numbers, of shape (stations, columns from the front, layers from below)."""
    layups: Layup
    """With a leading axis of elements."""
    recovery: Array
    """Shape (elements, 2, 6, 24): see `Shell.side_strains`."""

    def surface(self, displacements: Array) -> Array:
        stations, columns = self._splined
        return self._heights(displacements)[np.ix_(stations[1:], columns)].reshape(-1, displacements.shape[1])

    def motion(self, lattice: Lattice) -> Motion:
        stations, columns = self._splined
        x = self.mesh.nodes[self.grid[:, :, 0], 0]
        spans = jnp.pad(jnp.cumsum(self.planform.widths), (1, 0))
        nodes = jnp.stack(jnp.broadcast_arrays(x[np.ix_(stations, columns)], spans[stations, None]), axis=2)

        # Each strip's targets: a point on the first column, one on the last, and its panels' load and control points.
        loads = lattice.points(0.25).reshape(*lattice.shape, 3)
        controls = lattice.points(0.75).reshape(*lattice.shape, 3)
        bays, along = self.planform.locate(loads[:, 0])
        span, front, rear = [lookup(values, bays + along)[:, None] for values in (spans, x[:, 0], x[:, -1])]
        aft = jnp.hstack([front, rear, loads[..., 0], controls[..., 0]])
        targets = jnp.stack(jnp.broadcast_arrays(aft, span), axis=2)
        heights, slopes = plate_spline(nodes.reshape(-1, 2), targets.reshape(-1, 2))
        # The root's nodes do not move, so their columns are dropped.
        heights = heights.reshape(*aft.shape, -1)[..., len(columns) :]
        slopes = slopes.reshape(*aft.shape, -1)[..., len(columns) :]

        # Left to extrapolate, the spline would give a bent wing a camber that its ribs do not allow.
        fractions = ((aft - front) / (rear - front))[..., None]
        rise = heights[:, 1:2] - heights[:, :1]
        rigid = jnp.clip((jnp.abs(fractions - 0.5) - 0.5) / _BLEND, 0, 1)
        if len(columns) == 2:
            # Two columns tell nothing of the camber between them, and the spline would make one up there too.
            rigid = jnp.ones_like(rigid)
        heights += rigid * (heights[:, :1] + fractions * rise - heights)
        slopes += rigid * (rise / (rear - front)[..., None] - slopes)
        at_load, at_control = jnp.split(heights[:, 2:], 2, axis=1)
        by_strip = Motion(at_load=at_load, at_control=at_control, slopes=slopes[:, -lattice.shape[1] :])
        return jax.tree.map(lambda matrix: matrix.reshape(-1, matrix.shape[2]), by_strip)

    def deflection(self, displacements: Array) -> Array:
        columns = self.grid.shape[1]
        return displacements[6 * self.grid[:, [(columns - 1) // 2, columns // 2]] + 2].mean(axis=(1, 2))

    def twist(self, displacements: Array) -> Array:
        heights = self._heights(displacements)
        x = self.mesh.nodes[self.grid[:, :, 0], :1]
        return (heights[:, 0] - heights[:, -1]) / (x[:, -1] - x[:, 0])

    def strains(self, displacements: Array) -> Array:
        corners = displacements.reshape(len(self.mesh.nodes), 6, -1)[self.mesh.elements]
        return jnp.einsum("epij,ejc->epic", self.recovery, corners.reshape(len(corners), 24, -1))

    @property
    def _splined(self) -> tuple[np.ndarray, np.ndarray]:
        """The stations and the columns of the grid that the spline passes through."""
        return _evenly_spaced(self.grid.shape[0], _MOST_STATIONS), _evenly_spaced(self.grid.shape[1], _MOST_COLUMNS)

    def _heights(self, displacements: Array) -> Array:
        """Shape (stations, columns, cases)."""
        translations = displacements.reshape(len(self.mesh.nodes), 6, -1)[self.grid, :3]
        return jnp.einsum("si,snic->snc", self.planform.station_normals, translations.mean(axis=2))

    def _checks(self) -> Array:
        return self.layups.checks[:, None]

    def _links(self, points: Array) -> tuple[Array, Array]:
        bays, along = self.planform.locate(points)
        nodes = self.mesh.nodes[self.grid]
        return bays, jax.vmap(_link)(points, jnp.stack([nodes[bays], nodes[bays + 1]], axis=1), along)


def shell_matrices(mesh: Mesh, sections: ShellSection) -> tuple[Array, Array]:
    """Every element's stiffness, shape (elements, 24, 24), and `ShellWing.recovery`, from a section for each."""
    # With a fixed planform the compiler would otherwise work out every element itself, and slowly.
    corners, x_axes = lax.optimization_barrier((mesh.nodes[mesh.elements], mesh.x_axes))
    shells = jax.vmap(Shell.from_corners)(corners, x_axes)
    return jax.vmap(Shell.stiffness)(shells, sections), jax.vmap(Shell.side_strains)(shells)


def grid_masses(grid: np.ndarray, blocks: Array, fuel: Array) -> Masses:
    """From each bay's blocks on its nodes of the grid, which are the same for each of the three translations."""
    each_way = jax.vmap(lambda block: jnp.kron(block, np.eye(3)))
    rows = degrees_of_freedom(grid.reshape(len(grid), -1), 3)
    return Masses(rows=rows, blocks=each_way(blocks), fuel=each_way(fuel))


def _evenly_spaced(count: int, most: int) -> np.ndarray:
    """Indices below `count`, evenly spread from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _link(point: Array, nodes: Array, along: Array) -> Array:
    """The six motions of a point from the translations of a bay's `nodes`, shape (2 stations, columns, layers, 3).

    It moves with the nodes next to it, and turns as the rigid body that best fits its stations. Like Nastran's RBE3,
    that adds no stiffness.
    """
    weights = jnp.array([1 - along, along])[:, None, None] * np.ones((1, *nodes.shape[1:3]))
    x = (1 - along) * nodes[0, :, 0, 0] + along * nodes[1, :, 0, 0]
    hats = jax.vmap(lambda unit: jnp.interp(point[0], x, unit))(np.eye(len(x)))
    # One station of a plate is a line, which cannot tell a turn about itself: the other must count a little.
    near = weights * hats[None, :, None]
    fitted = weights + 1e-3
    near = near.ravel() / near.sum()
    fitted = fitted.ravel() / fitted.sum()
    nodes = nodes.reshape(-1, 3)
    arms = jnp.cross(np.eye(3)[:, None], (nodes - (fitted @ nodes)[None])[None])
    weighted = (arms * fitted[None, :, None]).reshape(3, -1)
    turning = unpivoted_inverse(weighted @ arms.reshape(3, -1).T) @ weighted
    return rigid_link(point - near @ nodes) @ jnp.concatenate([jnp.kron(near[None], np.eye(3)), turning])
